"""init for a frame camera, from its satellite's logs, a camera file and a photo's EXIF."""

import json
from pathlib import Path

import numpy as np
import pytest
from logged_passes import SECONDS, Pass, miss_m
from PIL import ExifTags, Image
from scipy.spatial.transform import Rotation
from support import real
from test_orbit import ISS

from satcli import open_scene

PASS = Pass(angles_deg=(12, -7, 91), rates_deg_s=(0, -0.3, 0))
PIXELS = np.array([[0, 399, 0, 399.0], [0, 0, 299, 299]])
TLE = ["--tle", "iss.tle", "--time", "2008-09-20T12:25:40Z"]
SIZED = ["--size", "400,300", "--focal-px", 900]
GPS = {"GPSLatitudeRef": "S", "GPSLatitude": (10, 30, 0), "GPSLongitudeRef": "W", "GPSLongitude": (70, 15, 36)}


@pytest.fixture
def init(satcli):
    Path("iss.tle").write_text(ISS)
    PASS.write("e.csv", PASS.positions(frame="teme"), top="# TEME\n")

    def call(*options, status=0):
        return satcli("init", *options, "-o", "s.json", "--overwrite", "--json", status=status)

    return call


def write_photo(size=(400, 300), **tags):
    exif = Image.Exif()
    for name, value in tags.items():
        directory, keys = (
            (ExifTags.IFD.GPSInfo, ExifTags.GPS) if name.startswith("GPS") else (ExifTags.IFD.Exif, ExifTags.Base)
        )
        exif[directory] = exif.get(directory, {}) | {keys[name]: value}
    Image.new("L", size).save("p.jpg", exif=exif)


@pytest.mark.parametrize("mounting_deg", [(0, 0, 0), (3, -8, 90)])
def test_the_logs_place_and_aim_a_frame(init, mounting_deg):
    camera = {
        "cols": 400,
        "rows": 300,
        "focal_length_m": 0.009,
        "pitch_um": 10,
        "centre_col": 190,
        "mounting_deg": mounting_deg,
    }
    Path("c.json").write_text(json.dumps(camera))
    PASS.write("a.csv", PASS.quaternions(SECONDS, "teme", "scalar-first", "frame-to-body"))
    options = ["--size", "400,300", "--sensor", "c.json", "--ephemeris", "e.csv", "--attitude", "a.csv"]
    options += [
        "--time",
        f"{PASS.times(3.25)}Z",
        "--quaternion-order",
        "scalar-first",
        "--quaternion-sense",
        "frame-to-body",
    ]
    assert "--attitude-frame teme or j2000" in init(*options, status=3).err
    result = init(*options, "--attitude-frame", "teme")
    looks = np.column_stack([149.5 - PIXELS[1], PIXELS[0] - 190, [900] * 4])
    mounting = Rotation.from_euler("XYZ", mounting_deg, degrees=True)
    assert miss_m(open_scene("s.json").model, PIXELS, PASS.ground(np.full(4, 3.25), mounting.apply(looks))) < 0.1
    axis = (PASS.attitude(np.array([3.25]), "orbit") * mounting).apply([0, 0, 1])[0]
    assert result.report["off_nadir_deg"] == pytest.approx(np.degrees(np.arccos(axis[2])), abs=1e-4)
    assert (result.err, result.report["reading"]["ephemeris"]["frame"]) == ("", "teme")


def test_a_frames_logs_must_cover_its_time_and_show_it_the_ground(init):
    options = [*SIZED, "--ephemeris", "e.csv", "--time", PASS.start + "Z"]
    assert "does not cover" in init(*options, "--time", f"{PASS.times(25)}Z", status=3).err
    assert init(*options, "--attitude", "none").report["off_nadir_deg"] == pytest.approx(0, abs=1e-6)
    assert init(*options, "--attitude", "none", "--yaw-deg", 5).report["model"]["yaw_deg"] == 5
    PASS.write("a.csv", {"roll_deg": 0 * SECONDS + 89, "pitch_deg": 0 * SECONDS, "yaw_deg": 0 * SECONDS})
    assert "sees no ground" in init(*options, "--attitude", "a.csv", status=4).err
    assert "go together" in init(*SIZED, "--ephemeris", "e.csv", status=2).err


def test_a_position_is_as_sure_as_its_source(init):
    def sigma_m(*options):
        return init(*options).report["model"].get("position_sigma_m")

    fresh, old = sigma_m(*SIZED, *TLE), sigma_m(*SIZED, *TLE, "--time", "2008-09-30T12:25:40Z")
    assert 3000 < fresh < 6000 < 15_000 < old < 50_000
    whole, exact = (sigma_m(*SIZED, "--ephemeris", "e.csv", "--time", PASS.start + end) for end in ("Z", ".25Z"))
    assert 100 < exact < 600 < 2000 < whole < fresh
    assert sigma_m(*SIZED, *TLE, "--lat-deg", 50) is None
    assert sigma_m(*SIZED, *TLE, "--position-sigma-m", 70) == 70
    Path("s.json").rename("known.json")
    assert sigma_m("known.json", "--yaw-deg", 3) == 70
    assert sigma_m("known.json", "--set", "lon_deg=3") is None


def test_a_lens_in_millimetres_or_from_a_file(init):
    write_photo()
    assert init("p.jpg", *TLE, "--focal-mm", 25, "--pitch-um", 5).report["model"]["focal_px"] == 5000
    assert "go together" in init("p.jpg", *TLE, "--focal-mm", 25, status=2).err
    Path("c.toml").write_text("cols = 800\nrows = 600\nfocal_px = 1000\nk1 = -0.1\n")
    assert "--reduction" in init("p.jpg", *TLE, "--sensor", "c.toml", status=3).err
    model = init("p.jpg", *TLE, "--sensor", "c.toml", "--reduction", 2).report["model"]
    assert (model["focal_px"], model["k1"], model["centre_col"], model["crop"]["col_step"]) == (1000, -0.1, 399.5, 2)
    Path("c.toml").write_text("cols = 400\nline_period_s = 0.1\n")
    assert "give it to fit-orbit" in init("p.jpg", *TLE, "--sensor", "c.toml", status=3).err


def test_exif_gives_position_and_focal_length_on_request(init):
    lens = {"FocalLength": 50.0, "FocalPlaneXResolution": 2000.0, "FocalPlaneResolutionUnit": 3}
    write_photo(**GPS, **lens, GPSAltitude=410_000.0, ExifImageWidth=1600, ExifImageHeight=1200)
    assert "say which model" in init("p.jpg", status=2).err
    model = init("p.jpg", "--exif").report["model"]
    assert (model["lat_deg"], model["lon_deg"], model["focal_px"]) == pytest.approx((-10.5, -70.26, 2500))
    assert 410_015 < model["height_m"] < 410_040  # the geoid is high here
    assert "position_sigma_m" not in model
    assert init("p.jpg", "--exif", "--pitch-um", 10).report["model"]["focal_px"] == 5000
    write_photo((400, 100), **GPS, **lens, GPSAltitude=410_000.0, ExifImageWidth=1600, ExifImageHeight=1200)
    assert "no focal length" in init("p.jpg", "--exif", status=3).err
    write_photo((360, 240), **GPS, FocalLengthIn35mmFilm=80)
    assert "give --height-m" in init("p.jpg", "--exif", status=3).err
    assert init("p.jpg", "--exif", "--height-m", 4e5).report["model"]["focal_px"] == pytest.approx(800)


def test_exif_gives_the_time_for_an_orbit(init):
    options = ["p.jpg", "--exif", "--tle", "iss.tle", "--focal-px", 900]
    write_photo(DateTimeOriginal="2008:09:20 21:25:40", OffsetTimeOriginal="+09:00", SubsecTimeOriginal="25")
    result = init(*options)
    assert (result.err, result.report["reading"]["image_time"]["utc"]) == ("", "2008-09-20T12:25:40.250Z")
    write_photo(DateTimeOriginal="2008:09:20 12:25:40")
    assert "has no zone" in init(*options).err
    assert init(*options, "--time-scale", "utc").err == ""
    write_photo(**GPS, DateTimeOriginal="2008:09:20 07:25:40", GPSDateStamp="2008:09:20", GPSTimeStamp=(12, 25, 40))
    result = init(*options)
    assert "km from the orbit's, which is used" in result.err
    assert result.report["model"]["lat_deg"] == pytest.approx(51.5, abs=0.2)


def test_real_photos(init):
    photo = real("cases/smallsat/files/iss/photo_1753.jpg")
    model = init(photo, "--exif", "--height-m", 420_000, "--focal-px", 1030.7).report["model"]
    assert (model["lat_deg"], model["lon_deg"]) == pytest.approx((27.76942, 62.08189), abs=1e-5)
    photo = real("cases/smallsat/files/opssat/1609316866602.jpeg")
    result = init(photo, "--focal-px", 3407, "--tle", photo.with_suffix(".tle"), "--time", photo.stem)
    assert (result.err, result.report["reading"]["image_time"]["utc"]) == ("", "2020-12-30T08:27:46.602Z")


def test_a_stale_gps_stamp_and_a_replaced_angle_draw_warnings(init):
    stamp = {"GPSDateStamp": "2008:09:20", "GPSTimeStamp": (12, 25, 40)}
    for shutter, is_stale in (("2008:09:20 18:10:41", False), ("2008:09:20 14:25:50", True)):
        write_photo(DateTimeOriginal=shutter, **stamp)
        assert ("+10.0 s from its GPS stamp" in init("p.jpg", "--exif", *TLE[:2], "--focal-px", 900).err) == is_stale
    PASS.write("a.csv", PASS.quaternions(SECONDS, "teme"), top="# body to TEME, scalar last\n")
    logs = ["--ephemeris", "e.csv", "--attitude", "a.csv", "--time", f"{PASS.times(3.25)}Z"]
    assert "which --yaw-deg replaces" in init(*SIZED, *logs, "--yaw-deg", 10).err
