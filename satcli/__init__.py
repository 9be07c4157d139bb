"""Satellite images to maps.

The names in ``__all__`` are the public Python interface; see man/python.md. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from satcli.errors import BadInputError, NoAnswerError, SatcliError, UsageError

__version__ = "0.3.0"

__all__ = [
    "BadInputError",
    "NoAnswerError",
    "Points",
    "Result",
    "SatcliError",
    "Scene",
    "SensorModel",
    "Terrain",
    "UsageError",
    "__version__",
    "align_bands",
    "assess",
    "bundle_adjust",
    "calibrate",
    "destripe",
    "fit_orbit",
    "fit_rpc",
    "info",
    "init",
    "intersect",
    "locate",
    "match",
    "measure_quality",
    "mosaic",
    "open_scene",
    "open_terrain",
    "pansharpen",
    "project",
    "quicklook",
    "rectify",
    "register_landmarks",
    "restore",
    "save",
    "simulate_quality",
    "stereo",
    "summarise_archive",
]

# Each function lives in the module of its own name in satcli.api, except these.
_HOMES = {
    "open_terrain": "satcli.api.terrain",
    "summarise_archive": "satcli.api.assess",
    "Scene": "satcli.scene.scene",
    "SensorModel": "satcli.sensors.base",
    "Terrain": "satcli.earth.terrain",
    "Points": "satcli.api.results",
    "Result": "satcli.api.results",
}

if TYPE_CHECKING:
    from satcli.api.align_bands import align_bands
    from satcli.api.assess import assess, summarise_archive
    from satcli.api.bundle_adjust import bundle_adjust
    from satcli.api.calibrate import calibrate
    from satcli.api.destripe import destripe
    from satcli.api.fit_orbit import fit_orbit
    from satcli.api.fit_rpc import fit_rpc
    from satcli.api.info import info
    from satcli.api.init import init
    from satcli.api.intersect import intersect
    from satcli.api.locate import locate
    from satcli.api.match import match
    from satcli.api.measure_quality import measure_quality
    from satcli.api.mosaic import mosaic
    from satcli.api.open_scene import open_scene
    from satcli.api.pansharpen import pansharpen
    from satcli.api.project import project
    from satcli.api.quicklook import quicklook
    from satcli.api.rectify import rectify
    from satcli.api.register_landmarks import register_landmarks
    from satcli.api.restore import restore
    from satcli.api.results import Points, Result
    from satcli.api.save import save
    from satcli.api.simulate_quality import simulate_quality
    from satcli.api.stereo import stereo
    from satcli.api.terrain import open_terrain
    from satcli.earth.terrain import Terrain
    from satcli.scene.scene import Scene
    from satcli.sensors.base import SensorModel
else:

    def __getattr__(name: str) -> Any:
        """Load a name on first use, so that the command line starts without numpy."""
        if name not in __all__:
            raise AttributeError(f"module 'satcli' has no attribute {name!r}")
        return getattr(import_module(_HOMES.get(name, f"satcli.api.{name}")), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
