"""Frame cameras that find themselves, by control or by the coastline."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pyproj
import pytest
from make_samples import KITSAT_POSE, blue_marble, frame_view, photograph
from scipy.spatial.transform import Rotation
from support import (
    SAMPLES,
    as_csv,
    land,
    map_coordinates,
    read_tif,
    real,
    rms_distance,
    write_sidecar,
    write_tif,
)

from satcli import open_scene

EPIC = {
    "20220310124446": (-0.030, -2.106, 1413514),
    "20220110005515": (-28.840, 157.515, 1468861),
    "20220510003633": (23.592, 171.949, 1581695),
    "20230219010436": (-12.513, 173.290, 1399560),
}
ISS = {"1752": (50.163, 37.467), "1755": (51.291, 36.687), "1757": (52.018, 36.190)}
world = cache(blue_marble)


def frame(focal_px, lat, lon, height_m, **more):
    return {"type": "frame", "focal_px": focal_px, "lat_deg": lat, "lon_deg": lon, "height_m": height_m, **more}


@pytest.mark.parametrize("name", EPIC)
@pytest.mark.slow
def test_epic_by_control_and_by_coastline(satcli, name):
    (lat, lon, height_km), sign = EPIC[name], 1 if name.endswith("46") else -1
    write_sidecar(
        "s.json",
        frame(99400, lat + 1.5 * sign, lon - 1.5, height_km * (1000 + 10 * sign)),
        real(f"frame/epic/*{name}.jpg"),
    )
    assert "yaw is unknown" in satcli("rectify", "s.json", status=3).err
    gcps = real(f"frame/epic/*{name}_gcps.csv")
    report = satcli("bundle-adjust", "s.json", "--gcps", gcps, "-o", "control.json", "--json").report
    found = satcli("register-landmarks", "s.json", "-o", "coast.json", "--json").report
    ground = np.loadtxt(gcps, delimiter=",", skiprows=1, usecols=(4, 3)).T
    apart = rms_distance(*(open_scene(file).model.project(*ground) for file in ("control.json", "coast.json")))
    print(
        f"EPIC {name}: {report['rms_px']:.3f} px RMS, {len(report['rejected'])} rejected; coastline {apart:.2f} px apart",
        {k: v for k, v in found.items() if k in ("plane", "significance", "rival_significance", "fitted_to")},
    )
    assert report["rms_px"] <= 0.55
    assert apart < 1


@pytest.mark.parametrize("name", ISS)
@pytest.mark.slow
def test_iss_photos_find_the_caspian(satcli, name):
    write_sidecar("s.json", frame(1030.7, 36.7, 51.1, 420000, yaw_deg=128), real(f"frame/iss/*{name}.jpg"))
    report = satcli("register-landmarks", "s.json", "--max-tilt-deg", 25, "-o", "found.json", "--json").report
    miss_km = pyproj.Geod(ellps="WGS84").inv(*open_scene("found.json").model.locate(647.5, 485.5), *ISS[name])[2] / 1000
    print(
        f"ISS {name}: {miss_km:.1f} km",
        {
            k: v
            for k, v in report.items()
            if k in ("plane", "significance", "rival_significance", "fitted_to", "rms_px")
        },
    )
    assert miss_km < 10


def simulated(pose, cloudiness=0.3):
    ground, seen, lon, lat = frame_view(world(), **pose)
    write_tif("k.tif", photograph(np.random.default_rng(4), ground, seen, cloudiness).clip(0, 255).astype("u1"))
    write_sidecar("k.tif.json", frame(255.715, pose["lat_deg"] - 1.9, pose["lon_deg"] + 1.9, pose["height_m"] + 28000))
    return lon, lat, seen


@pytest.mark.parametrize(
    "changes", [{}, {"yaw_deg": -101.0}, {"yaw_deg": 178.0, "roll_deg": 10.0, "lat_deg": 35.0, "lon_deg": 128.0}]
)
@pytest.mark.slow
def test_a_kitsat_frame_at_any_yaw(satcli, changes):
    lon, lat, seen = simulated(KITSAT_POSE | changes)
    report = satcli("register-landmarks", "k.tif", "-o", "found.json", "--json", "--plot", "p.png").report
    row, col = np.nonzero(seen)
    found = np.stack(open_scene("found.json").model.project(lon[seen], lat[seen]))
    known = np.isfinite(found[0])
    error = rms_distance(found[:, known], (col[known], row[known]))
    print(
        f"KITSAT-1 {changes}: {error:.2f} px",
        {k: v for k, v in report.items() if k in ("significance", "rival_significance", "fitted_to")},
    )
    assert known.mean() > 0.99
    assert error < 0.5


@pytest.mark.slow
def test_the_narrow_camera_far_off_the_nadir(satcli):
    """Blue Marble is too coarse for it, so the picture is GSHHG's land, filled by OpenCV."""
    pose = KITSAT_POSE | {"lat_deg": 36.5, "lon_deg": 128.6, "yaw_deg": 70.0, "roll_deg": 5.0}
    _, seen, lon, lat = frame_view(world(), **pose, view_deg=12)
    write_tif("k.tif", photograph(np.random.default_rng(4), land(lon, lat), seen, 0.3).astype("f4"))
    satcli(
        "init",
        "k.tif",
        "--sensor",
        "kitsat1-narrow",
        "--lat-deg",
        38,
        "--lon-deg",
        127,
        "--height-m",
        1270000,
        "-o",
        "k.tif.json",
    )
    satcli("register-landmarks", "k.tif", "-o", "found.json")
    error = rms_distance(open_scene("found.json").model.project(lon, lat), np.mgrid[:576, :568][::-1])
    print(f"KITSAT-1 narrow: {error:.2f} px")
    assert error < 0.5


@pytest.mark.slow
def test_a_frame_of_cloud_or_of_another_place_is_refused(satcli):
    simulated(KITSAT_POSE, cloudiness=1.8)
    satcli("register-landmarks", "k.tif", status=4)
    write_sidecar("elsewhere.json", frame(255.715, 5, 115, 1.3e6), SAMPLES / "kitsat1.tif")
    assert "attitude" in satcli("register-landmarks", "elsewhere.json", status=4).err


@pytest.mark.slow
def test_two_attitudes_that_fit_alike_are_refused(satcli):
    views = [frame_view(world(), **KITSAT_POSE | {"yaw_deg": yaw, "pitch_deg": 0})[0] for yaw in (20, 200)]
    simulated(KITSAT_POSE)
    write_tif("k.tif", np.sqrt(views).sum(axis=0))
    assert "two attitudes fit the coastline about equally well" in satcli("register-landmarks", "k.tif", status=4).err


def test_init_from_a_preset_and_a_tle(satcli):
    from test_orbit import ISS as ELEMENTS

    Path("iss.tle").write_text(ELEMENTS)
    options = ["--sensor", "kitsat1-narrow", "--tle", "iss.tle", "--time", "2008-09-20T12:25:40Z", "--json"]
    model = satcli("init", SAMPLES / "kitsat1.tif", *options).report["model"]
    assert np.degrees(2 * np.arctan(284 / model["focal_px"])) == pytest.approx(12)
    # Its argument of latitude is then 95.6°, just past the northernmost point.
    assert (model["lat_deg"], model["height_m"], "yaw_deg" in model) == (
        pytest.approx(51.5, abs=0.2),
        pytest.approx(355e3, abs=6e3),
        False,
    )


def test_aerial_frames_recover_their_surveyed_pose(satcli):
    crs, dem = "+proj=tmerc +lon_0=25 +datum=WGS84", real("frame/aerial/dem.tif")
    cells = np.stack([*map_coordinates(dem), read_tif(dem)])[:, ::9, ::9].reshape(3, -1)
    for photo in csv.DictReader(real("frame/aerial/*.csv").read_text().splitlines()):
        position = np.array([float(photo[axis]) for axis in "xyz"])
        turn = Rotation.from_euler("XYZ", [float(photo[a]) for a in ("omega", "phi", "kappa")], degrees=True)
        p = turn.inv().apply(cells.T - position).T
        col, row = 319.5 - 833.33 * p[0] / p[2], 575.5 + 833.33 * p[1] / p[2]
        seen = (np.abs(col - 319.5) < 320) & (np.abs(row - 575.5) < 576)
        Path("g.csv").write_text(
            as_csv(col=col[seen], row=row[seen], x=cells[0, seen], y=cells[1, seen], z=cells[2, seen])
        )
        write_sidecar("s.json", frame(833.33, -33.5, 24.0, 8000), real(f"frame/aerial/{photo['filename']}.tif"))
        report = satcli("bundle-adjust", "s.json", "--gcps", "g.csv", "--gcp-crs", crs, "-o", "a.json", "--json").report
        model = open_scene("a.json").model
        miss_m = np.linalg.norm(np.array([*pyproj.Proj(crs)(model.lon_deg, model.lat_deg), model.height_m]) - position)
        tilt_deg = np.degrees(np.arccos(turn.as_matrix()[2, 2]))
        print(f"aerial: {miss_m:.2f} m, tilt {model.off_nadir_deg - tilt_deg:+.4f}°, {report['rms_px']:.3f} px")
        # The survey's axes are a flat map's; the Earth falls 1 m below that at the corners.
        assert miss_m < 3
        assert model.off_nadir_deg == pytest.approx(tilt_deg, abs=0.03)
        assert abs((model.yaw_deg + float(photo["kappa"]) + 180) % 360 - 180) < 0.4
