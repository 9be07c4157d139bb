"""satcli's own table of control and tie points: CSV, or any other text that the table reader takes."""

from satcli.io.registry import FALLBACK
from satcli.io.tables.control import NEEDS, observations_of
from satcli.io.tables.control_formats.records import ControlReader
from satcli.io.tables.table import read_table

READER = ControlReader(
    name="CSV",
    recognises=lambda _file: True,
    open=lambda file, request: observations_of(read_table(file.path, NEEDS), request),
    priority=FALLBACK,
)
