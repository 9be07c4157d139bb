"""What is checked and reported about the ground under a scene, and what it hides."""

import numpy as np
import pyproj
import pytest
from relief import LAT, LAT_SCALE, LON, LON_SCALE, project, write_dem, write_scene, write_whole
from support import SAMPLES, columns_of, map_coordinates, read_tif, real, write_sidecar, write_tif

import satcli as library
from satcli.errors import BadInputError, NoAnswerError
from satcli.scene.sidecar import model_to_plain

CENTRE = "col,row\n128,128\n"
BESSEL = "+proj=tmerc +lat_0=38 +lon_0=127 +x_0=200000 +y_0=500000 +ellps=bessel"


def level(height_m):
    return lambda lon, lat: height_m


@pytest.mark.parametrize("fill", [[], ["--height", 500]])
@pytest.mark.parametrize("cell", [0.00002, 0.0005])
def test_coverage_is_true_whether_or_not_a_height_fills_in(satcli, fill, cell):
    write_dem("dem.tif", level(500), LON - LON_SCALE / 2, LAT + 0.002, cell, round(0.004 / cell))
    report = satcli("rectify", write_scene(), "--dem", "dem.tif", *fill, "-o", "map.tif", "--json").report
    assert report["dem_void_fraction"] == pytest.approx(0.25, abs=0.02)
    assert len(report["warnings"]) == (0 if fill else 1)


@pytest.mark.parametrize("fill", [[], ["--height", 500]])
@pytest.mark.parametrize("west", [11, LON + 0.003], ids=["far", "near"])
def test_a_dem_that_misses_the_scene_is_refused(satcli, fill, west):
    write_dem("dem.tif", level(500), west, LAT + 0.01, 0.001, 20)
    assert "has no heights under" in satcli("rectify", write_scene(), "--dem", "dem.tif", *fill, status=3).err


def test_other_commands_warn_that_the_dem_went_unused(satcli):
    write_dem("dem.tif", level(500), 11, 45, 0.001, 20)
    result = satcli("locate", write_scene(), "--dem", "dem.tif", "--height", 400, stdin=CENTRE)
    assert "so all of it is put at 400 m" in result.err


def test_a_small_scene_finds_a_small_dem_far_above_the_sea(satcli):
    write_dem("dem.tif", level(800), LON - 0.002, LAT + 0.0005, 0.0001, 10)
    result = satcli("locate", write_scene(), "--dem", "dem.tif", stdin=CENTRE)
    assert columns_of(result.out, "height") == pytest.approx(800)


def test_ground_far_outside_the_model_s_range_draws_a_warning(satcli):
    scene = write_scene()
    for height_m, expected in ((0, ""), (1100, ""), (1640, "made for 180 to 820 m")):
        write_dem("dem.tif", level(height_m), 8.98, 45.02, 0.001, 40)
        for ground in (["--dem", "dem.tif"], ["--height", height_m]):
            error = satcli("locate", scene, *ground, stdin=CENTRE).err
            assert expected in error if expected else not error


def test_the_checks_need_no_pixels(satcli):
    model = model_to_plain(library.open_scene(write_scene()).model)
    write_sidecar("model.json", model, raster="deleted.tif")
    assert not satcli("locate", "model.json", "--dem", write_whole("dem.tif"), stdin=CENTRE).err


def test_with_no_dem_the_displacement_is_reported_and_no_warning(satcli):
    metres_per_col = pyproj.Geod(ellps="WGS84").inv(LON, LAT, LON + LON_SCALE / 128, LAT)[2]
    report = satcli("rectify", write_scene(), "--height", 600, "-o", "map.tif", "--json", "--strict").report
    assert report["displacement_m_per_m"] == pytest.approx(0.4 * metres_per_col, abs=1e-3)
    assert report["max_displacement_m"] == pytest.approx(420 * 0.4 * metres_per_col, abs=0.2)
    assert satcli("rectify", "map.tif", "-o", "again.tif", "--json").report["displacement_m_per_m"] == 0
    with_dem = satcli("rectify", "scene.tif", "--dem", write_whole("dem.tif"), "-o", "map.tif", "--json").report
    assert "displacement_m_per_m" not in with_dem


def test_a_lazy_map_of_nothing_fails_at_the_call(satcli):
    with pytest.raises(NoAnswerError, match="no valid pixel"):
        library.rectify(write_scene(), bounds=(400_000, 4_900_000, 400_500, 4_900_500))
    with pytest.raises(BadInputError, match="has no heights"):
        library.rectify("scene.tif", dem=write_dem("dem.tif", level(500), 11, 45, 0.001, 20), height_m=500)
    speck = library.rectify("scene.tif", bounds=(499_800, 4_982_800, 509_800, 4_992_800), res=50)
    assert speck.report["valid_fraction"] > 0
    assert speck.report["displacement_m_per_m"] == pytest.approx(0.4, abs=0.01)


def test_masked_positions_have_no_height(satcli):
    lon = np.ma.array([LON, LON], mask=[False, True])
    for dem in (None, write_whole("dem.tif", level(500))):
        np.testing.assert_allclose(library.open_terrain(dem, height_m=500).heights(lon, LAT), [500, np.nan])


def test_bounds_in_degrees_on_a_map_in_metres(satcli):
    disk, degrees = SAMPLES / "disk.tif", ["--bounds", "126,34,130,38"]
    for grid in ([], ["--crs", "EPSG:32652"], ["--crs", "EPSG:32652", "--res", 0.1]):
        assert "look like degrees" in satcli("rectify", disk, *grid, *degrees, status=2).err
    assert "look like degrees" in satcli("rectify", write_scene(), "--bounds", "0,40,20,50", status=4).err
    local = f"+proj=tmerc +lat_0={LAT} +lon_0={LON} +datum=WGS84"
    report = satcli("rectify", "scene.tif", "--crs", local, "--bounds", "-40,-40,40,40", "--json", "--strict").report
    assert report["valid_fraction"] == 1


@pytest.mark.parametrize(
    ("crs", "warns"),
    [(BESSEL, True), ("EPSG:4267", True), (f"{BESSEL} +towgs84=-146,507,681", False), ("EPSG:5174", False)],
)
def test_a_datum_with_no_shift_at_the_scene_draws_a_warning(satcli, crs, warns):
    write_tif("town.tif", np.ones((20, 20), "u1"), (353000, 10, 0, 4027000, 0, -10), crs="EPSG:32652")
    assert ("no known shift" in satcli("rectify", "town.tif", "--crs", crs, "-o", "map.tif").err) == warns
    assert ("no known shift" in satcli("locate", "town.tif", "--crs", crs, stdin=CENTRE).err) == warns
    assert ("no known shift" in satcli("rectify", "map.tif", "--crs", "EPSG:4326", "-o", "back.tif").err) == warns
    assert not satcli("rectify", "map.tif", "-o", "same.tif").err


def tower(lon, lat):
    """60 m tall, on ground at 500 m."""
    return 500 + 60 * ((np.abs(lon - LON) < LON_SCALE / 4) & (np.abs(lat - LAT) < LAT_SCALE / 4))


@pytest.mark.parametrize("res", [1, 2.5])
def test_the_ground_behind_a_tower_is_empty_and_the_rest_unchanged(satcli, res):
    write_dem("dsm.tif", tower, LON - 2 * LON_SCALE, LAT + 2 * LAT_SCALE, (LON_SCALE / 256, LAT_SCALE / 256), 1024)
    options = [write_scene(), "--dem", "dsm.tif", "--crs", "EPSG:32632", "--res", res, "--strict"]
    satcli("rectify", *options, "-o", "plain.tif")
    report = satcli("rectify", *options, "--hide-occluded", "-o", "map.tif", "--json").report
    plain, found = read_tif("plain.tif"), read_tif("map.tif")
    hidden = np.isnan(found[0]) & np.isfinite(plain[0])
    np.testing.assert_array_equal(found[:, ~hidden], plain[:, ~hidden])
    # On the ground the tower spans columns 95.5 to 159.5, and its roof is seen 24 columns further on.
    col, row = project(*pyproj.Proj(32632)(*map_coordinates("map.tif"), inverse=True), 500)
    depth = np.min([col - 159.5, 183.5 - col, 32 - np.abs(row - 127.5)], axis=0)
    assert hidden[depth > 0.3].all()
    assert not hidden[depth < -0.3].any()
    assert report["hidden_fraction"] == pytest.approx(24 * 64 / 256**2, rel=0.08)


def test_hidden_ground_is_where_a_pixel_s_ray_lands_elsewhere(satcli):
    """Under a low camera, rays lean every way. The reference follows each down from the sensor."""
    blocks = np.kron(np.random.default_rng(2).choice([0, 0, 0, 15, 40], (20, 20)), np.ones((25, 25)))
    write_tif("dsm.tif", blocks.astype("f4"), (LON - 0.0025, 1e-5, 0, LAT + 0.0025, 0, -1e-5), crs="EPSG:4979")
    write_tif("frame.tif", np.ones((300, 300), "f4"))
    pose = {"lon_deg": LON, "lat_deg": LAT, "height_m": 250, "yaw_deg": 30}
    write_sidecar("frame.tif.json", {"type": "frame", "focal_px": 300, "centre_col": 149.5, "centre_row": 149.5} | pose)
    satcli("rectify", "frame.tif", "--dem", "dsm.tif", "--crs", "EPSG:4326", "-o", "plain.tif")
    satcli("rectify", "frame.tif", "--dem", "dsm.tif", "--like", "plain.tif", "--hide-occluded", "-o", "map.tif")
    model, terrain = library.open_scene("frame.tif").model, library.open_terrain("dsm.tif")
    lon, lat = (part[::3, ::3] for part in map_coordinates("map.tif"))
    height = terrain.heights(lon, lat)
    expected = model.locate_on(terrain, *model.project(lon, lat, height))[2] > height + 0.1
    judged = np.isfinite(read_tif("plain.tif")[::3, ::3]) & np.isin(height.round(3), [0, 15, 40])
    found = np.isnan(read_tif("map.tif")[::3, ::3])
    assert expected[judged].mean() > 0.08
    assert (expected & ~found)[judged].mean() < 0.002
    assert (found & ~expected)[judged].mean() < 0.02


def test_gentle_hills_hide_nothing_and_level_ground_is_refused(satcli):
    options = ["rectify", write_scene(), "--hide-occluded"]
    assert satcli(*options, "--dem", write_whole("dem.tif"), "--json").report["hidden_fraction"] == 0
    assert "give --dem" in satcli(*options, status=2).err


def test_the_tower_case(satcli):
    faults = real("cases/commercial/faults")
    options = ["--dem", faults / "dem/tower.tif", "--resampling", "nearest", "--crs", "EPSG:32632", "--res", 1]
    satcli("rectify", faults / "tower_scene.tif", *options, "--hide-occluded", "-o", "map.tif")
    found = read_tif("map.tif")
    # One column of the 60² roof falls on the DEM's wall.
    assert (found == 240).sum() == pytest.approx(3600, abs=65)
    assert (found[128] == 0).sum() == 24
