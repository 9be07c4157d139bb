"""Pushbroom images that are stored transposed, or with their detectors in reverse."""

from pathlib import Path

import numpy as np
import pytest
from support import SAMPLES, real, write_tif

from satcli import open_scene

PASS = ["--ephemeris", SAMPLES / "ephemeris.csv", "--attitude", SAMPLES / "attitude.csv", "--sensor", "c.toml"]
PASS += ["--first-line-time", "2026-03-20T02:00:21Z", "-o", "s.json"]
LENS = "focal_length_m = 0.05\npitch_um = 10\ncentre_col = 14\ndistortion_px = [2, -1]\n"
LOOKS = "look_angles_deg = [[0, 0.3, -1], [12, 0.1, 0], [39, 0.2, 3]]\n"
COL, ROW = np.array([0, 7, 39, 22.5]), np.array([0, 59, 11, 30.5])


def write_camera(keys):
    Path("c.toml").write_text(f"cols = 40\nline_period_s = 0.01\ntilt_deg = 9\nmounting_deg = [2, -3, 11]\n{keys}")


def fitted(satcli, *options):
    assert satcli("fit-orbit", *options, *PASS).err == ""
    return open_scene("s.json").model


@pytest.mark.parametrize("optics", [LENS, LOOKS], ids=["lens", "looks"])
@pytest.mark.parametrize("corner", ["upper-left", "lower-right"])
def test_a_mirrored_or_transposed_image_shows_the_same_ground(satcli, optics, corner):
    write_camera(optics)
    options = ["--rows", 60, "--stored-from", corner]
    ground = np.array(fitted(satcli, *options).locate(COL, ROW))
    assert np.array(fitted(satcli, *options, "--mirrored").locate(39 - COL, ROW)) == pytest.approx(ground, abs=1e-9)
    write_camera(optics + "mirrored = true\ntransposed = true\n")
    model = fitted(satcli, *options)
    assert model.size == (60, 40)
    assert np.array(model.project(*ground)) == pytest.approx(np.array([ROW, 39 - COL]), abs=1e-3)
    plain = fitted(satcli, *options, "--no-mirrored", "--no-transposed")
    assert np.array(plain.locate(COL, ROW)) == pytest.approx(ground, abs=1e-9)


def test_the_wrong_size_offers_transposing_only_where_that_fits(satcli):
    write_camera(LENS)
    for name, shape in {"wide": (40, 60), "tall": (60, 40), "other": (41, 60)}.items():
        write_tif(f"{name}.tif", np.ones(shape, "u1"))
    assert "give --transposed" in satcli("fit-orbit", "wide.tif", *PASS, status=3).err
    assert fitted(satcli, "wide.tif", "--transposed").size == (60, 40)
    assert "fits without --transposed" in satcli("fit-orbit", "tall.tif", "--transposed", *PASS, status=3).err
    assert "transposed" not in satcli("fit-orbit", "other.tif", *PASS, status=3).err
    write_camera(LENS.replace("= 10", "= -10"))
    assert "set mirrored to true" in satcli("fit-orbit", "tall.tif", *PASS, status=3).err


def test_hypsos_own_picture_and_points_work_as_they_are(satcli):
    folder = real("cases/smallsat/files/hypso_erie")
    options = ["--tle", folder / "hypso1.tle", "--attitude", "none", "--sensor", folder / "camera_fitted.toml"]
    options += ["--tilt-deg", 20, "--first-line-time", "2022-08-27T16:05:58Z"]
    stored = folder / "erie_2022_08_27T16_05_36-bin3.png"
    satcli("fit-orbit", folder / "erie.png", *options, "-o", "turned.json")
    satcli("fit-orbit", stored, *options, "--transposed", "-o", "stored.json")
    lon, lat, x, y = np.loadtxt(stored.with_suffix(".points"), delimiter=",", skiprows=2, usecols=range(4)).T
    line, detector = x - 0.5, -y - 0.5
    expected = np.array(open_scene("turned.json").model.locate(detector, line))
    assert np.array(open_scene("stored.json").model.locate(line, detector)) == pytest.approx(expected, abs=1e-9)
    satcli("bundle-adjust", "stored.json", "--gcps", stored.with_suffix(".points"), "--height", 145, "-o", "b.json")
    misses_px = np.hypot(*(np.array(open_scene("b.json").model.project(lon, lat, 145)) - (line, detector)))
    assert np.median(misses_px) < 3
