"""Where the pixels of CF files lie. The expected positions come from PROJ, GDAL or the cases' own construction."""

import base64
import zlib

import h5py
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from cf_files import grid, write_netcdf3, write_netcdf4
from raster_files import pattern
from support import read_tif, real, write_tif

from satcli import BadInputError, open_scene
from satcli.arrays import Window
from satcli.io.rasters.formats import open_raster

PIXELS = pattern((30, 20))[0].astype("i2")
COL, ROW = np.array([[0, 29, 0, 29, 11.25], [0, 0, 19, 19, 7.5]])
MIAMI = (-80.19, 25.76)
HEIGHT_M = 35786023.0
EARTH = {"semi_major_axis": 6378137.0, "semi_minor_axis": 6356752.31414}
VIEW = EARTH | {
    "grid_mapping_name": "geostationary",
    "longitude_of_projection_origin": -75.0,
    "perspective_point_height": HEIGHT_M,
    "sweep_angle_axis": "x",
}
VIEW_PROJ = f"+proj=geos +lon_0=-75 +h={HEIGHT_M} +ellps=GRS80 +sweep=x"
X_M, Y_M = 1.5e6 + 4000.0 * np.arange(30), 3e6 - 5000.0 * np.arange(20)
X_RAD, Y_RAD = X_M / HEIGHT_M, Y_M / HEIGHT_M
LON, LAT = {"units": "degrees_east"}, {"units": "degrees_north"}


def without(attributes, *names):
    return {name: value for name, value in attributes.items() if name not in names}


def view(mapping=VIEW, x=X_RAD, y=Y_RAD, units="rad", **options):
    return grid(PIXELS, x, y, mapping, units=units, **options)


def truth(definition=VIEW_PROJ, col=COL, row=ROW):
    return np.array(pyproj.Proj(definition)(1.5e6 + 4000 * col, 3e6 - 5000 * row, inverse=True))


def assert_placed(path, expected=None):
    model = open_scene(path).model
    assert np.array(model.locate(COL, ROW)) == pytest.approx(truth() if expected is None else expected, abs=1e-7)


@pytest.fixture
def nc(tmp_path):
    return lambda variables, **attributes: write_netcdf4(tmp_path / "a.nc", variables, **attributes)


@pytest.mark.parametrize(
    ("name", "pixel"),
    [
        *(
            (f"cf_{name}", (204.33, 113.20))
            for name in (
                "good", "microradian", "kilometres", "false_easting", "flattening", "parent_group", "extended_mapping", "scmi",
            )
        ),
        ("cf_flipped", (246.67, 337.80)),
        ("cf_xy_order", (113.20, 204.33)),
        ("fci_west_positive", (204.33, 337.80)),
    ],
)  # fmt: skip
def test_miami_in_each_case(caplog, name, pixel):
    assert open_scene(real(f"cases/weather/faults/{name}.nc")).model.project(*MIAMI) == pytest.approx(pixel, abs=0.01)
    assert not caplog.text


@pytest.mark.parametrize("write", [write_netcdf3, write_netcdf4])
@pytest.mark.parametrize(
    ("units", "size_m"),
    [
        ("Meters", 1),
        ("kilometre", 1000),
        ("100 km", 1e5),
        ("US_survey_foot", 1200 / 3937),
        ("radians", HEIGHT_M),
        ("microradian", HEIGHT_M / 1e6),
        ("degrees", np.radians(HEIGHT_M)),
    ],
)
def test_coordinates_and_false_origins_are_in_the_axes_unit(tmp_path, caplog, write, units, size_m):
    mapping = VIEW | {"false_easting": 5e5 / size_m, "false_northing": -2e5 / size_m}
    assert_placed(write(tmp_path / "a.nc", view(mapping, (X_M + 5e5) / size_m, (Y_M - 2e5) / size_m, units)))
    assert not caplog.text


def test_each_axis_has_its_own_unit(nc):
    assert_placed(nc(view(y=Y_M / 1000, y_attributes={"units": "km"})))


@pytest.mark.parametrize(
    ("mapping", "definition"),
    [
        (without(VIEW, "semi_minor_axis") | {"inverse_flattening": 298.2572221}, VIEW_PROJ),
        (without(VIEW, *EARTH) | {"semi_major": 6378137.0, "semi_minor": "6356752.31414"}, VIEW_PROJ),
        (without(VIEW, *EARTH) | {"earth_radius": 6371e3}, VIEW_PROJ.replace("ellps=GRS80", "R=6371000")),
        (without(VIEW, "sweep_angle_axis") | {"fixed_angle_axis": "x"}, VIEW_PROJ.replace("sweep=x", "sweep=y")),
        ({"crs_wkt": pyproj.CRS(VIEW_PROJ + " +units=km").to_wkt()}, VIEW_PROJ),
        ({"proj4": VIEW_PROJ}, VIEW_PROJ),
    ],
)
def test_each_spelling_of_a_view_gives_a_geostationary_model(nc, mapping, definition):
    file = nc(view(mapping))
    assert open_scene(file).model.type == "geostationary"
    assert_placed(file, truth(definition))


CONE = {"standard_parallel": 25.0, "longitude_of_central_meridian": -95.0, "latitude_of_projection_origin": 40.0}
POLE = {"latitude_of_projection_origin": -90.0, "longitude_of_projection_origin": 10.0, "standard_parallel": -70.0}


@pytest.mark.parametrize(
    ("kind", "parameters", "definition"),
    [
        ("lambert_conformal_conic", CONE, "lcc +lat_1=25 +lat_0=40 +lon_0=-95"),
        (
            "lambert_conformal_conic",
            CONE | {"standard_parallel": [30, 60]},
            "lcc +lat_1=30 +lat_2=60 +lat_0=40 +lon_0=-95",
        ),
        ("albers_conical_equal_area", CONE, "aea +lat_1=25 +lat_2=25 +lat_0=40 +lon_0=-95"),
        ("polar_stereographic", POLE, "stere +lat_0=-90 +lat_ts=-70 +lon_0=10"),
        ("sinusoidal", {"longitude_of_central_meridian": 20.0}, "sinu +lon_0=20"),
        ("mercator", {"longitude_of_projection_origin": 20.0, "standard_parallel": 15.0}, "merc +lon_0=20 +lat_ts=15"),
    ],
)
def test_map_projections(nc, kind, parameters, definition):
    mapping = parameters | {"grid_mapping_name": kind, "semi_major_axis": 6371200.0, "false_easting": 100.0}
    assert_placed(nc(view(mapping, X_M / 1000, Y_M / 1000, "km")), truth(f"+proj={definition} +R=6371200 +x_0=100000"))


def test_a_rotated_pole(nc):
    mapping = {"grid_mapping_name": "rotated_latitude_longitude", "earth_radius": 6371229.0}
    mapping |= {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    labels = [{"standard_name": f"grid_{name}", "units": "degrees"} for name in ("longitude", "latitude")]
    model = open_scene(nc(grid(PIXELS, np.arange(30.0) - 10, np.arange(20.0) - 5, mapping, *labels))).model
    assert model.locate(10, 5) == pytest.approx((18, 50.75))
    assert model.project(18, 53.75) == pytest.approx((10, 8))


@pytest.mark.parametrize("write", [write_netcdf3, write_netcdf4])
def test_an_array_stored_as_x_then_y(tmp_path, write):
    variables = view()
    variables["image"] = (("x", "y"), PIXELS.T, variables["image"][2])
    scene = open_scene(write(tmp_path / "a.nc", variables))
    assert np.array_equal(scene.raster.read(scene.raster.info.window)[0], PIXELS.T)
    assert np.array(scene.model.locate(ROW, COL)) == pytest.approx(truth(), abs=1e-7)


def test_a_global_grid_stored_as_longitude_then_latitude_is_mapped_whole(satcli, nc):
    variables = grid(PIXELS, 12.0 * np.arange(30) - 174, 85.5 - 9.0 * np.arange(20), None, LON, LAT)
    variables["image"] = (("time", "x", "y"), PIXELS.T[None], {})
    bounds = ("--bounds", -180, -90, 180, 90)
    satcli(
        "rectify", nc(variables), "--crs", "EPSG:4326", "--res", 3, *bounds, "--resampling", "nearest", "-o", "m.tif"
    )
    assert np.array_equal(read_tif("m.tif"), PIXELS.repeat(3, axis=0).repeat(4, axis=1))


def test_longitudes_may_wrap(nc):
    lon = (np.arange(30) + 165.5 + 180) % 360 - 180
    assert open_scene(nc(grid(PIXELS, lon, np.arange(20.0), None, LON, LAT))).model.project(-170.5, 3) == pytest.approx(
        (24, 3)
    )


def test_axes_are_told_by_their_coordinates_and_not_by_their_lengths(nc):
    cube = np.arange(40 * 2 * 20 * 30).reshape(40, 2, 20, 30).astype("i4")
    raster = open_raster(nc(view() | {"image": (("time", "level", "y", "x"), cube, {"grid_mapping": "crs"})}))
    assert np.array_equal(raster.read(raster.info.window), cube.reshape(80, 20, 30))
    assert np.array_equal(raster.read(Window(3, 4, 5, 6), 7)[0], cube[3, 1, 4:10, 3:8])


@pytest.mark.parametrize("reference", ["crs", "/data/crs", "../../crs", "other: lat lon crs: x y"])
def test_a_mapping_is_found_from_inside_groups(nc, reference):
    x, y, group = *(view()[name] for name in "xy"), "data/ir/measured"
    variables = {
        f"{group}/ir": ((f"{group}/y", f"{group}/x"), PIXELS, {"grid_mapping": reference}),
        f"{group}/x": ((f"{group}/x",), *x[1:]),
        f"{group}/y": ((f"{group}/y",), *y[1:]),
        "data/crs": ((), 0, VIEW),
        "crs": ((), 0, VIEW | {"longitude_of_projection_origin": 0.0}),
    }
    assert_placed(nc(variables))


def mtg(x=-X_RAD, units="radian"):
    """As level 2 is laid out: the dimensions are not named after their coordinates, and nothing names the mapping."""
    return {
        "cloud": (("number_of_rows", "number_of_columns"), PIXELS, {}),
        "x": (("number_of_columns",), x, {"units": units}),
        "y": (("number_of_rows",), Y_RAD, {"units": "radian"}),
        "mtg_geos_projection": ((), 0, VIEW),
    }


def test_mtgs_x_grows_westwards(nc, caplog):
    assert_placed(nc(mtg()))
    assert_placed(nc(view(x=-X_RAD), platform="MTI1"))
    assert not caplog.text
    open_scene(nc(mtg(X_RAD)))
    assert "mirrored" in caplog.text


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        (view(units="furlong"), "'furlong'"),
        (view(x_attributes={}), "no units"),
        (view(x_attributes=LON, y_attributes=LAT), "does not suit"),
        (view(CONE | EARTH | {"grid_mapping_name": "lambert_conformal_conic"}), "does not suit"),
        (view(x=X_RAD**2), "unevenly spaced"),
        (view(None, units="m"), "no grid_mapping"),
        (without(view(), "crs"), "'crs' is not in the file"),
        (without(view(), "x"), "no x and y coordinates"),
        (view(without(VIEW, "sweep_angle_axis")), "lacks sweep_angle_axis"),
        (view(without(VIEW, "longitude_of_projection_origin")), "lacks longitude_of_projection_origin"),
        (view(without(VIEW, *EARTH)), "lacks semi_major_axis"),
        (view(VIEW | {"semi_major_axis": 6378.137}), "size in metres"),
        (view(VIEW | {"perspective_point_height": 42164000.0}), "height above the equator"),
        (view(VIEW | {"false_easting": 500000.0}), "false_easting"),
        (view(VIEW | {"sweep_angle_axis": "z"}), "cannot use"),
        (view({"grid_mapping_name": "healpix"}), "'healpix'"),
        (view({"crs_wkt": "PROJCS[nothing"}), "PROJ cannot read"),
        (view(POLE | {"grid_mapping_name": "polar_stereographic", "standard_parallel": 70.0}), "opposite hemispheres"),
        (mtg(X_M, "m"), "westwards"),
    ],
)
def test_a_mapping_that_cannot_be_read_says_why_and_keeps_its_pixels(nc, variables, reason):
    scene = open_scene(nc(variables))
    assert scene.model is None
    assert reason in scene.raster.why_no_model
    assert np.array_equal(scene.raster.read(scene.raster.info.window)[0], PIXELS)


def with_positions(variables, definition):
    lon, lat = truth(definition, *np.meshgrid(np.arange(30), np.arange(20))).astype("f4")
    return variables | {"lon": (("y", "x"), lon, LON), "lat": (("y", "x"), lat, LAT)}


@pytest.mark.parametrize(
    ("earth", "warnings"), [(None, ["no size"]), ("+ellps=WGS84", []), ("+R=6371000", ["pixels from", "no size"])]
)
def test_latitudes_and_longitudes_check_a_mapping(nc, caplog, earth, warnings):
    variables = view(POLE | {"grid_mapping_name": "polar_stereographic"}, X_M, Y_M, "m")
    definition = f"+proj=stere +lat_0=-90 +lat_ts=-70 +lon_0=10 {earth}"
    open_scene(nc(with_positions(variables, definition) if earth else variables))
    assert all(words in message for words, message in zip(warnings, caplog.messages, strict=True))


def test_a_real_projection_agrees_with_its_latitudes_and_longitudes(caplog):
    file = real("cases/weather/files/swath/toa*")
    lon, lat = (open_raster(file, name).read(Window(0, 0, 256, 160))[0] for name in ("lon", "lat"))
    pixel = open_scene(file).model.project(lon, lat)
    assert np.abs(np.array(pixel) - np.meshgrid(np.arange(256), np.arange(160))).max() < 0.001
    assert not caplog.text


def test_arrays_alone_make_a_swath(nc):
    assert open_scene(nc(with_positions(without(view(None), "x", "y"), VIEW_PROJ))).model.type == "swath"


def test_a_view_that_is_stated_twice_is_compared(nc, caplog):
    open_scene(nc(view(VIEW | {"crs_wkt": pyproj.CRS(VIEW_PROJ).to_wkt()})))
    assert not caplog.text
    open_scene(nc(view(VIEW | {"crs_wkt": pyproj.CRS(VIEW_PROJ.replace("sweep=x", "sweep=y")).to_wkt()})))
    assert "sweep_angle_axis is x" in caplog.text


def test_coordinates_outrank_a_geotransform_from_before_a_cut(nc):
    stale = (1e6, 4000, 0, 4e6, 0, -5000)
    mapping = {"crs_wkt": pyproj.CRS("EPSG:3857").to_wkt(), "GeoTransform": " ".join(map(str, stale))}
    assert_placed(nc(view(mapping, X_M, Y_M, "m", geotransform=stale)), truth("EPSG:3857"))


@pytest.mark.parametrize("options", [{"FORMAT": "NC"}, {"FORMAT": "NC2", "WRITE_BOTTOMUP": "NO"}, {"FORMAT": "NC4"}])
@pytest.mark.parametrize(
    ("crs", "geotransform"),
    [
        ("EPSG:4326", (126, 0.02, 0, 36, 0, -0.01)),
        ("EPSG:32652", (3e5, 30, 5, 4e6, 4, -30)),
        ("EPSG:2263", (1e6, 100, 0, 2e5, 0, -100)),
        (VIEW_PROJ, (1.5e6, 4000, 0, 3e6, 0, -4000)),
    ],
)
def test_what_gdal_converts_keeps_each_value_in_its_place(tmp_path, caplog, crs, geotransform, options):
    pixels = np.arange(600, dtype="i2").reshape(20, 30)
    rasterio.shutil.copy(
        write_tif(tmp_path / "a.tif", pixels, geotransform, crs=crs), tmp_path / "a.nc", "netCDF", **options
    )
    caplog.clear()
    scene = open_scene(tmp_path / "a.nc")
    row, col = np.divmod(scene.raster.read(scene.raster.info.window)[0], 30)
    x, y = rasterio.transform.xy(rasterio.Affine.from_gdal(*geotransform), row.ravel(), col.ravel())
    expected = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    found = scene.model.locate(*np.meshgrid(np.arange(30), np.arange(20)))
    assert np.reshape(found, (2, -1)) == pytest.approx(np.array(expected), abs=1e-7)
    assert not caplog.text


@pytest.mark.parametrize("unlimited", [None, "time"])
@pytest.mark.parametrize("latitudes", [None, np.arange(3.0), -np.arange(3.0)])
@pytest.mark.parametrize("dtype", ["i1", "i2", "f8"])
def test_classic_arrays_read_as_in_gdal(tmp_path, dtype, latitudes, unlimited):
    cube, dimensions = np.arange(60).reshape(4, 3, 5).astype(dtype), ("time", "lat", "lon")
    variables = {"a": (dimensions, cube, {}), "b": (dimensions, cube + 60, {})}
    if latitudes is not None:
        variables |= {"lat": (("lat",), latitudes, LAT), "lon": (("lon",), np.arange(5.0), LON)}
    file = write_netcdf3(tmp_path / "a.nc", variables, 2, unlimited)
    raster = open_raster(file, "b")
    with rasterio.open(raster.gdal_name(str(file))) as peer:
        assert np.array_equal(raster.read(raster.info.window), peer.read())
        assert np.array_equal(raster.read(Window(1, 1, 3, 2), 2)[0], peer.read(3)[1:, 1:4])
        assert raster.info.nodata == peer.nodata
        assert latitudes is None or raster.info.geotransform == peer.transform.to_gdal()


def test_classic_rows_may_be_the_records(tmp_path):
    file = write_netcdf3(tmp_path / "a.nc", view() | {"crs": (("one",), np.zeros(1, "i4"), VIEW)}, unlimited="y")
    assert_placed(file)
    assert np.array_equal(open_raster(file).read(Window(2, 3, 9, 8))[0], PIXELS[3:11, 2:11])


def test_a_classic_file_lists_its_images_and_passes_over_bounds(satcli, tmp_path):
    variables = without(view(y_attributes={"units": "rad", "bounds": "edges"}), "image")
    variables |= {"edges": (("y", "two"), np.zeros((20, 2)), {}), "ir": view()["image"]}
    assert open_scene(write_netcdf3(tmp_path / "a.nc", variables)).dataset == "ir"
    write_netcdf3(tmp_path / "b.nc", variables | {"ir2": view()["image"]})
    assert satcli("info", "b.nc").out.split()[-2:] == ["ir", "ir2"]


def test_a_classic_file_cut_short_is_refused(tmp_path):
    file = write_netcdf3(tmp_path / "a.nc", view())
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(BadInputError, match="truncated"):
        open_raster(file)


def test_classic_with_64_bit_data(tmp_path):
    # Written by the netCDF library: 40000 to 40011 as (2 records, 2, 3), with a fill value of 9.
    packed = (
        "eNpzdnFjZYAAJiDmgrKZoTRjCQMGYKxEsJlgYhUIMWY09dwwNTC6DLdaRiRzedDEuOLdMn"
        "NywhJzSlPBfA64PCcKH6bvzhyHOY5znOY4z3GZ4zrHbY77HI85nnO85ngDANmIEmY="
    )
    (tmp_path / "a.nc").write_bytes(zlib.decompress(base64.b64decode(packed)))
    raster = open_raster(tmp_path / "a.nc")
    assert np.array_equal(raster.read(raster.info.window), 40000 + np.arange(12).reshape(2, 2, 3)[:, ::-1])
    assert raster.info.nodata == 9


def test_an_empty_attribute_is_no_text(nc):
    assert open_raster(nc(view(long_name=h5py.Empty("S1")))).info.bands[0].name == ""
