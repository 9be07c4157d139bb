"""The table of control and tie points in a workbook, a GIS layer or HDF5. Orthority's GeoJSON is one."""

from dataclasses import replace

from satcli.io.tables.control_formats import plain_table
from satcli.io.tables.formats import table_reader

# These formats are certain, whatever the file's name or its text suggests.
READER = replace(plain_table.READER, name="stored table", recognises=lambda file: bool(table_reader(file)), priority=10)
