"""Every model by the name that sidecars use."""

from satcli.sensors.base import SensorModel
from satcli.sensors.dlt import Dlt
from satcli.sensors.frame import Frame
from satcli.sensors.gcps import Gcps
from satcli.sensors.geostationary import Geostationary
from satcli.sensors.mapped import Mapped
from satcli.sensors.pushbroom import Pushbroom
from satcli.sensors.rpc import Rpc
from satcli.sensors.scanner import Scanner
from satcli.sensors.swath import Swath

_CLASSES: tuple[type[SensorModel], ...] = (Frame, Geostationary, Pushbroom, Scanner, Rpc, Dlt, Mapped, Gcps, Swath)
MODELS = {model.type: model for model in _CLASSES}
