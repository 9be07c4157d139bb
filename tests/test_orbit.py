"""fit-orbit on tables, intersect and fit-rpc."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from example_models import rpc
from flights import SPIN, Flight
from support import (
    SAMPLES,
    as_csv,
    columns_of,
    gdal_project,
    gdal_tool,
    read_tif,
    real,
    rms_distance,
    rows_of,
    write_sidecar,
    write_tif,
)

from satcli import open_scene
from satcli.earth.time import format_time, to_datetime
from satcli.io.tables.times import parse_time
from satcli.scene.sidecar import model_to_plain

FLIGHT = Flight()
PIXELS = np.random.default_rng(0).uniform(0, [[2591], [FLIGHT.rows - 1]], (2, 200))
SENSOR = ["--sensor", "kompsat1-eoc", "--first-line-time", FLIGHT.start, "--rows", FLIGHT.rows]
ISS = """ISS (ZARYA)
1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927
2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537
"""


def write_ephemeris(t, state, unit="m", flight=FLIGHT):
    names = [f"{axis}_{unit}" for axis in "xyz"] + [f"v{axis}_{unit}_s" for axis in "xyz"]
    Path("e.csv").write_text(as_csv(time=flight.stamps(t), **dict(zip(names, state, strict=False))))


def write_attitude(flight=FLIGHT, **columns):
    t = np.arange(-1, flight.seconds + 1, 0.25)
    columns = columns or dict(zip(("roll_rad", "pitch_rad", "yaw_rad"), flight.angles(t), strict=True))
    Path("a.csv").write_text(as_csv(time=flight.stamps(t), **columns))
    return t


def fit(satcli, *options, status=0):
    return satcli(
        "fit-orbit",
        "--ephemeris",
        "e.csv",
        "--attitude",
        "a.csv",
        *SENSOR,
        *options,
        "-o",
        "s.json",
        "--json",
        status=status,
    )


def error_px(flight=FLIGHT, pixels=PIXELS):
    return rms_distance(open_scene("s.json").model.project(*flight.ground(*pixels, 300)), pixels)


@pytest.mark.parametrize(
    ("table", "record", "frame", "expected"),
    [
        ("spot3", 0, "inertial", (7199.440, 0.00112619, 98.7403, np.degrees(-0.995695), 48.865, 2213.577)),
        ("kompsat1", -1, "earth-fixed", (7067.738, 0.001166, 98.1810, 133.860, 96.60, 582.084)),
    ],
)
def test_the_papers_tables(satcli, table, record, frame, expected):
    result = satcli("fit-orbit", "--ephemeris", real(f"paper_tables/{table}*"), "--json", "--plot", "p.png")
    elements = result.report["elements"]
    print(table, elements[record])
    assert (result.report["velocity_frame"], result.err) == (frame, "")
    assert [entry["time"] for entry in elements] == sorted(entry["time"] for entry in elements)
    found = [
        elements[record][key] for key in ("a_km", "e", "i_deg", "node_lon_deg", "arg_perigee_deg", "time_from_node_s")
    ]
    assert (np.abs(np.subtract(found, expected)) < [6e-4, 6e-7, 6e-5, 6e-4, 6e-3, 6e-4]).all()


def test_the_flag_overrides_the_frame_with_a_warning(satcli):
    result = satcli(
        "fit-orbit", "--ephemeris", real("paper_tables/kompsat1*"), "--velocity-frame", "inertial", "--json"
    )
    assert result.report["elements"][-1]["a_km"] == pytest.approx(7231.8, abs=0.1)
    assert "show them to be earth-fixed" in result.err


@pytest.mark.parametrize("inertial", [False, True])
def test_clean_sparse_records_are_followed_exactly(satcli, inertial):
    t = np.arange(-240, 361, 60)
    state = FLIGHT.state(t)
    state[3:] += inertial * np.cross(SPIN, state[:3].T).T
    write_ephemeris(t, state / 1000, "km")
    write_attitude()
    report = fit(satcli, "--at-row", 1024, "--plot", "p.svg").report
    assert (report["representation"], report["velocity_frame"]) == ("exact", "inertial" if inertial else "earth-fixed")
    assert report["at_rows"][0]["time"] == "2026-03-20T02:00:21Z"
    assert report["centre"]["sub_lon_deg"] == pytest.approx(FLIGHT.lon_deg, abs=1e-4)
    assert error_px() < 0.002


def test_a_long_pass_closes_everywhere_and_is_not_extrapolated(satcli):
    folder = real("kompsat1_pass")
    tables = ["--ephemeris", folder / "left_ephemeris.csv", "--attitude", folder / "left_attitude.csv"]
    result = satcli(
        "fit-orbit", *tables, *SENSOR, "--first-line-time", "2001-11-27T02:05:39.509Z", "-o", "left.json", "--json"
    )
    assert (result.report["representation"], result.err, open_scene("left.json").name) == ("smooth", "", "left")
    model = open_scene("left.json").model
    col, row = np.meshgrid(np.linspace(-0.5, 2591.5, 5), np.arange(117760.0))
    worst = np.hypot(*(np.stack(model.project(*model.locate(col, row, 900), 900)) - (col, row))).max()
    print(f"closure: {worst:.1e} px")
    assert worst < 1e-3
    assert np.isnan(model.locate(100, [-1000, 119000])).all()
    assert np.isnan(model.project(126, 45)).all()


def test_a_dirty_noisy_log_is_cleaned_and_smoothed(satcli):
    rng = np.random.default_rng(1)
    t = np.delete(np.arange(-5, 121.0), range(30, 42))
    state = FLIGHT.state(t) + rng.normal(0, [[5]] * 3 + [[0.05]] * 3, (6, len(t)))
    state[0, 60] += 900
    state[1, 80:83] -= 300
    state[4, 20] += 9
    state[:, 100] = 0
    order = rng.permutation([*range(len(t)), 3, 4])
    write_ephemeris(t[order], state[:, order] / 1000, "m")
    write_attitude()
    result = fit(satcli)
    assert (result.report["duplicates"], len(result.report["gaps"])) == (2, 1)
    assert [parse_time(time) for time in result.report["outliers"]] == FLIGHT.times_ns(
        t[[20, 60, 80, 81, 82, 100]]
    ).tolist()
    assert "labelled m but are in km" in result.err
    assert result.report["residuals"]["position_rms_m"] == pytest.approx(5 * 3**0.5, rel=0.15)
    assert error_px() < 0.2


def test_positions_alone_and_two_records_are_enough(satcli):
    write_attitude()
    write_ephemeris(t := np.arange(-20, 140, 5.0), FLIGHT.state(t)[:3])
    fit(satcli)
    assert error_px() < 0.01
    write_ephemeris([-1, 60, 120], FLIGHT.state([-1, 60, 120]))
    fit(satcli)
    assert error_px() < 0.01


def test_the_papers_series_and_its_degrees(satcli):
    write_ephemeris(t := np.arange(-5, 121.0), FLIGHT.state(t))
    write_attitude()
    fit(satcli, "--orbit", "series")
    assert 1e-4 < error_px() < 0.1
    report = fit(satcli, "--orbit", "series", "--degree", "3", "--degree", "node=0").report
    assert [len(report["series"]["coefficients"][name]) for name in ("a", "node")] == [4, 1]
    assert error_px() > 100


def test_attitude_as_degrees_rates_and_quaternions(satcli):
    write_ephemeris(t := np.arange(-5, 121.0), FLIGHT.state(t))
    t = write_attitude()
    start = np.degrees(FLIGHT.angles(np.array([-1.25])))[:, 0]
    quaternions = FLIGHT.to_ecef(t).as_quat().T * np.resize([1, -1, -1], len(t))
    forms = [
        (("roll_deg", "pitch_deg", "yaw_deg"), np.degrees(FLIGHT.angles(t)), []),
        (
            ("roll_rate_rad_s", "pitch_rate_rad_s", "yaw_rate_rad_s"),
            np.gradient(FLIGHT.angles(t), t, axis=1),
            ["--start-attitude-deg", *start],
        ),
        (("qx", "qy", "qz", "qw"), quaternions, []),
        (("q1", "q2", "q3", "q4"), quaternions, []),
    ]
    for names, values, options in forms:
        write_attitude(**dict(zip(names, values, strict=True)))
        fit(satcli, *options)
        assert error_px() < 0.005
    write_attitude(roll=t, pitch=t, yaw=t)
    assert "no unit" in fit(satcli, status=3).err


def test_jitter_is_kept_and_the_rpc_says_what_it_misses(satcli):
    flight = Flight(jitter_rad=2e-5)
    write_ephemeris(t := np.arange(-5, 121.0), flight.state(t))
    write_attitude(flight)
    fit(satcli, "--rows", 20000)
    assert error_px(flight, PIXELS * [[1], [0.15]]) < 0.01
    result = satcli("fit-rpc", "s.json", "--json")
    assert result.report["col_rms_px"] == pytest.approx(2e-5 / 2**0.5 * 1.045 / 10e-6, rel=0.05)
    assert "misses the model by 1.4" in result.err


def test_a_camera_file_with_tilt_and_look_angles(satcli):
    write_ephemeris(t := np.arange(-5, 121.0), FLIGHT.state(t))
    write_attitude()
    edge_deg = np.degrees(np.arctan(1295.5 * 10e-6 / 1.045))
    Path("camera.toml").write_text(
        f"cols = 2592\nline_period_s = {1 / 1024}\nlook_angles_deg = [[0, 0, {-edge_deg}], [2591, 0, {edge_deg}]]\n"
    )
    fit(satcli, "--sensor", "camera.toml")
    assert error_px() < 0.002
    Path("a.csv").write_text(as_csv(time=FLIGHT.stamps([-1, 120]), roll_deg=[12, 12], pitch_deg=[0, 0], yaw_deg=[0, 0]))
    fit(satcli)
    rolled = open_scene("s.json").model.locate(*PIXELS)
    fit(satcli, "--attitude", "none", "--tilt-deg", 12)
    assert rms_distance(open_scene("s.json").model.project(*rolled), PIXELS) < 1e-4
    fit(
        satcli,
        "--attitude",
        "none",
        "--tilt-deg",
        12,
        "--stored-from",
        "lower-right",
        "--first-line-time",
        FLIGHT.stamps([(FLIGHT.rows - 1) // 128 / 8])[0],
    )
    assert (
        rms_distance(open_scene("s.json").model.project(*rolled), [[2591], [(FLIGHT.rows - 1) // 128 * 128]] - PIXELS)
        < 1e-3
    )


def test_an_hdf_image_with_day_and_second_times(satcli):
    with h5py.File("eoc.h5", "w") as file:
        row, col = np.mgrid[:300, :2592]
        file["EOC"] = np.rint(128 + 60 * np.sin(col / 9) + 60 * np.sin(row / 9)).astype("u1")
    options = ["--ephemeris", real("paper_tables/kompsat1*"), "--sensor", "kompsat1-eoc", "--attitude", "none"]
    assert satcli("fit-orbit", "eoc.h5", *options, "--first-line-time", "18317 6756.5").out == "eoc.fit-orbit.json\n"
    assert satcli("info", "eoc.fit-orbit.json", "--json").report["gsd_col_m"] == pytest.approx(6.6, abs=0.1)
    satcli("fit-rpc", "eoc.fit-orbit.json", "-o", "sub/eoc.vrt")
    warp = [
        "-rpc",
        "-to",
        "RPC_HEIGHT=0",
        "-et",
        0,
        "-r",
        "cubic",
        "-t_srs",
        "EPSG:32652",
        "-tr",
        6,
        6,
        "-dstnodata",
        0,
    ]
    gdal_tool("gdalwarp", *warp, "sub/eoc.vrt", "gdal.tif")
    satcli("rectify", "sub/eoc.vrt", "--like", "gdal.tif", "--height", 0, "-o", "ours.tif")
    differences = read_tif("ours.tif", masked=True).astype(float) - read_tif("gdal.tif", masked=True)
    assert differences.count() > 800_000
    assert np.abs(differences).mean() < 0.4  # a tenth of a pixel would give more


def test_a_tle_stands_in_for_the_ephemeris(satcli):
    # Vallado's first test case, whose TEME position at the epoch is (7022.465, -1400.083, 0.040) km.
    Path("v.tle").write_text(
        "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753\n"
        "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667\n"
    )
    options = ["--sensor", "spot-hrv-pan", "--attitude", "none", "--first-line-time", "2000-06-27T18:50:19.733568Z"]
    found = satcli("fit-orbit", "--tle", "v.tle", *options, "--at-row", 0, "--json").report["at_rows"][0]
    sidereal_deg = 280.46061837 + 360.98564736629 * (179.78495062 - 1.5)
    assert found["sub_lon_deg"] == pytest.approx(
        (np.degrees(np.arctan2(-1400.083, 7022.465)) - sidereal_deg + 180) % 360 - 180, abs=1e-4
    )
    assert found["altitude_km"] == pytest.approx(np.hypot(7022.465, 1400.083) - 6378.137, abs=0.002)
    Path("iss.txt").write_text(ISS)
    assert satcli("fit-orbit", "--ephemeris", "iss.txt", "--json").report["elements"][0]["i_deg"] == pytest.approx(
        51.64, abs=0.05
    )
    Path("iss.txt").write_text(ISS.replace("51.6416", "51.6417"))
    assert "checksum" in satcli("fit-orbit", "--tle", "iss.txt", status=3).err


def test_unusable_telemetry_is_refused(satcli):
    write_attitude()
    write_ephemeris(t := np.arange(-5, 60.0), FLIGHT.state(t))
    assert "orbit telemetry does not cover the image" in fit(satcli, status=3).err
    state = FLIGHT.state(t := np.arange(-5, 121.0))
    write_ephemeris(t, state)
    write_attitude(Flight(seconds=50))
    assert "attitude telemetry does not cover the image" in fit(satcli, status=3).err
    turn = np.exp(1j * SPIN[2] * t)
    position = (state[0] + 1j * state[1]) * turn
    velocity = (state[3] + 1j * state[4]) * turn + 1j * SPIN[2] * position
    write_ephemeris(t, [position.real, position.imag, state[2], velocity.real, velocity.imag, state[5]])
    assert "inertial axes" in fit(satcli, status=3).err


@pytest.mark.parametrize(
    "text",
    [
        "2000-02-25T01:52:38.25Z", "2000-02-25 01:52:38,25", "2000/02/25 1:52:38.25 UTC", "18317 6758.25", "1831706758.25",
        "20000225015238.25", "2000-056T01:52:38.25", "2000-02-25T10:52:38.25+09:00", "25 Feb 2000 01:52:38.250",
        "25.02.2000 01:52:38.25", "2/25/2000 1:52:38.25 AM", "2000년 2월 25일 01:52:38.25", "@951443558.25",
        "2000-02-25 10:52:38.25 UTC+9", "2000. 2. 25. 오전 10:52:38.25 KST",
    ],
)  # fmt: skip
def test_time_spellings(text):
    assert format_time(to_datetime(parse_time(text))) == "2000-02-25T01:52:38.250Z"


@pytest.mark.parametrize(
    "text", ["01/02/2000 10:00:00", "52:38.3", "2000-02-25", "36581.078", "2000-02-25 01:52 CST", ""]
)
def test_unclear_times_are_refused(text):
    with pytest.raises(ValueError, match="write it like"):
        parse_time(text)


@pytest.mark.parametrize("file", ["pleiades_oman/*", "pleiades_haiti_pan/DIM*", "spot123_izmit/SPOT2.DIM"])
def test_a_fitted_rpc_follows_a_smooth_model_in_gdal(satcli, file):
    satcli("fit-orbit", real(f"pushbroom/{file}"), *(["--attitude", "none"] if "spot" in file else []), "-o", "s.json")
    report = satcli("fit-rpc", "s.json", "-o", "s.vrt", "--json").report
    model, rng = open_scene("s.json").model, np.random.default_rng(0)
    pixel, height = rng.uniform(0, np.reshape(model.size, (2, 1)) - 1, (2, 500)), rng.uniform(0, 4000, 500)
    error = rms_distance(gdal_project("s.vrt", *model.locate(*pixel, height), height), pixel)
    print(f"fit-rpc {file}: {error:.5f} px in GDAL, reported {report['rms_px']:.5f}")
    assert error < 0.0003
    assert error == pytest.approx(report["rms_px"], rel=0.3, abs=1e-5)


@pytest.mark.parametrize("name", ["a.RPB", "a_RPC.TXT"])
def test_rpc_text_files_work_beside_an_image(satcli, name):
    model = rpc(179.999, -16.6).with_values({"col_offset_px": 7.0, "row_per_col": 1e-3})
    write_sidecar("s.json", model_to_plain(model))
    satcli("fit-rpc", "s.json", "-o", name)
    write_tif("a.tif", np.ones((4, 4), "u1"))
    pixel = np.array([[100, 1900.0], [1500, 300.0]])
    assert np.abs(gdal_project("a.tif", *model.locate(*pixel, 400), [400, 400]) - pixel).max() < 0.005
    assert np.abs(open_scene("a.tif").model.project(*model.locate(*pixel, 400), 400) - pixel).max() < 0.005


def test_a_full_disk_fits_no_rpc(satcli):
    assert "cannot describe" in satcli("fit-rpc", SAMPLES / "disk.tif", "--max-error", 1, status=4).err


def test_intersection_of_mixed_models_has_honest_standard_deviations(satcli):
    rng, count = np.random.default_rng(0), 600
    write_ephemeris(t := np.arange(-5, 121.0), FLIGHT.state(t))
    write_attitude()
    fit(satcli)
    models = {"s": open_scene("s.json").model}
    lon, lat = models["s"].locate(1300, 60000, 300)
    models |= {"r": rpc(lon, lat), "twin": rpc(lon, lat)}
    for name in ("r", "twin"):
        write_sidecar(f"{name}.json", model_to_plain(models[name]))
    ground = np.stack(
        [lon + rng.uniform(-0.01, 0.01, count), lat + rng.uniform(-0.01, 0.01, count), rng.uniform(0, 700, count)]
    )
    col, row = np.hstack([models[name].project(*ground) for name in "sr"]) + rng.normal(0, 0.3, (2, 2 * count))
    truth = dict(zip(("lon", "lat", "height"), np.tile(ground, 2), strict=True))
    table = as_csv(id=[*range(count)] * 2, image=np.repeat(["s", "r"], count), col=col, row=row, **truth)
    table += "lone,s,5,5,,,\nweak,r,5,5,,,\nweak,twin,5,5,,,\n"
    result = satcli(
        "intersect", "s.json", "r.json", "twin.json", "--sigma-px", 0.3, "-o", "g.csv", "--json", stdin=table
    )
    text, check = Path("g.csv").read_text(), result.report["check"]
    for axis in ("east", "north", "up"):
        assert np.nanmedian(columns_of(text, f"sigma_{axis}_m")) == pytest.approx(check[f"rmse_{axis}_m"], rel=0.1)
    assert np.linalg.norm([check[f"rmse_{axis}_m"] for axis in "xyz"]) == pytest.approx(check["rmse_m"])
    assert [(row["id"], row["flag"], row["lon"]) for row in rows_of(text)[-2:]] == [
        ("lone", "one-ray", ""),
        ("weak", "near-parallel", ""),
    ]
    assert (
        "scenes are s, r" in satcli("intersect", "s.json", "r.json", stdin="id,image,col,row\n1,x,1,1\n", status=3).err
    )


@pytest.mark.parametrize(("file", "limit_px"), [("*/SPOT1.DIM", 0.09), ("*/SPOT3.DIM", 0.09), ("wv2*/*1.xml", 0.12)])
def test_attitude_jitter_limits_a_fitted_rpc(satcli, file, limit_px):
    report = satcli("fit-rpc", real(f"pushbroom/{file}"), "--json").report
    print(f"fit-rpc {file}: {report['rms_px']:.3f} px RMS, {report['max_px']:.3f} at worst")
    assert 0.01 < report["rms_px"] < limit_px
