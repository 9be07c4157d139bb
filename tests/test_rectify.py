"""Rectified ramps show exactly where each output pixel was taken from. CI runs this on both GDAL bindings."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from example_models import geostationary, rpc
from scipy import ndimage
from support import (
    SAMPLES,
    gdal_tool,
    map_coordinates,
    read_tif,
    real,
    rms_distance,
    write_sidecar,
    write_tif,
)

from satcli import open_scene, open_terrain
from satcli.scene.sidecar import model_to_plain

UTM = {"crs": "EPSG:32652", "geotransform": (300000, 10, 0, 4000000, 0, -10)}
REUNION = "pushbroom/pleiades_reunion_stereo"
VENTOUX = "pushbroom/pleiades_ventoux_stereo"


def ramps(model, size):
    write_tif("ramps.tif", np.mgrid[: size[1], : size[0]][::-1].astype("f4"))
    write_sidecar("ramps.tif.json", model_to_plain(model))
    return "ramps.tif"


def ground_of(path):
    with rasterio.open(path) as file:
        return pyproj.Transformer.from_crs(file.crs.to_wkt(), 4326, always_xy=True).transform(*map_coordinates(path))


def sampling_errors(model, size, terrain, path="map.tif"):
    """Distances from the exact model, after checking that exactly the right pixels are filled."""
    lon, lat = ground_of(path)
    lon, lat = (np.where(np.isfinite(lon + lat), part, np.nan) for part in (lon, lat))
    exact, found = np.stack(model.project(lon, lat, terrain.heights(lon, lat))), read_tif(path)
    depth = np.min([*(exact + 0.5), *(np.reshape(size, (2, 1, 1)) - 0.5 - exact)], axis=0)
    assert np.isfinite(found[0][depth > 0.2]).all()
    assert np.isnan(found[0][~(depth > -0.2)]).all()
    return np.hypot(*(found - exact))[depth > 12]


@pytest.mark.parametrize("resampling", ["cubic", "bilinear"])
@pytest.mark.slow
def test_sampling_on_srtm(satcli, resampling):
    model, dem = open_scene(real(f"{VENTOUX}/RPC*")).model.cropped(14000, 12000), real(f"{VENTOUX}/*.hgt")
    satcli("rectify", ramps(model, (1500, 1500)), "--dem", dem, "--resampling", resampling, "-o", "map.tif")
    errors = sampling_errors(model, (1500, 1500), open_terrain(dem))
    print(f"SRTM, {resampling}: {rms_distance(errors[None], 0):.4f} px RMS, {errors.max():.3f} at worst")
    assert rms_distance(errors[None], 0) < 0.008
    assert errors.max() < 0.17


def test_sampling_on_a_dsm_with_voids(satcli):
    model, dsm = open_scene(real(f"{REUNION}/img_01.tif")).model, real(f"{REUNION}/dsm.tif")
    result = satcli("rectify", ramps(model, (1024, 1024)), "--dem", dsm, "--dem-heights", "ellipsoid", "-o", "map.tif")
    errors = sampling_errors(model, (1024, 1024), open_terrain(dsm, dem_heights="ellipsoid"))
    print(f"DSM: {rms_distance(errors[None], 0):.4f} px RMS, {errors.max():.3f} at worst")
    assert rms_distance(errors[None], 0) < 0.0015
    assert "has no height for" in result.err


@pytest.mark.slow
def test_agrees_with_gdalwarp(satcli):
    image, dem = real("pushbroom/quickbird_gcps/qb2*"), real("pushbroom/quickbird_gcps/dem.tif")
    result = satcli("rectify", image, "--dem", dem, "--res", 4, "--resampling", "bilinear", "-o", "map.tif", "--json")
    assert "EGM96 stands in" in result.err
    heights = "+proj=tmerc +lon_0=25 +datum=WGS84 +geoidgrids=egm96_15.gtx +vunits=m"
    gdal_tool(
        "gdalwarp", "-rpc", "-to", f"RPC_DEM={dem}", "-to", f"RPC_DEM_SRS={heights}", "-et", 0, "-r", "bilinear",
        "-t_srs", result.report["crs"], "-te", *result.report["bounds"], "-tr", 4, 4, "-dstnodata", 0, image, "gdal.tif",
    )  # fmt: skip
    ours, theirs = read_tif("map.tif", masked=True), read_tif("gdal.tif", masked=True)
    assert np.abs(ours.astype(float) - theirs).mean() < 0.1
    assert (ours.mask != theirs.mask).mean() < 0.002


def correlation(first, second):
    a, b = read_tif(first, masked=True), read_tif(second, masked=True)
    both = ~(a.mask | b.mask)
    return np.corrcoef(a.data[both], b.data[both])[0, 1]


def test_the_reunion_pair_overlays(satcli):
    terrain = ["--dem", real(f"{REUNION}/dsm.tif"), "--dem-heights", "ellipsoid"]
    satcli("rectify", real(f"{REUNION}/img_01.tif"), *terrain, "-o", "1.tif")
    satcli("rectify", real(f"{REUNION}/img_02.tif"), *terrain, "--like", "1.tif", "-o", "2.tif")
    print(f"Réunion: correlation {correlation('1.tif', '2.tif'):.4f}")
    assert correlation("1.tif", "2.tif") >= 0.93


def test_the_ventoux_pair_needs_the_geoid(satcli):
    found = []
    for heights in ([], ["--dem-heights", "ellipsoid"]):
        terrain = ["--dem", real(f"{VENTOUX}/*.hgt"), *heights]
        satcli("rectify", real(f"{VENTOUX}/left_image.tif"), *terrain, "-o", "1.tif")
        satcli("rectify", real(f"{VENTOUX}/right_image.tif"), *terrain, "--like", "1.tif", "-o", "2.tif")
        found.append(correlation("1.tif", "2.tif"))
    assert found[0] > 0.4 > 0.25 > found[1]


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--crs", "EPSG:4326", "--res", 0.1],
        ["--crs", "EPSG:3857", "--res", 12000, "--bounds", "1.2e7,-5e6,2.6e7,5e6"],
        ["--crs", "EPSG:3031", "--res", 10000, "--bounds", -5e6, -5e6, 5e6, 5e6],
    ],
    ids=["fixed-grid", "across-180", "mercator", "pole"],
)
def test_the_limb_is_exact(satcli, options):
    model = geostationary(yaw_deg=0.3, col_offset_px=2.5)
    satcli("rectify", ramps(model, (1040, 1040)), *options, "-o", "map.tif")
    errors = sampling_errors(model, (1040, 1040), open_terrain())
    assert rms_distance(errors[None], 0) < 0.02
    assert errors.max() < 0.1


def test_a_scene_across_180_stays_in_one_piece(satcli):
    model = rpc(179.999, -16.6).cropped(0, 0, 4)
    for crs in ([], ["--crs", "EPSG:4326"], ["--crs", "EPSG:3857"]):
        report = satcli("rectify", ramps(model, (500, 500)), *crs, "-o", "map.tif", "--json").report
        assert report["cols"] < 700
        assert report["valid_fraction"] > 0.6
        assert sampling_errors(model, (500, 500), open_terrain(height_m=300)).max() < 0.05


def test_a_polar_map_unrolls_to_every_longitude(satcli):
    row, col = np.mgrid[:201, :201] - 100.0
    write_tif("pole.tif", np.hypot(col, row), (-1005000, 10000, 0, 1005000, 0, -10000), crs="EPSG:3995")
    report = satcli("rectify", "pole.tif", "--crs", "EPSG:4326", "--res", "0.5,0.1", "-o", "map.tif", "--json").report
    assert report["bounds"][::2] + report["bounds"][3:] == pytest.approx([-180, 180, 90])
    distance = np.hypot(*pyproj.Proj(3995)(*ground_of("map.tif"))) / 10000
    assert np.abs(read_tif("map.tif") - distance)[(distance > 5) & (distance < 95)].max() < 0.05


def test_a_world_map_has_no_seam_at_its_cut(satcli):
    lon = np.radians(np.arange(-179.75, 180, 0.5))
    write_tif("world.tif", np.tile(np.cos(lon), (360, 1)), (-180, 0.5, 0, 90, 0, -0.5), crs="EPSG:4326")
    satcli(
        "rectify",
        "world.tif",
        "--crs",
        "EPSG:4326",
        "--bounds",
        "150,-20,-150,20",
        "--res",
        0.2,
        "-o",
        "map.tif",
    )
    assert np.abs(read_tif("map.tif") - np.cos(np.radians(map_coordinates("map.tif")[0]))).max() < 1e-3


def test_a_south_up_scene_comes_out_north_up(satcli):
    source = real("geostationary/seviri_ir")
    satcli("rectify", source, "-o", "map.tif")
    raster, found = open_scene(source).raster, read_tif("map.tif", masked=True)
    assert np.abs(found - raster.read(raster.info.window)[0, ::-1, ::-1].clip(1).astype(int)).max() == 0


@pytest.mark.parametrize("resampling", ["cubic", "bilinear"])
@pytest.mark.parametrize("res", [31, 83, 370])
def test_shrinking_does_not_alias(satcli, res, resampling):
    row, col = np.mgrid[:2200, :2200]
    write_tif("fine.tif", np.array([1000 + 500 * np.sin(2.3 * col) + 400 * np.sin(2.7 * row), col], "f4"), **UTM)
    satcli("rectify", "fine.tif", "--res", res, "--resampling", resampling, "-o", "map.tif")
    pattern, ramp = read_tif("map.tif")[:, 3:-3, 3:-3]
    assert np.abs(pattern - 1000).max() < 25
    assert np.abs(ramp + 0.5 - (map_coordinates("map.tif")[0][3:-3, 3:-3] - 300000) / 10).max() < 0.02 * res / 10


@pytest.mark.parametrize("res", [3.7, 27])
@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [("uint8", 0), ("int16", -9999), ("int32", -1), ("float32", np.nan), ("float64", -1e30)],
)
def test_no_data_neither_bleeds_nor_spreads(satcli, dtype, nodata, res):
    hole = np.hypot(*(np.mgrid[:200, :200] - 100)) < 40
    write_tif("holed.tif", np.where(hole, nodata, 200).astype(dtype), nodata=nodata, **UTM)
    satcli("rectify", "holed.tif", "--res", res, "-o", "map.tif")
    found = read_tif("map.tif", masked=True)[:-1, :-1]
    assert found.dtype == dtype
    assert np.abs(found - 200).max() < 1e-3
    assert found.mask.sum() * res**2 == pytest.approx(hole.sum() * 100, rel=0.02)


def test_overshoot_never_becomes_no_data(satcli):
    write_tif("bars.tif", np.tile(np.repeat([1, 255], 5), (40, 4)).astype("u1"), nodata=0, **UTM)
    satcli("rectify", "bars.tif", "--res", 2.5, "-o", "map.tif")
    assert (read_tif("map.tif").min(), read_tif("map.tif").max()) == (1, 255)


def test_bands_and_calibration_survive(satcli):
    pixels = ndimage.zoom(np.random.default_rng(0).integers(1, 10**6, (4, 20, 20)), (1, 5, 5), order=0).astype("u4")
    with rasterio.open(write_tif("a.tif", pixels, **UTM), "r+") as file:
        file.scales, file.offsets, file.descriptions = [1, 2, 3, 4], [5, 6, 7, 8], list("abcd")
    satcli("rectify", "a.tif", "--crs", "EPSG:4326", "--resampling", "nearest", "-o", "map.tif")
    with rasterio.open("map.tif") as file:
        assert (file.scales, file.offsets, file.descriptions) == ((1, 2, 3, 4), (5, 6, 7, 8), tuple("abcd"))
        assert set(file.read(3, masked=True).compressed()) == set(pixels[2].ravel())


def test_voids_are_empty_unless_a_height_fills_them(satcli):
    model, heights = rpc().cropped(0, 0, 4), np.full((80, 80), 600, "i2")
    heights[35:45, 35:45] = -32768
    write_tif("dem.tif", heights, (127.26, 0.001, 0, 36.34, 0, -0.001), crs="EPSG:4326", nodata=-32768)
    for fill in (None, 550):
        options = ["--dem", "dem.tif", *(["--height", fill] if fill else [])]
        report = satcli("rectify", ramps(model, (500, 500)), *options, "-o", "map.tif", "--json").report
        assert np.percentile(sampling_errors(model, (500, 500), open_terrain("dem.tif", height_m=fill)), 99) < 0.05
        assert report["dem_void_fraction"] == pytest.approx(0.065, abs=0.01)
        assert report["terrain"]["geoid"] == "EGM96"


def test_the_result_does_not_depend_on_threads(satcli):
    for threads in (1, 3):
        satcli(
            "rectify",
            SAMPLES / "disk.tif",
            "--crs",
            "EPSG:4326",
            "--res",
            0.06,
            "--threads",
            threads,
            "-o",
            f"{threads}.tif",
        )
    assert Path("1.tif").read_bytes() == Path("3.tif").read_bytes()


def test_refusals_leave_nothing_behind(satcli, tmp_path):
    scene = ramps(rpc().cropped(0, 0, 20), (100, 100))
    write_tif("far.tif", np.ones((5, 5), "f4"), (0, 1, 0, 5, 0, -1), crs="EPSG:4326")
    before = set(tmp_path.iterdir())
    assert "--res" in satcli("rectify", scene, "--res", 0.0001, status=2).err
    assert "--bounds" in satcli("rectify", scene, "--bounds", "0,0,1000,1000", status=4).err
    assert "covers the scene" in satcli("rectify", scene, "--dem", "far.tif", status=3).err
    assert "not a CRS" in satcli("rectify", scene, "--crs", "EPSG:1", status=2).err
    assert "creation option" in satcli("rectify", scene, "--co", "COMPRES=LZW", status=2).err
    assert set(tmp_path.iterdir()) == before
