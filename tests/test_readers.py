"""Every reader on a made-up file whose right answer is known without satcli. CI runs this on both GDAL bindings."""

import gzip
import re
import sys
from functools import partial
from importlib import import_module, invalidate_caches

import analytic_pass as truth
import control_files
import delivery_files
import numpy as np
import pyproj
import pytest
import raster_files
import vendor_files
from raster_files import pattern
from support import ROOT, gdal_project, write_tif

from satcli import BadInputError, open_scene
from satcli.arrays import Window
from satcli.io import registry
from satcli.io.rasters.formats import open_raster
from satcli.io.rasters.readers import RasterReader
from satcli.io.tables.control_formats import in_wgs84, read_control_file
from satcli.io.tables.control_formats.records import ControlReader
from satcli.io.tables.formats import TableReader
from satcli.io.vendors.headers import read_product
from satcli.io.vendors.product import HeaderReader
from satcli.scene.control import read_control

SIZE = (300, 200)
NAME = "made_up"
COL, ROW, HEIGHT_M = np.array([[0, 299, 0, 299, 120.25], [0, 0, 199, 199, 77.5], [0, 900, 400, 0, 650]])
GEOD = pyproj.Geod(ellps="WGS84")
PACKAGES = {
    RasterReader: "satcli.io.rasters.readers",
    HeaderReader: "satcli.io.vendors",
    ControlReader: "satcli.io.tables.control_formats",
    TableReader: "satcli.io.tables.formats",
}

# Each georeferenced raster, with where its pixels lie.
RASTERS = {
    "GeoTIFF": (raster_files.write_geotiff, raster_files.locate_geotiff),
    "HDF4 sinusoidal": (raster_files.write_hdf4_sinusoidal, raster_files.locate_hdf4_sinusoidal),
    "HDF4 geographic": (raster_files.write_hdf4_geographic, raster_files.locate_hdf4_geographic),
    "ENVI": (delivery_files.write_envi, raster_files.locate_geotiff),
    "Landsat MTL": (raster_files.write_landsat, raster_files.locate_geotiff),
    "CF grid": (raster_files.write_cf_grid, raster_files.locate_cf_grid),
    "netCDF-3": (raster_files.write_classic_netcdf, raster_files.locate_geotiff),
    "ABI": (raster_files.write_abi, raster_files.locate_abi),
    "xRIT": (raster_files.write_xrit, raster_files.locate_xrit),
    "EUMETSAT xRIT": (partial(raster_files.write_xrit, eumetsat=True), raster_files.locate_xrit),
}
# Each header of a physical model, with the image that it comes with.
HEADERS = {
    "SPOT 5": (vendor_files.write_dimap1, "IMAGERY.TIF"),
    "SPOT 3": (partial(vendor_files.write_dimap1, mission=3), "IMAGERY.TIF"),
    "OSSIM": (vendor_files.write_ossim_spot5, f"{NAME}.tif"),
    "CEOS": (vendor_files.write_ceos, "IMAG_01.DAT"),
    "SPOT 6": (vendor_files.write_dimap2, f"IMG_{NAME}_R1C1.TIF"),
    "Pleiades": (partial(vendor_files.write_dimap2, polynomial_attitude=True), f"IMG_{NAME}_R1C1.TIF"),
    "CNES Pleiades": (vendor_files.write_cnes_dimap2, f"{NAME}.TIF"),
    "Maxar": (vendor_files.write_maxar, f"{NAME}.TIF"),
}
RPCS = {
    "RPB": vendor_files.write_rpb,
    "text": vendor_files.write_rpc_txt,
    "OSSIM": vendor_files.write_ossim_rpc,
    "DIMAP": vendor_files.write_dimap_rpc,
    "Neo": vendor_files.write_neo_rpc,
    "CNES": vendor_files.write_cnes_rpc,
    "Maxar": vendor_files.write_maxar_rpc,
    "tags": vendor_files.write_rpc_tags,
}
# Each file of control points, with what it holds besides positions.
CONTROL = {
    "CSV": (control_files.write_csv, {"ids", "images", "heights"}),
    "ASP": (control_files.write_asp, {"ids", "images", "heights"}),
    "OpenDroneMap": (control_files.write_opendronemap, {"ids", "images", "heights"}),
    "GeoJSON": (control_files.write_geojson, {"ids", "images", "heights"}),
    "GeoPackage": (control_files.write_geopackage, {"ids", "images", "heights"}),
    "Shapefile": (control_files.write_shapefile, {"ids", "images", "heights"}),
    "Excel": (control_files.write_workbook, {"ids", "images", "heights"}),
    "OpenDocument": (partial(control_files.write_workbook, suffix=".ods"), {"ids", "images", "heights"}),
    "HDF5": (control_files.write_hdf5, {"ids", "heights"}),
    "ENVI": (control_files.write_envi, {"heights"}),
    "ENVI images": (control_files.write_envi_for_several_images, {"images", "heights", "sea level"}),
    "QGIS": (control_files.write_qgis, set()),
}


def miss_m(found, expected):
    return GEOD.inv(*found, *expected)[2].max()


def assert_holds_the_pattern(raster, bands=1):
    expected = pattern(SIZE, bands)
    assert np.array_equal(raster.read(raster.info.window), expected)
    assert np.array_equal(raster.read(Window(30, 95, 20, 10), bands - 1), expected[-1:, 95:105, 30:50])


@pytest.mark.parametrize("case", RASTERS)
def test_a_raster_has_its_pixels_in_their_places(tmp_path, case):
    write, locate = RASTERS[case]
    scene = open_scene(write(tmp_path, SIZE, NAME))
    assert_holds_the_pattern(scene.raster)
    assert miss_m(scene.model.locate(COL, ROW), locate(COL, ROW)) < 0.01


@pytest.mark.parametrize(
    ("case", "scale", "offset", "nodata"),
    [("HDF4 sinusoidal", 0.5, -5, -28672), ("CF grid", 0.5, 10, -28672), ("ABI", 1, 0, 65535)],
)
def test_each_hdf_format_has_its_own_rule_for_values(tmp_path, case, scale, offset, nodata):
    info = open_raster(RASTERS[case][0](tmp_path, SIZE, NAME)).info
    assert (info.bands[0].scale, info.bands[0].offset, info.nodata) == (scale, offset, nodata)


def test_ceos_bands_are_interleaved_by_line(tmp_path):
    assert_holds_the_pattern(open_scene(vendor_files.write_ceos(tmp_path, SIZE, NAME, bands=3)).raster, bands=3)


@pytest.mark.parametrize("case", HEADERS)
def test_a_header_gives_the_pass_and_its_image(tmp_path, caplog, case):
    write, image = HEADERS[case]
    scene = open_scene(write(tmp_path, SIZE, NAME))
    assert (scene.model.type, scene.size) == ("pushbroom", SIZE)
    # Of a 10 m pixel. Maxar's model adds 3 cm of refraction, which the pass lacks.
    assert miss_m(scene.model.locate(COL, ROW, HEIGHT_M), truth.locate(SIZE, COL, ROW, HEIGHT_M)) < 0.05
    assert abs(np.datetime64(scene.model.epoch.replace(tzinfo=None)) - truth.START) < np.timedelta64(1, "s")
    if case != "OSSIM":  # a keyword list does not name its image
        assert scene.raster_path.name == image
        assert_holds_the_pattern(scene.raster)
    assert not caplog.text


@pytest.mark.parametrize("case", ["SPOT 5", "OSSIM", "CEOS", "SPOT 6", "Maxar"])
def test_an_image_finds_the_geometry_beside_it(tmp_path, case):
    write, image = HEADERS[case]
    write(tmp_path, SIZE, NAME)
    model = open_scene(tmp_path / image).model
    assert miss_m(model.locate(COL, ROW, HEIGHT_M), truth.locate(SIZE, COL, ROW, HEIGHT_M)) < 0.05


@pytest.mark.parametrize("case", ["CNES Pleiades", "Maxar"])
def test_a_header_gives_its_rpc_too(tmp_path, case):
    rpc = read_product(HEADERS[case][0](tmp_path, SIZE, NAME)).rpc
    assert miss_m(rpc.locate(COL, ROW, HEIGHT_M), truth.locate(SIZE, COL, ROW, HEIGHT_M)) < 0.001


@pytest.mark.parametrize("case", ["SPOT 5", "CEOS"])
def test_a_header_with_a_generic_file_name_names_its_scene(tmp_path, case):
    assert open_scene(HEADERS[case][0](tmp_path, SIZE, NAME)).name == NAME


@pytest.mark.parametrize("case", HEADERS)
def test_a_header_cut_short_is_refused_by_name(tmp_path, case):
    header = HEADERS[case][0](tmp_path, SIZE, NAME)
    header.write_bytes(header.read_bytes()[: header.stat().st_size // 2])
    with pytest.raises(BadInputError, match=re.escape(header.name)):
        open_scene(header)


def test_kompsat_3_gives_the_orbit_at_the_scenes_centre(satcli, tmp_path):
    report = satcli("fit-orbit", vendor_files.write_kompsat3(tmp_path, SIZE, NAME), "--json").report
    lon, lat, height_m = truth.TO_GEODETIC.transform(*truth.state(SIZE[1] / 2 * truth.LINE_PERIOD_S)[0])
    centre = report["centre"]
    assert miss_m(([centre["sub_lon_deg"]], [centre["sub_lat_deg"]]), np.array([[lon], [lat]])) < 0.05
    assert centre["altitude_km"] == pytest.approx(height_m / 1000, abs=1e-4)
    assert report["velocity_frame"] == "inertial"
    # Telemetry with the wrong unit is put right with a warning, so the reader's own numbers are checked too.
    ephemeris = read_product(tmp_path / f"{NAME}_Aux.xml").telemetry.ephemeris
    assert np.linalg.norm(ephemeris.position_m, axis=0) == pytest.approx(truth.ORBIT_RADIUS_M)


def rpc_with_every_term():
    """No two coefficients are alike, so any that is misplaced moves the pixels."""
    rng = np.random.default_rng(0)
    rpc = truth.fitted_rpc(SIZE)
    return rpc | {key: values + rng.uniform(-0.01, 0.01, 20) for key, values in rpc.items() if "COEFF" in key}


@pytest.mark.parametrize("case", RPCS)
def test_an_rpc_keeps_its_origin_and_the_order_of_its_terms(tmp_path, case):
    rpc = rpc_with_every_term()
    ground = (*truth.locate(SIZE, COL, ROW, HEIGHT_M), HEIGHT_M)
    model = open_scene(RPCS[case](tmp_path, SIZE, NAME, rpc)).model
    assert np.array(model.project(*ground)) == pytest.approx(np.array(truth.rpc_project(rpc, *ground)), abs=1e-6)


@pytest.mark.parametrize(("case", "image"), [("RPB", NAME), ("text", NAME), ("DIMAP", f"IMG_{NAME}_R1C1")])
def test_gdal_reads_an_rpc_beside_an_image_alike(tmp_path, case, image):
    if case == "DIMAP":  # GDAL wants the whole delivery
        vendor_files.write_dimap2(tmp_path, SIZE, NAME)
    file = write_tif(tmp_path / f"{image}.TIF", pattern(SIZE))
    RPCS[case](tmp_path, SIZE, NAME, rpc_with_every_term())
    ground = (*truth.locate(SIZE, COL, ROW, HEIGHT_M), HEIGHT_M)
    assert np.array(open_scene(file).model.project(*ground)) == pytest.approx(gdal_project(file, *ground), abs=1e-6)


def assert_holds_the_points(observations, holds):
    ids, col, row, lon, lat, height = zip(*control_files.POINTS, strict=True)
    found = in_wgs84(observations, None, "ellipsoid", None)
    assert found.pixel == pytest.approx(np.array([col, row]), abs=1e-9)
    assert found.ground[:2] == pytest.approx(np.array([lon, lat]), abs=1e-9)
    assert found.ground[2] == pytest.approx(height if "heights" in holds else [np.nan] * len(ids), nan_ok=True)
    assert observations.stated.heights.datum == ("sea level" if "sea level" in holds else None)
    assert set(found.images) == {control_files.IMAGE if "images" in holds else ""}
    assert found.ids == list(ids) if "ids" in holds else len(set(found.ids)) == len(ids)


@pytest.mark.parametrize("case", CONTROL)
def test_every_format_gives_the_same_control_points(tmp_path, case):
    write, holds = CONTROL[case]
    assert_holds_the_points(read_control_file(write(tmp_path)), holds)


def test_control_points_in_a_rasters_tags(tmp_path):
    file = control_files.write_embedded(tmp_path)
    assert_holds_the_points(read_control(file, [open_scene(file)]), {"heights"})


def test_qgis_points_in_a_georeferenced_image(tmp_path):
    image = write_tif(tmp_path / "map.tif", pattern(SIZE), (260000, 30, 0, 6250000, 0, -30), crs=control_files.UTM)
    file = control_files.write_qgis(tmp_path, corner=(260000, 6250000), pixel_size=30)
    assert_holds_the_points(read_control(file, [open_scene(image)]), set())


def test_asp_points_keep_their_sigmas(tmp_path):
    found = read_control_file(control_files.write_asp(tmp_path))
    assert (set(found.sigma_px), set(found.sigma_m)) == ({0.5}, {2})


def write_ceos_imagery(folder, size, name):
    return vendor_files.write_ceos(folder, size, name).with_name("IMAG_01.DAT")


def write_packed_srtm(folder, size, name):
    (file := folder / "N10E020.hgt.gz").write_bytes(gzip.compress(np.full((1201, 1201), 7, ">i2").tobytes()))
    return file


def readers_with_no_file(kind, folder):
    """The names of the readers that none of the made-up files of their kind reaches."""
    rasters = [write for write, _ in RASTERS.values()] + [
        write_ceos_imagery,
        write_packed_srtm,
        delivery_files.write_til,
    ]
    headers = [write for write, _ in HEADERS.values()] + [
        *RPCS.values(),
        vendor_files.write_kompsat3,
        delivery_files.write_til,
    ]
    writers = {
        RasterReader: [partial(write, size=SIZE, name=NAME) for write in rasters],
        HeaderReader: [partial(write, size=SIZE, name=NAME) for write in headers],
        ControlReader: [write for write, _ in CONTROL.values()],
        TableReader: [write for write, _ in CONTROL.values()],
    }
    reached = []
    for index, write in enumerate(writers[kind]):
        (folder / str(index)).mkdir()
        reached.append(registry.find_reader(PACKAGES[kind], kind, registry.Candidate(write(folder / str(index)))))
    return [reader.name for reader in registry.readers_in(PACKAGES[kind], kind) if reader not in reached]


@pytest.mark.parametrize("kind", PACKAGES)
def test_every_reader_has_a_made_up_file(tmp_path, kind):
    assert readers_with_no_file(kind, tmp_path) == [], "add a file in each of these formats to the tables above"


@pytest.fixture
def add_module(tmp_path_factory, monkeypatch):
    """Put one more module into a package of readers, for this test alone."""
    added = []

    def add(kind, source):
        folder = tmp_path_factory.mktemp("modules")
        (folder / "new_format.py").write_text(source, encoding="utf-8")
        package = import_module(PACKAGES[kind])
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(folder)])
        added.append(package)
        invalidate_caches()
        registry._discover.cache_clear()

    yield add
    for package in added:
        sys.modules.pop(f"{package.__name__}.new_format", None)
        vars(package).pop("new_format", None)
    registry._discover.cache_clear()


def test_a_new_format_is_the_one_module_that_the_manual_shows(satcli, tmp_path, add_module):
    np.save("image.npy", pattern(SIZE))
    satcli("info", "image.npy", status=3)
    section = (ROOT / "man/formats.md").read_text(encoding="utf-8").split("## Adding a format")[1]
    add_module(RasterReader, re.search(r"(?s)```python\n(.*?)```", section)[1])
    assert "NumPy" in satcli("info", "image.npy").out
    assert_holds_the_pattern(open_scene("image.npy").raster)
    assert readers_with_no_file(RasterReader, tmp_path) == ["NumPy"]


def test_a_reader_of_the_wrong_kind_is_named(add_module):
    add_module(HeaderReader, "from satcli.io.rasters.readers.gdal import READER")
    with pytest.raises(TypeError, match="must be a HeaderReader"):
        registry.readers_in(PACKAGES[HeaderReader], HeaderReader)
