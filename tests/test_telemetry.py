"""fit-orbit on logs as missions keep them: frames, clocks, forms of file, and the readings of quaternions."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from flights import TO_GEODETIC
from logged_passes import CAMERA, SECONDS, Pass
from support import as_csv, columns_of, real
from test_orbit import ISS

import satcli as library
from satcli.earth.geoid import egm96
from satcli.earth.time_scales import to_utc_ns
from satcli.errors import SatcliError
from satcli.io.tables.logs.statements import frames_stated, scale_stated, sense_stated
from satcli.io.tables.times import parse_time
from satcli.orbit.coriolis import axes_shown
from satcli.orbit.dropouts import dropouts
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.frames import to_earth_fixed

PASS = Pass()
UNIX_S = PASS.times(SECONDS).astype(int) / 1e3
GPS_S = UNIX_S - 315_964_800 + 18
OPS_SAT = """0 OPS-SAT
1 44878U 19092F   20354.75269410  .00001586  00000-0  85930-4 0  9999
2 44878  97.4684 174.9776 0015442  75.5545 284.7400 15.15958686 55604
"""


@pytest.fixture
def fit(satcli):
    """Fit e.csv and a.csv, which start as the pass's plain Earth-fixed tables."""
    Path("c.toml").write_text(CAMERA)
    PASS.write("e.csv", PASS.positions())
    PASS.write("a.csv", PASS.quaternions())

    def call(*options, status=0):
        tables = ["--ephemeris", "e.csv", "--attitude", "a.csv", "--sensor", "c.toml"]
        time = ["--first-line-time", PASS.start + "Z"]
        return satcli("fit-orbit", *tables, *time, *options, "-o", "s.json", "--overwrite", "--json", status=status)

    return call


def error_m():
    return PASS.error_m(library.open_scene("s.json").model)


def read_rightly(result, limit_m=0.1):
    """Require a silent run and the true ground, and return how the logs were read."""
    assert result.err == ""
    assert error_m() < limit_m
    return result.report["reading"]


@pytest.mark.parametrize(
    ("frame", "position_km"),
    [("teme", (5094.18016210, 6127.64465950, 6380.34453270)), ("j2000", (5102.508958, 6123.011401, 6378.136928))],
)
def test_vallados_vector_turns_onto_earth_fixed_axes(frame, position_km):
    """Vallado's worked example of the reduction. The answer is the one before polar motion."""
    turn = to_earth_fixed(frame, np.array([parse_time("2004-04-06T07:51:28.386009Z")]), -0.4399619)[..., 0]
    assert turn @ position_km == pytest.approx((-1033.4750313, 7901.3055856, 6380.3445328), abs=1e-3)


@pytest.mark.parametrize(
    ("scale", "reading", "utc"),
    [
        ("gps", "2017-01-01T00:00:16", "2016-12-31T23:59:59"),
        ("gps", "2017-01-01T00:00:18", "2017-01-01T00:00:00"),
        ("tai", "2004-04-06T07:52:00", "2004-04-06T07:51:28"),
        ("tt", "2004-04-06T07:52:32.184", "2004-04-06T07:51:28"),
    ],
)
def test_time_scales_follow_the_leap_seconds(scale, reading, utc):
    assert to_utc_ns(parse_time(reading), scale) == parse_time(utc)


@pytest.mark.parametrize("velocity", [True, False])
@pytest.mark.parametrize(("frame", "limit_m"), [("teme", 0.1), ("j2000", 12)])
def test_inertial_positions_need_their_frames_name(fit, frame, limit_m, velocity):
    columns = PASS.positions(frame=frame, velocity=velocity)
    PASS.write("e.csv", columns)
    assert "give --ephemeris-frame teme or j2000" in fit(status=3).err
    assert "not earth-fixed" in fit("--ephemeris-frame", "earth-fixed", status=3).err
    assert read_rightly(fit("--ephemeris-frame", frame), limit_m)["ephemeris"]["axes_shown"] == "inertial"
    PASS.write("e.csv", columns, top=f"# Reference frame: {frame.upper()}\n")
    assert read_rightly(fit(), limit_m)["ephemeris"]["frame_from"] == "file"


def test_the_flag_the_file_and_the_motion_are_compared(fit):
    assert "give --ephemeris-frame earth-fixed" in fit("--ephemeris-frame", "teme", status=3).err
    PASS.write("e.csv", PASS.positions(), top="# Converted from TEME to ECEF\n")
    read_rightly(fit())
    PASS.write("e.csv", PASS.positions(), top="# frame: TEME\n")
    assert "names teme, but moves as on Earth-fixed axes" in fit().err
    assert error_m() < 0.1
    PASS.write("e.csv", PASS.positions(frame="teme"), top="# frame: J2000\n")
    assert "states j2000, but is read as teme" in fit("--ephemeris-frame", "teme").err
    assert error_m() < 0.1
    for top, cause in {"ITRF2014": "although it says Earth-fixed", "TrueOfDate": "frame TOD", "ECI": "which"}.items():
        PASS.write("e.csv", PASS.positions(frame="teme"), top=f"# frame: {top}\n")
        assert cause in fit(status=3).err
    x, y, z = PASS.state(SECONDS)[:3]
    PASS.write("e.csv", {"x_m": y, "y_m": x, "z_m": z})
    assert "do not move as a free satellite's" in fit("--attitude", "none").err


def test_a_log_too_poor_to_show_its_axes_is_not_vouched_for(fit):
    t = np.arange(-1, 12.0)
    PASS.write("e.csv", PASS.positions(t, velocity=False, noise=np.random.default_rng(0).normal(0, 30, (6, 13))), t)
    assert "too short or too noisy" in fit("--attitude", "none").err
    result = fit("--attitude", "none", "--ephemeris-frame", "earth-fixed")
    assert (result.err, result.report["reading"]["ephemeris"]["axes_shown"]) == ("", "either")


def test_the_coriolis_test_is_never_wrong_and_mostly_decides():
    decided = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        flight = Pass.drawn(rng)
        for count, step_s in ((6, 1), (14, 1), (200, 0.05), (60, 1), (8, 60)):
            for frame, kind in (("earth-fixed", "earth-fixed"), ("teme", "inertial")):
                t = (np.arange(count) - count // 2) * step_s
                noise = rng.normal(0, rng.choice([0.01, 3, 30]), (6, count)) * np.repeat([1, 0.01], 3)[:, None]
                state = flight.state(t, frame) + (np.cumsum(noise, axis=1) / count**0.5 if seed % 3 == 0 else noise)
                times_ns = flight.times(t).astype("M8[ns]").astype(int)
                shown = axes_shown(Ephemeris(times_ns, state[:3], state[3:] * (1 if seed % 2 else np.nan)))
                assert shown in (kind, "either")
                decided += [shown == kind] if count * step_s >= 60 else []
    assert all(decided)


def test_ut1_turns_the_earth(fit):
    PASS.write("e.csv", PASS.positions(frame="teme"), top="# TEME\n")
    lon_deg = [fit("--attitude", "none", "--ut1-utc-s", s).report["centre"]["sub_lon_deg"] for s in (0, 0.5)]
    assert lon_deg[1] - lon_deg[0] == pytest.approx(-0.5 * 360.985647 / 86400, rel=1e-4)


CLOCKS = {
    "week": ("", {"GPS Week": (GPS_S // 604800).astype(int), "TOW (s)": GPS_S % 604800}, "gps"),
    "rolled-over week": ("", {"week": (GPS_S // 604800 % 1024).astype(int), "seconds": GPS_S % 604800}, "gps"),
    "GPS seconds": ("", {"time": GPS_S}, "gps"),
    "named GPS seconds": ("", {"gps_seconds": GPS_S}, "gps"),
    "Unix": ("", {"timestamp": UNIX_S}, "utc"),
    "Unix ms": ("", {"time": (UNIX_S * 1000).astype(int)}, "utc"),
    "Unix ns": ("", {"unix_time_ns": UNIX_S.astype(int) * 10**9}, "utc"),
    "noted GPS": ("# Time system: GPS\n", {"time": PASS.times(SECONDS, 18)}, "gps"),
    "named TAI": ("", {"Time (TAI)": PASS.times(SECONDS, 37)}, "tai"),
    "noted TT": ("Orbit log; times are in TT\n", {"epoch": PASS.times(SECONDS, 69.184)}, "tt"),
}


@pytest.mark.parametrize(("top", "clock", "scale"), CLOCKS.values(), ids=CLOCKS)
def test_clocks(fit, top, clock, scale):
    Path("e.csv").write_text(top + as_csv(**clock, **PASS.positions()))
    assert read_rightly(fit())["ephemeris"]["time_scale"] == scale


def test_which_times_the_time_scale_is_for(fit):
    on_gps = {"time": PASS.times(SECONDS, 18)}
    Path("e.csv").write_text(as_csv(**on_gps, **PASS.positions()))
    Path("a.csv").write_text(as_csv(**on_gps, **PASS.quaternions()))
    assert "if its clock is not on UTC, give --time-scale" in fit(status=3).err
    read_rightly(fit("--time-scale", "gps"))
    reading = read_rightly(fit("--time-scale", "gps", "--first-line-time", PASS.times(0, 18)))
    assert reading["image_time"]["utc"] == PASS.start + "Z"
    read_rightly(fit("--time-scale", "gps", "--first-line-time", GPS_S[10]))

    Path("e.csv").write_text("# Time system: GPS\n" + as_csv(**on_gps, **PASS.positions()))
    Path("a.csv").write_text(as_csv(time=PASS.times(SECONDS), **PASS.quaternions()))
    assert "a.csv: states no time scale" in fit().err
    PASS.write("a.csv", PASS.quaternions())
    assert "--first-line-time has no zone" in fit("--first-line-time", PASS.start).err
    assert error_m() < 0.1
    assert "states gps, but is read as tai" in fit("--time-scale", "tai", "--attitude", "none", "--rows", 5).err
    PASS.write("e.csv", PASS.positions(), top="TIME_SYSTEM = TDB\n")
    assert "in TDB" in fit(status=3).err


@pytest.mark.parametrize(
    ("note", "frames", "scale"),
    [
        ("Satellite-Sat1:  Fixed Position & Velocity", {"earth-fixed"}, None),
        ("Satellite-Sat1:  TEMEOfDate Position & Velocity", {"teme"}, None),
        ("# ECI (EME2000), time: TAI", {"j2000"}, "tai"),
        ("# time is in seconds since J2000", set(), None),
        ("# Position in ECEF; quaternion body to J2000", {"earth-fixed"}, None),
        ("# From the GPS receiver, with inertial velocities; a fixed step", set(), None),
        ("Time system,GPS,,", set(), "gps"),
        ("# GPS time", set(), "gps"),
    ],
)
def test_what_a_note_states(note, frames, scale):
    assert (frames_stated([note], "position"), scale_stated([note])) == (frames, scale)


@pytest.mark.parametrize(
    ("note", "sense"),
    [("# body to ECEF", "body-to-frame"), ("# J2000->body", "frame-to-body"), ("q_eci2body_w", "frame-to-body")],
)
def test_a_stated_sense(note, sense):
    assert sense_stated([note]) == sense


def test_latitude_longitude_and_height(fit):
    lon, lat, height = TO_GEODETIC.transform(*PASS.state(SECONDS)[:3])
    sea_level = height - egm96().at(lon, lat)
    for heights in ({"alt": height}, {"alt": height / 1e3}, {"GPS Altitude MSL (ft)": sea_level / 0.3048}):
        PASS.write("e.csv", {"Latitude": lat, "Longitude": lon} | heights)
        assert read_rightly(fit())["ephemeris"]["form"] == "latitude and longitude"
    PASS.write("e.csv", {"lat": lat, "lon": lon})
    assert "no height" in fit(status=3).err


def test_an_stk_report_of_fixed_widths(fit):
    names = ["Time (UTCG)", *(f"{axis} (km)" for axis in "xyz"), *(f"v{axis} (km/sec)" for axis in "xyz")]
    times = [f"{time:%d %b %Y %H:%M:%S}.000" for time in PASS.times(SECONDS).tolist()]
    rows = [
        [time, *(f"{km:.6f}" for km in state)]
        for time, state in zip(times, PASS.state(SECONDS, "j2000").T / 1e3, strict=True)
    ]
    lines = ["    ".join(cell.rjust(24) for cell in row) for row in (names, ["-" * 24] * 7, *rows)]
    top = " " * 90 + "20 May 2024 10:00:00\nSatellite-Cube:  J2000 Position & Velocity\n\n\n"
    Path("e.csv").write_text(top + "\n".join(lines) + "\n")
    assert read_rightly(fit(), 12)["ephemeris"]["frame"] == "j2000"


def test_an_oem_of_several_segments_and_objects(fit):
    def segment(name, t, flight=PASS):
        keys = f"OBJECT_NAME = {name}\nCENTER_NAME = EARTH\nREF_FRAME = TEME\nTIME_SYSTEM = TAI\n"
        states = zip(flight.times(t, 37), flight.state(t, "teme").T / 1e3, strict=True)
        records = "".join(f"{time} {' '.join(map(str, state))} 0 0 0\n" for time, state in states)
        return f"META_START\n{keys}META_STOP\nCOMMENT From J2000\n\n{records}COVARIANCE_START\n1e-3\nCOVARIANCE_STOP\n"

    text = "CCSDS_OEM_VERS = 2.0\n" + segment("CUBE-1", SECONDS[:15]) + segment("CUBE-1", SECONDS[14:])
    Path("e.csv").write_text(text)
    assert read_rightly(fit())["ephemeris"]["form"] == "CCSDS OEM"
    Path("e.csv").write_text(text + segment("CUBE-10", SECONDS, Pass(height_m=6e5)))
    assert "pick one with --satellite" in fit(status=3).err
    read_rightly(fit("--satellite", "cube 1"))
    Path("e.csv").write_text(text.replace("EARTH", "MOON"))
    assert "MOON" in fit(status=3).err


def test_one_table_of_position_and_attitude(fit):
    t = np.arange(100) * 0.1
    quaternions = PASS.quaternions(t, "teme", "scalar-first").values()
    columns = {"timestamp": PASS.times(t).astype(int) / 1e3, "frame index": range(100)}
    columns |= {f"eci {axis} [m]": values.round() for axis, values in zip("xyz", PASS.state(t, "teme"), strict=False)}
    columns |= dict(zip(("q_eta", "q_e1", "q_e2", "q_e3"), quaternions, strict=True))
    Path("e.csv").write_text(as_csv(**columns))
    assert "--ephemeris-frame teme or j2000" in fit("--attitude", "e.csv", status=3).err
    result = fit("--attitude", "e.csv", "--ephemeris-frame", "teme", "--first-line-time", columns["timestamp"][0])
    assert read_rightly(result, 1)["attitude"]["frame"] == "teme"

    book = openpyxl.Workbook()
    for row in (["Frame", "TEME"], list(columns), *zip(*columns.values(), strict=True)):
        book.active.append(row)
    book.save("log.xlsx")
    read_rightly(fit("--ephemeris", "log.xlsx", "--attitude", "log.xlsx"), 1)


def test_a_log_in_two_frames_is_read_in_one(fit):
    columns = {f"eci_{name}": values for name, values in PASS.positions(frame="teme").items()}
    columns |= {f"ecef_{name}": values for name, values in PASS.positions(velocity=False).items()}
    PASS.write("e.csv", columns)
    assert read_rightly(fit())["ephemeris"]["frame"] == "earth-fixed"
    assert read_rightly(fit("--ephemeris-frame", "teme"))["ephemeris"]["frame"] == "teme"


def test_a_tle_is_picked_from_a_list(satcli):
    Path("all.txt").write_text(ISS + OPS_SAT)
    assert "pick one with --satellite" in satcli("fit-orbit", "--tle", "all.txt", status=3).err
    for wanted, i_deg in (("iss", 51.64), ("OPS SAT", 97.47), ("044878", 97.47)):
        report = satcli("fit-orbit", "--tle", "all.txt", "--satellite", wanted, "--json").report
        assert report["centre"]["i_deg"] == pytest.approx(i_deg, abs=0.05)
    assert "did you mean 'ops-sat'" in satcli("fit-orbit", "--tle", "all.txt", "--satellite", "opsat", status=3).err


@pytest.mark.parametrize("sense", ["body-to-frame", "frame-to-body"])
@pytest.mark.parametrize("order", ["scalar-first", "scalar-last"])
def test_order_and_sense_are_detected(fit, order, sense):
    PASS.write("a.csv", PASS.quaternions(SECONDS, "earth-fixed", order, sense))
    result = fit()
    reading = read_rightly(result)["attitude"]
    assert (reading["quaternion_order"], reading["quaternion_sense"], reading["frame_from"]) == (
        order,
        sense,
        "detected",
    )
    off_nadir_deg = np.degrees(np.arccos(np.cos(np.radians(21)) * np.cos(np.radians(4))))
    assert (result.report["off_nadir_deg"], result.report["off_track_deg"]) == pytest.approx(
        (off_nadir_deg, 0.2), abs=1e-4
    )
    PASS.write("a.csv", PASS.quaternions(SECONDS, "j2000", order, sense))
    assert "give --attitude-frame teme or j2000" in fit(status=3).err
    read_rightly(fit("--attitude-frame", "j2000"), 2)


def test_the_sense_on_orbit_axes_is_left_to_custom_with_a_warning(fit):
    PASS.write("a.csv", PASS.quaternions(frame="orbit"))
    result = fit()
    assert "--quaternion-sense body-to-frame" in result.err
    assert result.report["reading"]["attitude"]["quaternion_sense_from"] == "default"
    assert error_m() < 0.1
    read_rightly(fit("--quaternion-sense", "body-to-frame"))
    PASS.write("a.csv", PASS.quaternions(frame="orbit", sense="frame-to-body"), top="# LVLH to body, scalar last\n")
    assert read_rightly(fit())["attitude"]["quaternion_sense_from"] == "file"


def test_mislabelled_quaternions_name_the_way_out(fit):
    PASS.write("a.csv", dict(zip(("qw", "qx", "qy", "qz"), PASS.quaternions().values(), strict=True)))
    assert "much more plausible with --quaternion-order scalar-last" in fit().err
    assert "states scalar-first, but is read as scalar-last" in fit("--quaternion-order", "scalar-last").err
    assert error_m() < 0.1


def test_angles_on_inertial_axes_and_a_camera_that_sees_no_ground(fit):
    angles = PASS.attitude(SECONDS, "teme").as_euler("XYZ", degrees=True).T
    PASS.write("a.csv", dict(zip(("roll_deg", "pitch_deg", "yaw_deg"), angles, strict=True)))
    read_rightly(fit("--attitude-frame", "teme"))
    assert "sees no ground" in fit("--attitude", "none", "--tilt-deg", 80, status=4).err
    assert "describes a table" in fit("--attitude", "none", "--attitude-frame", "teme", status=2).err


def test_on_random_passes_nothing_wrong_is_silent_and_nothing_stated_rightly_is_doubted(satcli):
    Path("c.toml").write_text(CAMERA)
    detected = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        flight, noise_rad = Pass.drawn(rng), rng.choice([1e-6, 3e-5, 3e-4])
        truth = {
            "attitude_frame": ["earth-fixed", "teme", "earth-fixed", "j2000", "earth-fixed", "orbit"][seed % 6],
            "quaternion_order": str(rng.choice(["scalar-first", "scalar-last"])),
            "quaternion_sense": str(rng.choice(["body-to-frame", "frame-to-body"])),
        }
        flight.write(
            "e.csv", flight.positions(velocity=seed % 2, noise=rng.normal(0, [[1]] * 3 + [[0.01]] * 3, (6, 31)))
        )
        flight.write("a.csv", flight.quaternions(SECONDS, *truth.values(), rng.normal(0, noise_rad, (31, 3))))
        logs = {"ephemeris": "e.csv", "attitude": "a.csv", "sensor": "c.toml", "first_line_time": flight.start + "Z"}
        stated = library.fit_orbit(**logs, **truth, strict=True).model
        assert flight.error_m(stated) < 10 + 6e6 * noise_rad
        try:
            unaided = library.fit_orbit(**logs, strict=True).model
        except SatcliError:
            unaided = None
        assert unaided in (None, stated)
        detected += [unaided is not None] if truth["attitude_frame"] == "earth-fixed" else []
    assert np.mean(detected) > 0.7


def test_the_attitude_and_every_element_at_a_row(fit):
    point = fit("--at-row", 50, "--plot", "p.png").report["at_rows"][0]
    assert [point[key] for key in ("roll_deg", "pitch_deg", "yaw_deg")] == pytest.approx(PASS.angles_deg, abs=1e-5)
    position, velocity = np.split(PASS.state(np.array([5.0]), "teme")[:, 0] / 1e3, 2)
    found = [point[key] for key in ("radius_km", "speed_km_s", "radius_dot_velocity_km2_s")]
    assert found == pytest.approx([np.linalg.norm(position), np.linalg.norm(velocity), position @ velocity], abs=2e-3)


def test_the_papers_table_7(satcli):
    options = ["--sensor", "spot-hrv-pan", "--attitude", "none", "--first-line-time", "1995-04-05T02:17:00Z"]
    point = satcli("fit-orbit", "--ephemeris", real("paper_tables/spot3*"), *options, "--at-row", 0, "--json").report
    printed = {
        "radius_km": (7198.36468, 1e-3),
        "speed_km_s": (7.4419, 1e-4),
        "radius_dot_velocity_km2_s": (59.79618, 0.01),
        "eccentric_anomaly_deg": (np.degrees(1.43787919), 0.02),
        "mean_anomaly_deg": (np.degrees(1.43676296), 0.02),
        "time_from_perigee_s": (1390.15813, 0.2),
        "node_to_perigee_s": (823.41813, 0.2),
    }
    for key, (value, tolerance) in printed.items():
        assert point["at_rows"][0][key] == pytest.approx(value, abs=tolerance), key


@pytest.mark.parametrize(
    ("position", "attitude", "way_out"),
    [
        ("ecef", "ecef", []),
        ("ecef", "ecef_inverse", []),
        ("ecef", "ecef_q1_scalar", []),
        ("ecef", "teme", ["--attitude-frame", "teme"]),
        ("teme", "teme", ["--ephemeris-frame", "teme", "--attitude-frame", "teme"]),
    ],
)
def test_hypso_florida_agrees_with_its_mission(satcli, position, attitude, way_out):
    folder = real("cases/smallsat/files/hypso_florida")
    command = ["fit-orbit", folder / "florida.png", "--sensor", folder / "camera.toml", "-o", "s.json", "--json"]
    command += ["--ephemeris", folder / f"position_{position}.csv", "--attitude", folder / f"attitude_{attitude}.csv"]
    command += ["--first-line-time", "2023-01-07T15:24:21.51Z"]
    if way_out:
        assert f"give {way_out[0]} teme or j2000" in satcli(*command, status=3).err
    result = satcli(*command, *way_out)
    col, row, *ground = columns_of((folder / "mission_geolocation.csv").read_text(), "col", "row", "lon", "lat")
    found = library.open_scene("s.json").model.locate(col, row, 0)
    ours, theirs = (np.array(TO_GEODETIC.transform(*place, 0 * col, direction="INVERSE")) for place in (found, ground))
    rms_m = np.sqrt(np.mean(np.sum((ours - theirs) ** 2, axis=0)))
    print(f"HYPSO Florida, {position} and {attitude}: {rms_m:.1f} m RMS")
    assert (result.err, round(result.report["off_nadir_deg"])) == ("", 32)
    assert result.report["off_track_deg"] < 0.1
    assert rms_m < 8


def test_hypsos_own_table_is_read_and_refused_for_its_gap(satcli):
    table = real("cases/smallsat/files/hypso_florida/frametime-pose.csv")
    command = ["fit-orbit", "--ephemeris", table, "--attitude", table, "--sensor", table.with_name("camera.toml")]
    command += ["--first-line-time", "1673105061.51", "--ephemeris-frame", "teme"]
    assert "it has a gap from 2023-01-07T15:24:21.691818Z" in satcli(*command, "--rows", 956, status=3).err
    satcli(*command, "--rows", 5)
    assert library.open_scene("frametime-pose.fit-orbit.json").model.locate(0, 0) == pytest.approx(
        (-82.296394, 27.757711), abs=2e-4
    )


NOON = "--first-line-time 2026-03-20T12:55:43Z"


@pytest.mark.parametrize(
    ("ephemeris", "attitude", "options", "way_out"),
    [
        *(
            (name, "none", "", "")
            for name in ("teme_positions_only.csv", "gps_clock.csv", "gps_week.csv", "gps_seconds.csv")
        ),
        *(
            (name, "none", "", "")
            for name in ("unix_timestamp.csv", "gps_lat_lon_alt.csv", "stk_report.csv", "orbit.oem")
        ),
        ("teme.csv", "none", "", "--ephemeris-frame"),
        ("teme.csv", "none", "--velocity-frame inertial", "--ephemeris-frame"),
        ("ecef.csv", "q_ecef.csv", "", ""),
        ("ecef.csv", "q_inverse.csv", "", ""),
        ("ecef.csv", "q_inertial.csv", "", "--attitude-frame"),
        ("ecef.csv", "q_inertial.csv", "--attitude-frame earth-fixed", "--attitude-frame"),
        ("ecef.csv", "q_inertial.csv", "--attitude-frame orbit", "--attitude-frame"),
        ("ecef_noon.csv", "q_ecef_noon.csv", NOON, ""),
        ("ecef_noon.csv", "q_inertial_noon.csv", NOON, "--attitude-frame"),
    ],
)
def test_one_pass_in_every_convention(satcli, ephemeris, attitude, options, way_out):
    folder = real("cases/unattended/faults")
    command = [
        "fit-orbit",
        "--ephemeris",
        folder / ephemeris,
        "--attitude",
        attitude if attitude == "none" else folder / attitude,
    ]
    command += [
        "--sensor",
        "kompsat1-eoc",
        "--first-line-time",
        "2026-03-20T02:00:20Z",
        *options.split(),
        "-o",
        "s.json",
    ]
    if way_out:
        assert f"{way_out} teme or j2000" in satcli(*command, status=4 if "--attitude-frame " in options else 3).err
    assert satcli(*command, *([way_out, "teme"] if way_out else [])).err == ""
    assert library.open_scene("s.json").model.locate(1296, 0) == pytest.approx((125.9124, 34.37856), abs=3e-5)


def angle_columns(flight=PASS, sequence="XYZ"):
    angles = flight.attitude(SECONDS, "orbit").as_euler(sequence, degrees=True).T
    return {
        f"{name}_deg": angles[sequence.index(axis)] for name, axis in zip(("roll", "pitch", "yaw"), "XYZ", strict=True)
    }


@pytest.mark.parametrize(("note", "sequence"), [("Euler sequence: 3-2-1 (ZYX)", "ZYX"), ("rotation order 213", "YXZ")])
def test_a_stated_euler_sequence_is_used(fit, note, sequence):
    PASS.write("a.csv", angle_columns(sequence=sequence), top=f"# {note}\n")
    read_rightly(fit())
    PASS.write("a.csv", angle_columns(), top="# Euler sequence 3-1-3\n")
    assert "give quaternions" in fit(status=3).err


@pytest.mark.parametrize("fault", ["zero angles", "flagged", "zero quaternion", "frozen"])
def test_attitude_dropouts_are_left_out(fit, fault):
    columns = angle_columns() if fault in ("zero angles", "flagged") else PASS.quaternions()
    for values in columns.values():
        values[9:12] = values[8] if fault == "frozen" else fault == "flagged"
    PASS.write("a.csv", columns | ({"valid": 1 - np.isin(SECONDS, (-1, 0, 1))} if fault == "flagged" else {}))
    assert "3 attitude records near the image" in fit().err
    assert error_m() < 0.1


def test_a_steady_or_rounded_attitude_has_no_dropouts():
    t = np.arange(200.0)
    slew = np.clip(t - 100, 0, 40) * 0.01
    for roll in (0 * t, slew, (1e-5 * t).round(4), np.radians((0.003 * (t - 90)).round(2)), 0.2 + slew):
        assert not dropouts(np.stack([roll, 0 * t, 0 * t])).any()


def test_positions_that_no_orbit_explains_draw_a_warning(fit):
    lon, lat, height = TO_GEODETIC.transform(*PASS.state(SECONDS)[:3])
    PASS.write("a.csv", angle_columns())
    PASS.write("e.csv", {"lon": lon, "lat": lat, "height_m": height / 0.3048})
    assert "do not move as a free satellite's" in fit().err
    PASS.write("e.csv", {name: values[np.arange(len(SECONDS)) // 5 * 5] for name, values in PASS.positions().items()})
    assert "24 ephemeris outliers" in fit().err
    assert error_m() < 0.1


def test_clocks_that_are_stated_in_other_ways(fit):
    PASS.write("a.csv", PASS.quaternions(), top="# Time system: UTC\n")
    Path("e.csv").write_text(
        as_csv(time=PASS.times(SECONDS, 18), **PASS.positions(), time_system=["GPS"] * len(SECONDS))
    )
    read_rightly(fit())
    for late_s in (0, 3):
        PASS.write("e.csv", {"gps_week": GPS_S // 604800, "gps_seconds": GPS_S % 604800 - late_s, **PASS.positions()})
        assert ("+3.00 s from its GPS week" in fit().err) if late_s else read_rightly(fit())
    PASS.write("e.csv", PASS.positions(), top="# Time zone: UTC+01:00\n")
    assert "are in UTC+01:00" in fit(status=3).err
    assert scale_stated(["Time system: GPS (UTC+18 s)", "time zone UTC+00:00"]) == "gps"
