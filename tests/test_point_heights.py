"""Heights in tables: each spelling and unit is used or draws a warning, and one that is missing is never a number."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
from control_files import converted
from example_models import rpc
from rasterio.control import GroundControlPoint
from support import SAMPLES, as_csv, columns_of, real, rows_of, write_sidecar, write_tif
from test_point_files import COL, HEIGHT, LAT, LON, ROW, UTM, X, Y, assert_adjusts, assert_projects, table

import satcli as library
from satcli.earth.geoid import egm96
from satcli.scene.sidecar import model_to_plain

SEA_LEVEL = HEIGHT - egm96().at(LON, LAT)
FEET, US_FEET = HEIGHT / 0.3048, HEIGHT * 3937 / 1200
SPELLINGS = {
    **dict.fromkeys(
        [
            "z",
            "Z (m)",
            "ele",
            "hgt",
            "Ht.",
            "Ellipsoid Height",
            "ellipsoidalHeight",
            "Height (meter)",
            "h_ell",
            "Elev.",
        ],
        HEIGHT,
    ),
    **dict.fromkeys(["Height above ellipsoid [m]", "WGS 84 height", "HAE (m)", "타원체고", "고도(m)", "Höhe"], HEIGHT),
    **dict.fromkeys(["Elevation (ft)", "ELEV_FT", "altitude in feet", "z_ft", "heightFt"], FEET),
    **dict.fromkeys(["Height (US survey feet)", "z (ftUS)", "elev_usft"], US_FEET),
    "Altitude (km)": HEIGHT / 1000,
    "Elevation": [f"{feet} ft" for feet in FEET],
    "height_cm": HEIGHT * 100,
    **dict.fromkeys(
        ["Height (MSL)", "Orthometric Height", "Elevation (m a.s.l.)", "masl", "표고", "alt_egm96"], SEA_LEVEL
    ),
    "Height above geoid": SEA_LEVEL,
    "Height above mean sea level (ft)": SEA_LEVEL / 0.3048,
}


@pytest.fixture(autouse=True)
def scene(satcli):
    write_sidecar("s.json", model_to_plain(rpc()))


@pytest.mark.parametrize("header", SPELLINGS)
def test_a_height_in_any_spelling_is_used_by_each_command(satcli, header):
    column = {header: SPELLINGS[header]}
    projected = assert_projects(satcli, stdin=as_csv(lon=LON, lat=LAT, **column), abs_px=1e-5).out
    assert_projects(satcli, "--crs", UTM, stdin=as_csv(x=X, y=Y, **column), abs_px=1e-5)
    located = satcli("locate", "s.json", "--strict", stdin=as_csv(col=COL, row=ROW, **column)).out
    assert columns_of(located, "height")[0] == pytest.approx(HEIGHT, abs=1e-4)
    for output in (projected, located):
        assert_projects(satcli, stdin=output)
    assert_adjusts(satcli, table(height=None, **column))


@pytest.mark.parametrize(
    "header",
    [
        "Height (yd)",
        "height_agl",
        "Geoid height",
        "building_height",
        "GPSAltitude",
        "DEM",
        "elev1",
        "heigth",
        "z2",
        "Depth",
    ],
)
def test_a_column_that_only_looks_like_a_height_draws_a_warning(satcli, header):
    file = table(height=None, **{header: HEIGHT})
    for command, flag, status in (
        ("project", "--points", 0),
        ("locate", "--points", 0),
        ("bundle-adjust", "--gcps", 4),
    ):
        assert f"{header!r} looks like a height" in satcli(command, "s.json", flag, file, status=status).err
    assert_projects(satcli, "--points", table(**{header: HEIGHT + 9}))


@pytest.mark.parametrize(
    "header", ["sun_elevation", "Elevation (deg)", "sigma_z", "height_px", "weight", "zone", "salt"]
)
def test_other_quantities_draw_none(satcli, header):
    assert not satcli("project", "s.json", "--points", table(height=None, **{header: HEIGHT})).err


def test_words_under_such_a_header_draw_none(satcli):
    assert not satcli("project", "s.json", "--points", table(height=None, alt_name=list("vwxyz"))).err
    assert_projects(satcli, "--points", table(z=list("vwxyz")))


def test_two_columns_of_heights_are_compared(satcli):
    def given(**columns):
        return table(**{"height": None} | columns)

    assert_projects(satcli, "--points", given(elev_ft=FEET.round(), elev_m=HEIGHT))
    assert_projects(satcli, "--points", given(**{"Orthometric height": SEA_LEVEL, "Ellipsoid height": HEIGHT}))
    assert_projects(satcli, "--points", given(height=HEIGHT, elevation=HEIGHT + 30), warning="'elevation' differs")
    assert "both mean height" in satcli("project", "s.json", "--points", given(h=HEIGHT, H=SEA_LEVEL), status=3).err


def test_a_header_and_a_crs_each_say_their_part(satcli):
    in_feet = f"{UTM}+6360"  # NAVD88 in US survey feet
    for column in ({"z": SEA_LEVEL * 3937 / 1200}, {"z_m": SEA_LEVEL}):
        assert_projects(satcli, "--crs", in_feet, stdin=as_csv(x=X, y=Y, **column), warning="EGM96 stands in")
    assert_projects(satcli, "--crs", f"{UTM}+5773", stdin=as_csv(x=X, y=Y, hae=HEIGHT), warning="though the CRS has")
    assert_projects(satcli, stdin=as_csv(lon=LON, lat=LAT, navd88_height=SEA_LEVEL), warning="heights are NAVD88")
    located = satcli("locate", "s.json", "--crs", f"{UTM}+5773", stdin=as_csv(col=COL, row=ROW, z=SEA_LEVEL)).out
    assert columns_of(located, "height", "z") == pytest.approx(np.array([HEIGHT, SEA_LEVEL]), abs=1e-3)


def test_a_map_in_feet_does_not_tell_the_unit_of_its_heights(satcli):
    crs = "+proj=utm +zone=52 +datum=WGS84 +units=ft"
    x, y = pyproj.Proj(crs)(LON, LAT)
    assert_projects(satcli, "--crs", crs, stdin=as_csv(x=x, y=y, z=HEIGHT), warning="are taken as metres")
    assert_projects(satcli, "--crs", crs, stdin=as_csv(x=x, y=y, z_ft=FEET))
    assert_projects(satcli, "--crs", crs, stdin=as_csv(**{"X (m)": X, "Y (m)": Y, "Z (m)": HEIGHT}))


def test_a_geometry_made_from_a_column_takes_its_unit(satcli):
    file = converted(
        table(height=None, z_ft=FEET), "p.gpkg", "-oo", "KEEP_GEOM_COLUMNS=YES", height="Z_POSSIBLE_NAMES=z_ft"
    )
    assert_projects(satcli, "--points", file)


def test_a_unit_that_a_shapefile_cut_off_is_missed_aloud(satcli):
    file = converted(table(height=None, elevation_ft=FEET), "p.shp", height=None)
    assert "'elevation_' was cut short" in satcli("project", "s.json", "--points", file).err


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "-9999"])
@pytest.mark.parametrize("scene_file", ["s.json", SAMPLES / "left.json", SAMPLES / "disk.tif"])
def test_a_missing_height_gives_no_answer_unless_one_is_chosen(satcli, scene_file, blank):
    located = satcli("locate", scene_file, stdin=f"col,row,height\n500,500,70\n500,500,{blank}\n")
    first, second = rows_of(located.out)
    points = "lon,lat,height\n" + "".join(f"{first['lon']},{first['lat']},{height}\n" for height in (70, blank))
    projected = satcli("project", scene_file, stdin=points)
    assert (second["lon"], second["height"], rows_of(projected.out)[1]["col"]) == ("", "", "")
    assert all("line 3: the height of 1 is missing" in result.err for result in (located, projected))
    filled = satcli("project", scene_file, "--height", 70, "--strict", stdin=points).out
    assert columns_of(filled, "col", "row").ravel() == pytest.approx(500, abs=1e-3)


@pytest.mark.parametrize(
    "height",
    [
        np.ma.array([100.0, 250], mask=[0, 1]),
        np.ma.array([100, 250], mask=[0, 1]),
        [100, np.nan],
        [100, None],
        [100, np.ma.masked],
    ],
)
def test_a_masked_height_in_memory_is_no_number(height):
    points = library.project("s.json", {"lon": LON[:2], "lat": LAT[:2], "height": height})
    assert points["col"] == pytest.approx([COL[0], np.nan], nan_ok=True)
    assert "the height of 1 is missing" in points.warnings[0]


@pytest.mark.parametrize("function", [library.locate, library.project])
def test_other_columns_in_memory_keep_their_type(function):
    extra = {
        "score": np.array([0.1, np.nan], "f4"),
        "count": np.array([3, 250], "u1"),
        "id": [2**62 + 1, -2],
        "good": [True, False],
        "code": ["007", "'=1"],
    }
    place = {"col": COL[:2], "row": ROW[:2], "lon": LON[:2], "lat": LAT[:2]}
    points = function("s.json", place | extra)
    function("s.json", points, "p.h5")
    for found in (points, function("s.json", "p.h5")):
        for name, values in extra.items():
            np.testing.assert_array_equal(found[name], np.asarray(values), strict=True)


def test_a_geometry_whose_z_are_all_0_has_no_heights(satcli):
    file = converted(table(height=0 * HEIGHT), "p.geojson")
    result = satcli("project", "s.json", "--points", file)
    assert "every z is 0" in result.err
    assert columns_of(result.out, "col")[0] == pytest.approx(rpc().project(LON, LAT, rpc().default_height_m)[0])
    assert not satcli("project", "s.json", "--points", file, "--height", 0).err


def flat_control(kind):
    """Points on level ground at 600 m, in files that give no height or 0 for each."""
    lon, lat = rpc().locate(COL, ROW, 600)
    points = list(zip(lon, lat, COL + 3, ROW - 2, strict=True))
    if kind == "tags":
        gcps = [GroundControlPoint(row + 0.5, col + 0.5, x, y, 0) for x, y, col, row in points]
        return write_tif("tags.tif", np.ones((4, 4), "u1"), gcps=gcps, crs="EPSG:4326")
    axes, z = ("x,y,elev", 0) if kind == "ENVI zeros" else ("x,y", "")
    header = f"; ENVI GCP File\n; warp file: D:\\elevation\\Map (1,2,3)\\s.tif\n; Map ({axes}), Image (x,y)\n"
    Path("p.pts").write_text(header + "".join(f"{x} {y} {z} {col + 1.5} {row + 1.5}\n" for x, y, col, row in points))
    return "p.pts"


@pytest.mark.parametrize("kind", ["tags", "ENVI zeros", "ENVI"])
def test_control_without_heights_takes_them_from_the_dem(satcli, kind):
    grid = (LON.min() - 1, 1, 0, LAT.max() + 1, 0, -1)
    dem = write_tif("dem.tif", np.full((3, 3), 600, "i2"), grid, crs="EPSG:4326")
    assert_adjusts(satcli, flat_control(kind), "--dem", dem, "--dem-heights", "ellipsoid")
    assert "5 points have no height" in satcli("bundle-adjust", "s.json", "--gcps", flat_control(kind), "--json").err


@pytest.mark.parametrize("name", ["height", "z", "ellipsoid_height"])
def test_real_columns_of_heights(satcli, name):
    file = real(f"cases/unattended/faults/points_{name}.csv")
    found = satcli("project", SAMPLES / "left.json", "--points", file, "--strict").out
    assert columns_of(found, "col")[0] == pytest.approx([1396.6], abs=0.05)


def test_real_control_without_heights(satcli):
    folder = real("cases/commercial/faults")
    truth = (folder / "control/truth.csv").read_text()
    for arguments in (
        [folder / "control/embedded_no_z.tif", "--dem", folder / "dem/flat_600m.tif"],
        [folder / "scene.tif", "--gcps", folder / "control/envi_elev_in_path.pts", "--height", 600],
    ):
        satcli("bundle-adjust", *arguments, "-o", "fit.json")
        found = satcli("project", "fit.json", stdin=truth).out
        assert columns_of(found, "col", "row") == pytest.approx(columns_of(truth, "col", "row"), abs=0.01)
