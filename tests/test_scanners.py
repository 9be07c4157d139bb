"""Weather satellites' scanners, from a TLE to the coastline."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
from PIL import Image
from support import columns_of, read_tif, real, write_tif

import satcli as library

APT, LRPT = "cases/weather/files/apt_noaa19/", "cases/weather/files/lrpt_meteor/"
NOAA_19 = """\
1 33591U 09005A   18340.57769802  .00000029  00000-0  41057-4 0  9997
2 33591  99.1620 322.1956 0013556 199.5482 160.5171 14.12321618506502
"""
# pyorbital 1.13 with its geocentric nadir, for columns 0, 1023 and 2047 of rows 0, 1800 and 3599.
PYORBITAL = [
    [[-49.55389, -63.12206, -76.69413], [-52.89279, -67.26899, -81.27836], [-55.14541, -72.04942, -87.88483]],
    [[2.3505, 0.17708, -2.00734], [19.43113, 17.6609, 14.87866], [36.56736, 35.05266, 31.33208]],
]
STATED = "2018-12-22T20:39:41Z"


def fit(satcli, image, sensor="noaa-apt-a", time=STATED, *more):
    options = "--sensor", sensor, "--tle", real(APT + "test_tle.txt"), "--satellite", "NOAA 19"
    warnings = satcli("fit-orbit", image, *options, "--first-line-time", time, *more, "-o", "a.json", "--json").report[
        "warnings"
    ]
    assert "16 days" in warnings[0]
    return warnings[1:]


def coast_km(sidecar, place=lambda col, row: (col, row)):
    col, row, lon, lat = columns_of(real(APT + "coast_points.csv").read_text(), "col", "row", "lon", "lat")
    found = library.open_scene(sidecar).model.locate(*place(col, row))
    return np.sqrt(np.mean(pyproj.Geod(ellps="WGS84").inv(*found, lon, lat)[2] ** 2)) / 1000


def picture():
    return np.array(Image.open(real(APT + "argentina.png")))


def saved(pixels):
    Image.fromarray(np.ascontiguousarray(pixels)).save("a.png", compress_level=1)
    return "a.png"


def without_picture(satcli, sensor, rows, status=0):
    Path("a.tle").write_text(NOAA_19)
    options = "--tle", "a.tle", "--sensor", sensor, "--rows", rows, "--first-line-time", "2018-12-06T20:40:00Z"
    return satcli("fit-orbit", *options, "-o", "a.json", "--json", status=status)


def test_avhrr_agrees_with_pyorbital(satcli):
    assert without_picture(satcli, "avhrr", 3600).report["warnings"] == []
    model, pixel = library.open_scene("a.json").model, np.meshgrid([0, 1023, 2047], [0, 1800, 3599])
    assert np.abs(np.subtract(model.project(*PYORBITAL), pixel)).max() < 0.005
    assert np.abs(np.subtract(model.locate(*pixel), PYORBITAL)).max() < 2e-5


def test_apt_columns_are_avhrrs_samples_in_nine_runs(satcli):
    without_picture(satcli, "avhrr", 30)
    avhrr = library.open_scene("a.json").model
    without_picture(satcli, "noaa-apt-b", 10)
    apt = library.open_scene("a.json").model
    # The middles of the first column, of the first of the run of 2, and of the central one, which holds 4.
    col, row = avhrr.project(*apt.locate(1126 + np.array([0, 183, 454]), 5))
    assert (col, row) == (pytest.approx([0, 214.5, 1023.5], abs=0.001), pytest.approx([15] * 3, abs=0.001))
    assert np.isnan(apt.locate([500, 1100, 2060], 5)).all()


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("look_angles_deg = [[0, 0, 55.25], [1567, 0, -55.25]]", "interpolated in the tangent"),
        ("look_angles_deg = [[0, 0, 2], [1567, 0, -2]]", None),
        ("scan_angles_deg = [[0, 55.25], [1567, -55.25]]\nscan_time_s = 0.05", None),
    ],
)
def test_a_table_that_is_too_coarse_draws_a_warning(satcli, keys, warning):
    Path("c.toml").write_text(f"cols = 1568\nline_period_s = 0.15\n{keys}\n")
    warnings = [each for each in without_picture(satcli, "c.toml", 10).report["warnings"] if "attitude" not in each]
    assert [warning in each for each in warnings] == [True] * bool(warning)


@pytest.mark.slow
@pytest.mark.parametrize(("time", "offset_s"), [("20:39:41", 12.3), ("20:39:08.3", 45), ("20:40:38.3", -45)])
def test_the_coastline_puts_the_clock_right(satcli, time, offset_s):
    assert fit(satcli, real(APT + "argentina.png"), time=f"2018-12-22T{time}Z") == []
    report = satcli("register-landmarks", "a.json", "-o", "b.json", "--json").report
    print(f"from {time}: {coast_km('a.json'):.0f} km to {coast_km('b.json'):.2f} km, at {report['first_line_time']}")
    assert (report["clock_offset_s"], report["warnings"]) == (pytest.approx(offset_s, abs=0.5), [])
    assert coast_km("b.json") < 3.2


@pytest.mark.parametrize("how", ["whole", "channels", "cut"])
def test_a_turned_picture_is_known_by_its_sync_or_its_noise(satcli, how):
    pixels = picture()
    if how == "channels":
        for first in (86, 1126):
            pixels[:, first : first + 909] = pixels[::-1, first : first + 909][:, ::-1].copy()
    turned = {"whole": pixels[::-1, ::-1], "channels": pixels, "cut": pixels[::-1, 993:84:-1]}[how]
    last_col = {"whole": 2079, "channels": 86 + 994, "cut": 993}[how]
    if how == "cut":  # nothing but the user can tell
        assert "--turned" in fit(satcli, saved(turned))[0]
    assert fit(satcli, saved(turned), "noaa-apt-a", "2018-12-22T20:39:53.2Z", *["--turned"] * (how == "cut")) == []
    assert coast_km("a.json", lambda col, row: (last_col - col, 1618 - row)) < 4


@pytest.mark.slow
def test_landmarks_find_that_a_picture_was_turned_and_save_its_camera(satcli):
    fit(satcli, saved(picture()[::-1, 993:84:-1]))
    report = satcli("register-landmarks", "a.json", "-o", "b.json", "--save-camera", "c.toml", "--json").report
    assert report["convention"] == "turned half round"
    assert coast_km("b.json", lambda col, row: (993 - col, 1618 - row)) < 3.2
    fit(satcli, saved(picture()[:, 85:994]), "c.toml", report["first_line_time"])
    assert coast_km("a.json", lambda col, row: (col - 85, row)) < 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["night", "cloud", "wrong pass"])
def test_a_pass_that_shows_no_shore_is_refused(satcli, kind):
    pixels, time = picture(), "2018-12-22T20:43:41Z" if kind == "wrong pass" else STATED
    if kind == "night":
        pixels[:, 86:995] = np.random.default_rng(0).normal(12, 2, (1619, 909)).clip(0)
    elif kind == "cloud":
        pixels[:, 86:995] = np.pad(pixels[100:450, 100:800], ((0, 1269), (0, 209)), "symmetric")
    fit(satcli, saved(pixels), time=time)
    assert "Cloud or night" in satcli("register-landmarks", "a.json", status=4).err


def test_sync_telemetry_and_static_are_no_data_and_destripe_leaves_them(satcli):
    fit(satcli, saved(pixels := picture()[400:700]), time="2018-12-22T20:43:13Z")
    blank = library.open_scene("a.json").read().mask[0]
    assert blank[:, :84].all() and blank[:, 995:].all()
    assert blank[90:105].all() and not blank[:60, 86:993].any()
    satcli("destripe", "a.json", "-o", "b.tif")
    assert np.array_equal(read_tif("b.tif")[:, blank.all(axis=0)], pixels[:, blank.all(axis=0)])
    assert np.array_equal(library.open_scene("b.tif").read().mask[0], blank)


@pytest.mark.parametrize("cols", [300, 16, 10, -6])
def test_a_picture_whose_sync_bars_are_elsewhere_draws_a_warning(satcli, cols):
    assert "sync bars" in fit(satcli, saved(np.roll(picture()[600:700], cols, axis=1)))[0]


def test_meteor_follows_its_vrt_and_a_black_packet_is_no_data(satcli):
    vrt, tle = real(LRPT + "*.vrt"), real(LRPT + "*.txt")
    options = "--sensor", "msu-mr-lrpt", "--tle", tle, "--first-line-time", "2022-12-20T20:25:30Z"
    assert satcli("fit-orbit", vrt, *options, "-o", "deep/a.json", "--json").report["warnings"] == []
    reports = [
        satcli("bundle-adjust", "deep/a.json", "--gcps", vrt, *how, "--json").report for how in ([], ["--no-reject"])
    ]
    print([(report["control"]["points"], round(report["control"]["rmse_m"])) for report in reports])
    assert not any("has changed" in warning for warning in reports[0]["warnings"])
    # The VRT puts its last 50 points on row 199, with the places of row 192.
    assert [(r["control"]["points"], r["control"]["rmse_m"] < 200) for r in reports] == [(150, True), (200, True)]
    pixels = np.full((40, 1568), 90, "u1")
    pixels[8:16, 112:224] = 0
    satcli("fit-orbit", write_tif("b.tif", pixels), *options, "-o", "b.json")
    assert np.array_equal(library.open_scene("b.json").read().mask[0], pixels == 0)
