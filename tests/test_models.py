import json

import numpy as np
import pyproj
import pytest
from example_models import all_models, geostationary
from support import gdal_project, real, write_tif

from satcli import open_scene
from satcli.arrays import cross, norm
from satcli.earth.ellipsoid import WGS84
from satcli.scene.sidecar import model_from_plain, model_to_plain
from satcli.sensors.frame import Frame
from satcli.sensors.geostationary import CGMS_EARTH
from satcli.sensors.registry import MODELS

EXAMPLES = all_models()
every_model = pytest.mark.parametrize(("model", "size"), EXAMPLES.values(), ids=EXAMPLES)


def random_pixels(size, count=3000):
    rng = np.random.default_rng(7)
    return (
        rng.uniform(0, size[0] - 1, count),
        rng.uniform(0, size[1] - 1, count),
        rng.uniform(-100, 900, count),
    )


def test_every_kind_of_model_has_an_example():
    assert {model.type for model, _ in EXAMPLES.values()} == set(MODELS) - {"swath"}  # needs files; see test_swaths


@every_model
def test_round_trip(model, size):
    col, row, height = random_pixels(size)
    lon, lat = model.locate(col, row, height)
    seen = np.isfinite(lon)
    assert seen.mean() > 0.6
    assert np.abs(lon[seen]).max() <= 180
    assert np.hypot(*(model.project(lon, lat, height) - np.stack([col, row])))[seen].max() < 1e-4


@every_model
def test_rays_pass_through_the_located_points(model, size):
    col, row, _ = random_pixels(size, 200)
    origin, direction = model.rays(col, row)
    ground = getattr(model, "ellipsoid", WGS84).to_ecef(*model.locate(col, row, 150.0), 150.0)
    assert np.nanmax(norm(cross(ground - origin, direction))) < 0.05
    assert np.nanmax((ground * direction).sum(axis=0)) < 0


@every_model
def test_shapes_broadcast_and_nan_stays_nan(model, size):
    col, row = size[0] / 2, size[1] / 2
    assert model.locate(np.full((3, 1), col), np.full(4, row))[0].shape == (3, 4)
    assert model.locate(col, row)[0].shape == ()
    assert model.project([], [])[0].shape == model.locate([], [])[0].shape == (0,)
    assert np.isnan(model.locate([np.nan, col], [row, np.inf])).all()
    assert np.isnan(model.project(np.nan, 0)).all()


@every_model
def test_a_sidecar_holds_the_whole_model(model, size):
    assert model_from_plain(json.loads(json.dumps(model_to_plain(model))), "test") == model


@pytest.mark.parametrize("sweep", ["x", "y"])
def test_geostationary_agrees_with_proj(sweep):
    model = geostationary(sweep=sweep, step_rad=28e-6, **CGMS_EARTH)
    height_m = 42164000 - 6378169
    view = pyproj.Proj(proj="geos", lon_0=140, h=height_m, a=6378169, b=6356583.8, sweep=sweep)
    rng = np.random.default_rng(3)
    lon, lat = rng.uniform(-180, 180, 20000), rng.uniform(-90, 90, 20000)
    x, y = np.array(view(lon, lat)) / height_m / 28e-6
    col, row = model.project(lon, lat)
    seen = np.isfinite(x)
    assert (np.isfinite(col) == seen).all()
    assert np.hypot(col - 519.5 - x, row - 519.5 + y)[seen].max() < 1e-6


@pytest.mark.parametrize(("sweep", "angles"), [("y", (0.087884979, 0.094682504)), ("x", (0.087490329, 0.095047136))])
def test_geostationary_check_values(sweep, angles):
    col, row = geostationary(sweep=sweep, sub_lon_deg=0, centre_col=0, centre_row=0, **CGMS_EARTH).project(40, 35)
    assert (col * 3e-4, -row * 3e-4) == pytest.approx(angles, abs=1e-9)


def assert_agrees_with_gdal(image, model):
    col, row, height = random_pixels(model.size, 200)
    lon, lat = model.locate(col, row, height)
    assert np.abs(gdal_project(image, lon, lat, height) - model.project(lon, lat, height)).max() < 1e-5


def test_rpc_tags_agree_with_gdal():
    image = real("pushbroom/pleiades_reunion_stereo/img_01.tif")
    assert_agrees_with_gdal(image, open_scene(image).model)


@pytest.mark.parametrize(
    ("source", "image", "beside"),
    [
        ("rpc_formats/GF2*", "a.tif", "a.RPB"),
        ("wv3*/*.RPB", "a.tif", "a.RPB"),
        ("rpc_formats/rpc_IKONOS.txt", "a.tif", "a_RPC.TXT"),
        ("rpc_formats/rpc_PLANET_L1B.txt", "a.tif", "a_RPC.TXT"),
        ("kompsat3_fiji/*rpc.txt", "a.tif", "a_rpc.txt"),
        ("rpc_formats/rpc_WV2.xml", "a.tif", "a.XML"),
        ("rpc_formats/rpc_SPOT6.xml", "IMG_a_R1C1.tif", "RPC_a.XML"),
        ("pleiades_haiti_pan/RPC*", "IMG_a_R1C1.tif", "RPC_a.XML"),
    ],
)
def test_rpc_files_agree_with_gdal_alone_and_beside_an_image(tmp_path, source, image, beside):
    (tmp_path / beside).write_bytes(real(f"pushbroom/{source}").read_bytes())
    write_tif(tmp_path / image, np.ones((4, 4), "u1"))
    assert_agrees_with_gdal(tmp_path / image, open_scene(tmp_path / beside).model)
    assert_agrees_with_gdal(tmp_path / image, open_scene(tmp_path / image).model)


def test_a_crop_is_placed_by_its_origin_in_the_full_scene():
    crop = open_scene(real("pushbroom/pleiades_ventoux_stereo/left_image.tif")).model
    full = open_scene(real("pushbroom/pleiades_ventoux_stereo/RPC*")).model
    assert crop.project(*full.locate(5100, 5200, 500), 500) == pytest.approx((100, 200), abs=1e-3)


def test_rpc_gives_no_answer_on_the_far_side_of_the_earth():
    assert np.isnan(EXAMPLES["rpc"][0].project(-50, -30)).all()


@pytest.mark.parametrize("seed", range(25))
def test_any_frame_agrees_with_plain_geometry(seed):
    """Anywhere on Earth, the middle pixel of an untilted camera is the nadir, and the picture's top lies along the yaw."""
    rng = np.random.default_rng(seed)
    lat, lon, yaw = rng.uniform(-89.9, 89.9), rng.uniform(-180, 180), rng.uniform(-180, 180)
    model = Frame(
        focal_px=10 ** rng.uniform(2.5, 5), lat_deg=lat, lon_deg=lon, height_m=10 ** rng.uniform(3, 7), yaw_deg=yaw
    ).for_size((101, 101))
    assert model.locate(50, 50) == pytest.approx((lon, lat), abs=1e-9)
    azimuth = pyproj.Geod(ellps="WGS84").inv(lon, lat, *model.locate(50, 49))[0]
    assert (azimuth - yaw + 180) % 360 - 180 == pytest.approx(0, abs=0.01)


@every_model
def test_any_crop_and_correction_still_round_trips(model, size):
    rng = np.random.default_rng(11)
    for _ in range(5):
        first, factor = rng.uniform(-50, 50, 2), rng.uniform(0.5, 4)
        corrected = model.with_values(
            {name: rng.normal(0, 3 * p.step) + p.value for name, p in model.parameters().items()}
        )
        pixel = np.reshape(size, (2, 1)) * rng.uniform(0.35, 0.65, (2, 20))
        found = corrected.cropped(*first, factor).project(*corrected.locate(*pixel, 100), 100)
        assert np.abs(found - ((pixel - first[:, None] + 0.5) / factor - 0.5)).max() < 1e-4
