import bz2

import numpy as np
import pytest
from support import real
from xrit_files import segment

from satcli import open_scene


def pixels_of(scene):
    return scene.raster.read(scene.raster.info.window)[0]


@pytest.mark.parametrize(
    ("path", "size", "lon", "centre", "step_urad"),
    [
        ("mtsat1r_ir", (2752, 928), 140.0, (1375, 447), 111.776),
        ("seviri_ir", (3712, 928), 0.0, (1855.5, 463.5), -83.843),
        ("seviri_hrv", (5568, 464), 0.0, (5566.5, -2321.5), -27.948),
        ("refuse/*.bz2", (2750, 275), 140.7, (1374, -1101), 111.776),
    ],
)
def test_real_headers(path, size, lon, centre, step_urad):
    scene = open_scene(real(f"geostationary/{path}"))
    assert (scene.size, pixels_of(scene).shape) == (size, size[::-1])
    assert scene.model.project(lon, 0) == pytest.approx(centre, abs=1e-6)
    assert scene.model.step_rad * 1e6 == pytest.approx(step_urad, abs=1e-3)


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
@pytest.mark.parametrize("eumetsat", [False, True])
def test_a_missing_segment_leaves_no_data_in_its_place(tmp_path, caplog, bits, eumetsat):
    image = np.random.default_rng(0).integers(1, 2**bits - 1, (4, 10, 101))
    (tmp_path / "z").write_bytes(segment(image[1], 2, bits, eumetsat=eumetsat))
    (tmp_path / "a.bz2").write_bytes(bz2.compress(segment(image[3], 4, bits, eumetsat=eumetsat)))
    scene = open_scene(tmp_path)
    image[2] = scene.raster.info.nodata
    assert (pixels_of(scene) == np.vstack(image[1:])).all()
    assert scene.model.project(128.2, 0) == pytest.approx((49, 19))
    assert "segments 3 are missing" in caplog.text


def test_korean_files_are_north_up_and_count_from_zero(tmp_path):
    (tmp_path / "a").write_bytes(segment(np.ones((10, 100), int), 1, navigation=(8170135, -8170135, 1100, 1100)))
    model = open_scene(tmp_path).model
    assert model.project(128.2, 0) == pytest.approx((1100, 1100))
    assert model.project(128.2, 30)[1] < 1100


def test_channels_are_not_mixed(satcli, tmp_path):
    for value, channel in enumerate(["IR1", "VIS"], start=1):
        (tmp_path / channel).write_bytes(segment(np.full((10, 100), value), 1, channel=channel))
    assert "--dataset" in satcli("quicklook", tmp_path, status=2).err
    assert (pixels_of(open_scene(tmp_path, dataset="VIS")) == 2).all()
