"""What a table or a DEM says beside its numbers, such as a datum, a unit or a hemisphere, is never passed over."""

import json
import sqlite3
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from support import SAMPLES, columns_of, gdal_tool, read_tif, write_sidecar, write_tif

from satcli.api.inputs import option_files

LEFT = SAMPLES / "left.json"
UTM, WITH_GEOID = "EPSG:32652", "EPSG:32652+5773"
GRID = (9, 0.01, 0, 45, 0, -0.01)


def level(path, value=0, grid=GRID, crs="EPSG:4326", dtype="f4"):
    Path(path).parent.mkdir(exist_ok=True)
    return write_tif(path, np.full((20, 20), value, dtype), grid, crs=crs)


@pytest.fixture
def located(satcli):
    satcli("locate", LEFT, "--crs", WITH_GEOID, "-o", "own.csv", stdin="col,row,height\n1000,900,600\n")
    return "x,y,z\n" + ",".join(map(str, columns_of(Path("own.csv").read_text(), "x", "y", "z")[:, 0])) + "\n"


def test_a_flat_crs_keeps_the_files_own_datum_of_heights(satcli, located):
    Path("xyz.csv").write_text(located)
    names = ["-oo", "X_POSSIBLE_NAMES=x", "-oo", "Y_POSSIBLE_NAMES=y", "-oo", "Z_POSSIBLE_NAMES=z"]
    gdal_tool("ogr2ogr", "-a_srs", WITH_GEOID, *names, "p.gpkg", "xyz.csv")
    for table in ("p.gpkg", "own.csv"):
        found = satcli("project", LEFT, "--points", table, "--crs", UTM, "--strict").out
        assert columns_of(found, "col", "row")[:, 0] == pytest.approx((1000, 900), abs=1e-3)
    both = located.replace("z\n", "z,height\n").rstrip() + ",600\n"
    assert "'height' differs" in satcli("project", LEFT, "--crs", UTM, stdin=both).err


def test_points_on_a_map_can_be_written_as_geojson(satcli, located):
    satcli("project", LEFT, "--crs", WITH_GEOID, "-o", "p.geojson", stdin=located)
    expected = columns_of(Path("own.csv").read_text(), "lon", "lat", "height")[:, 0]
    assert json.loads(Path("p.geojson").read_text())["features"][0]["geometry"]["coordinates"] == pytest.approx(
        expected
    )


def test_a_unit_or_hemisphere_in_its_own_column(satcli):
    found = satcli("locate", LEFT, stdin="col,row,height,height_unit\n9,9,1000,ft\n").out
    assert columns_of(found, "height")[0] == pytest.approx([304.8])
    assert "hemisphere" in satcli("project", LEFT, stdin="lat,NS,lon\n25.76,S,60\n", status=3).err


def test_an_edit_that_waits_in_a_geopackages_journal_is_a_change(satcli):
    Path("p.csv").write_text("lon,lat,note\n127.3,36.3,a\n")
    gdal_tool(
        "ogr2ogr",
        "-a_srs",
        "EPSG:4326",
        "-oo",
        "X_POSSIBLE_NAMES=lon",
        "-oo",
        "Y_POSSIBLE_NAMES=lat",
        "p.gpkg",
        "p.csv",
    )
    editor = sqlite3.connect("p.gpkg")
    editor.executescript("pragma journal_mode=wal; create table notes(text);")
    assert Path("p.gpkg-wal") in option_files("gcps", Path("p.gpkg"))
    editor.close()


def test_a_maps_unknown_datum_is_mentioned_when_points_are_placed(satcli):
    level("a.tif", grid=(2e5, 9, 0, 5e5, 0, -9), crs="+proj=tmerc +lat_0=38 +lon_0=127 +x_0=2e5 +y_0=5e5 +ellps=bessel")
    assert "no known shift" in satcli("locate", "a.tif", stdin="col,row\n1,1\n").err


def test_a_netcdf_dem_gives_its_elevation_on_its_stated_datum(satcli):
    satcli("rectify", level("a.tif", 500), "-o", "dem.nc")
    with h5py.File("dem.nc", "r+") as file:
        (name,) = (name for name in file if file[name].ndim == 2)
        file.move(name, "elevation")
        file["elevation"].attrs["standard_name"] = np.bytes_("height_above_reference_ellipsoid")
        del file["elevation"].attrs["satcli_bands"]
        file["quality"] = np.zeros((20, 20))
    found = satcli("locate", "a.tif", "--dem", "dem.nc", "--strict", stdin="col,row\n9,9\n").out
    assert columns_of(found, "height")[0] == pytest.approx([500])


def test_a_tile_that_is_left_out_for_its_name_alone_is_mentioned(satcli):
    level("dem/west.tif", 5)
    level("dem/west_slope.tif", 1)
    command = ["rectify", level("a.tif", 9, dtype="u2"), "--dem", "dem", "--height", 0, "-o", "dem/"]
    assert [satcli(*command).err for _ in range(2)] == ["", ""]
    level("dem/slope_hill.tif", 5, (9.2, *GRID[1:]))
    assert "slope_hill.tif" in satcli(*command).err


def test_erdas_overviews_do_not_outlive_their_map(satcli):
    satcli("rectify", level("a.tif", 1), "-o", "m.tif")
    gdal_tool("gdaladdo", "--config", "USE_RRD", "YES", "-ro", "m.tif", 2)
    satcli("rectify", level("a.tif", 2), "-o", "m.tif")
    with rasterio.open("m.tif") as file:
        assert file.read(out_shape=(10, 10)).max() == read_tif("m.tif").max() == pytest.approx(2)


def test_points_are_placed_without_opening_the_pixels(satcli):
    Path("a.tif").write_bytes(b"II*\0 cut short")
    model = {"type": "map", "crs": "EPSG:4326", "geotransform": GRID}
    found = satcli("locate", write_sidecar("a.json", model, "a.tif"), stdin="col,row\n9.5,9.5\n").out
    assert columns_of(found, "lon", "lat")[:, 0] == pytest.approx((9.1, 44.9))
