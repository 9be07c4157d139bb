"""Real pictures from HYPSO-1, the ISS and OPS-SAT, with no expert flags; and cameras saved for the next scene."""

import tomllib
from pathlib import Path

import numpy as np
import pyproj
import pytest
from flights import TO_GEODETIC
from logged_passes import CAMERA, COLS, LINE_S, PIXEL_RAD, ROWS, SECONDS, Pass, miss_m
from scipy.spatial.transform import Rotation
from support import as_csv, columns_of, real

from satcli import open_scene

README_START = ["--tilt-deg", 20, "--first-line-time", "2022-08-27T16:05:58Z"]
NAMED_TIME = ["--first-line-time", "2022-08-27T16:05:36Z"]
STARTS = {"near": README_START, "the name's time": [*NAMED_TIME, "--tilt-deg", 20], "that, and no tilt": NAMED_TIME}


def smallsat(name):
    return real(f"cases/smallsat/files/{name}")


def error_m(sidecar, *tables):
    """The RMS distance of a model's ground from that of tables' points."""
    col, row, lon, lat, height = np.hstack([columns_of(text, "col", "row", "lon", "lat", "height") for text in tables])
    distances = pyproj.Geod(ellps="WGS84").inv(*open_scene(sidecar).model.locate(col, row, height), lon, lat)[2]
    return float(np.sqrt(np.mean(distances**2)))


def erie(satcli, camera, start):
    folder = smallsat("hypso_erie")
    logs = ["--tle", folder / "hypso1.tle", "--attitude", "none"]
    satcli("fit-orbit", folder / "erie.png", *logs, "--sensor", folder / camera, *start, "-o", "s.json")
    return folder / "control.csv", folder / "check.csv"


@pytest.mark.parametrize("start", STARTS)
def test_erie_by_control(satcli, start):
    control, check = erie(satcli, "camera.toml", STARTS[start])
    options = ["--gcps", control, "--check", check, "--save-camera", "c.toml", "-o", "a.json", "--json"]
    result = satcli("bundle-adjust", "s.json", *options)
    real_m, report = error_m("a.json", check.read_text()), result.report
    print(f"Erie by control, from {start}: {real_m:.0f} m RMS, predicted {report['check']['predicted_rmse_m']:.0f} m")
    assert real_m < 300
    assert report["check"]["rmse_m"] == pytest.approx(real_m, rel=0.01)
    assert 0.5 < report["check"]["predicted_rmse_m"] / real_m < 2
    assert "focal_length_ppm" in report["changed_priors"]
    assert ("its time was corrected by +2" in result.err) == (start != "near")
    # The mission's points gave this focal length in a separate fit.
    saved, fitted = (
        tomllib.loads(file.read_text()) for file in (Path("c.toml"), check.with_name("camera_fitted.toml"))
    )
    assert saved["focal_length_m"] == pytest.approx(fitted["focal_length_m"], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "limit_m"), list(zip(STARTS, (600, 1000, 1000), strict=True)))
def test_erie_by_coastline(satcli, start, limit_m):
    tables = [file.read_text() for file in erie(satcli, "camera_fitted.toml", STARTS[start])]
    report = satcli("register-landmarks", "s.json", "--height", 145, "-o", "a.json", "--json").report
    print(
        f"Erie by coastline, from {start}: {error_m('a.json', *tables):.0f} m, stated {report['uncertainty_m']:.0f} m"
    )
    assert error_m("a.json", *tables) < min(limit_m, 2 * report["uncertainty_m"])


@pytest.mark.slow
@pytest.mark.parametrize("camera", ["camera.toml", "camera_spoiled.toml"])
def test_florida_by_coastline(satcli, camera):
    folder = smallsat("hypso_florida")
    logs = ["--ephemeris", folder / "position_ecef.csv", "--attitude", folder / "attitude_ecef.csv"]
    logs += ["--first-line-time", "2023-01-07T15:24:21.51Z"]
    satcli("fit-orbit", folder / "florida.png", "--sensor", folder / camera, *logs, "-o", "s.json")
    report = satcli("register-landmarks", "s.json", "-o", "a.json", "--json").report
    apart_m = error_m("a.json", (folder / "mission_geolocation.csv").read_text())
    print(f"Florida, {camera}: {apart_m:.0f} m from the mission's answer, stated {report['uncertainty_m']:.0f} m")
    assert apart_m < 1500


@pytest.mark.slow
@pytest.mark.parametrize(("photo", "lat_deg", "lon_deg"), [("1753", 36.7, 50.6), ("1745", 38.6, 47.8)])
def test_iss_photos_over_the_whole_picture(satcli, photo, lat_deg, lon_deg):
    place = ["--lat-deg", lat_deg, "--lon-deg", lon_deg, "--height-m", 420000]
    satcli("init", smallsat(f"iss/photo_{photo}.jpg"), "--focal-px", 1030.7, *place, "-o", "s.json")
    report = satcli("register-landmarks", "s.json", "-o", "a.json", "--json").report
    header, *lines = smallsat("iss/reference.csv").read_text().splitlines()
    apart_m = error_m("a.json", "\n".join([header, *(line for line in lines if line.startswith(photo))]))
    print(f"ISS {photo}: {apart_m:.0f} m RMS at the centre and corners, stated {report['uncertainty_m']:.0f} m")
    assert apart_m < 10_000


@pytest.mark.slow
@pytest.mark.parametrize("unix_ms", [1608757445321, 1608588759000, 1609316866602])
def test_hopeless_opssat_pictures_are_refused(satcli, unix_ms):
    picture = smallsat(f"opssat/{unix_ms}.jpeg")
    orbit = ["--tle", picture.with_suffix(".tle"), "--time", f"@{unix_ms / 1000}"]
    satcli("init", picture, "--focal-px", 3407, *orbit, "-o", "s.json")
    assert "coastline" in satcli("register-landmarks", "s.json", "--max-tilt-deg", 40, status=4).err


def write_control(flight, t, looks, pixel):
    lon, lat, height = TO_GEODETIC.transform(*flight.ground(t, looks))
    Path("g.csv").write_text(as_csv(col=pixel[0], row=pixel[1], lon=lon, lat=lat, height=height))


@pytest.mark.parametrize("kind", ["line", "mirrored line", "frame"])
def test_a_saved_camera_places_the_next_scene_without_control(satcli, kind):
    """The true camera has a longer lens than its file says, and sits askew on the satellite."""
    askew, rng = Rotation.from_euler("XYZ", (0.3, -0.2, 0.5), degrees=True), np.random.default_rng(1)
    pixel = rng.uniform(0, (COLS - 1, ROWS - 1), (40, 2)).T
    right = (pixel[0] - (COLS - 1) / 2) * PIXEL_RAD * (-1 if "mirrored" in kind else 1)
    t, ahead = (
        (0 * right, ((ROWS - 1) / 2 - pixel[1]) * PIXEL_RAD) if kind == "frame" else (pixel[1] * LINE_S, 0 * right)
    )
    looks = askew.apply(np.column_stack([ahead, right, 1.03 + 0 * t]))
    Path("c.toml").write_text(
        f"focal_px = {1 / PIXEL_RAD}" if kind == "frame" else CAMERA + "mirrored = true" * ("mirrored" in kind)
    )

    def model_of(flight, camera):
        flight.write("e.csv", flight.positions())
        flight.write("a.csv", flight.quaternions(SECONDS))
        time = f"{flight.start}.000001Z"
        command = (
            ["init", "--size", f"{COLS},{ROWS}", "--time"] if kind == "frame" else ["fit-orbit", "--first-line-time"]
        )
        logs = ["--ephemeris", "e.csv", "--attitude", "a.csv", "--attitude-frame", "earth-fixed"]
        satcli(*command, time, *logs, "--sensor", camera, "-o", "s.json", "--overwrite")
        return open_scene("s.json").model

    first, second = Pass(), Pass("2024-06-02T22:10:00", (200, 97.5, 20), angles_deg=(-12, 3, 0))
    model_of(first, "c.toml")
    write_control(first, t, looks, pixel)
    satcli("bundle-adjust", "s.json", "--gcps", "g.csv", "--sigma-px", 0.05, "--save-camera", "fitted.toml")
    before_m, after_m = (miss_m(model_of(second, c), pixel, second.ground(t, looks)) for c in ("c.toml", "fitted.toml"))
    print(f"{kind}: the next scene's worst error falls from {before_m:.0f} to {after_m:.0f} m")
    assert after_m < 150 < 3000 < before_m
