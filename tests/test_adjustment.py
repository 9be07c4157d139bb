"""bundle-adjust and match."""

import json
from pathlib import Path

import numpy as np
import pyproj
import pytest
from example_models import geostationary, rpc
from flights import stereo_survey
from support import SAMPLES, as_csv, columns_of, real, rms_distance, write_sidecar

from satcli import open_scene, open_terrain
from satcli.earth.geoid import egm96
from satcli.scene.sidecar import model_to_plain
from satcli.sensors.telemetry import fit_telemetry

PASS_TIMES = {"left": "2001-11-27T02:05:39.509Z", "right": "2002-11-01T01:46:41.509Z"}
BESSEL = (
    "+proj=tmerc +lat_0=38 +lon_0=127.0028902778 +x_0=200000 +y_0=500000 +ellps=bessel "
    "+towgs84=-115.8,474.99,674.11,1.16,-2.31,-1.63,6.43"
)
PIXEL = np.array([[100, 1900, 1800, 150, 1000, 600.0], [120, 200, 1850, 1700, 900, 1400.0]])
HEIGHT = np.array([100, 200, 300, 400, 500, 250.0])


def first_report(result):
    return json.loads(result.out.splitlines()[0])["report"]


def test_the_kompsat_pass(satcli):
    folder = real("kompsat1_pass")
    for name, time in PASS_TIMES.items():
        tables = ["--ephemeris", folder / f"{name}_ephemeris.csv", "--attitude", folder / f"{name}_attitude.csv"]
        satcli(
            "fit-orbit",
            *tables,
            "--sensor",
            "kompsat1-eoc",
            "--first-line-time",
            time,
            "--rows",
            117760,
            "-o",
            f"{name}.json",
        )
    command = [
        "bundle-adjust",
        "left.json",
        "right.json",
        "--gcps",
        folder / "control.csv",
        "--check",
        folder / "check.csv",
        "--json",
    ]
    result = satcli(*command, "-o", "adjusted/", "--plot", "p.png")
    report, free = first_report(result), satcli(*command, "--no-priors")
    errors, free_errors = (
        [group["rmse_m"] for group in r["check"]["by_distance"]] for r in (report, first_report(free))
    )
    print(f"kompsat1_pass: rejected {report['rejected']}, {np.round(errors, 1)} m; free {np.round(free_errors, 1)} m")
    assert len(report["rejected"]) == 1
    assert errors[0] < 4 and errors[-1] < 20
    assert free_errors[-1] > 100
    assert "strongly correlated" in free.err
    assert report["check"]["before"]["rmse_m"] > 500
    piped = satcli("intersect", "--points", folder / "check.csv", "--json", stdin=result.out).report
    assert piped["check"]["rmse_m"] == pytest.approx(report["check"]["rmse_m"])


@pytest.mark.slow
@pytest.mark.parametrize(("drift_rad_s", "most_overstated"), [(3e-7, 5), (3e-6, 2), (3e-5, 5), (3e-4, 13)])
def test_errors_far_from_the_control_are_predicted_at_any_drift(satcli, drift_rad_s, most_overstated):
    """These drifts are straight. Two seconds of control cannot show that, so the error 135 km on is overstated."""
    rng, found, named = np.random.default_rng(0), [], []
    for _ in range(10):
        telemetries, control, check = stereo_survey(rng, 60, drift_rad_s)
        for name, telemetry in telemetries.items():
            write_sidecar(f"{name}.json", model_to_plain(fit_telemetry(telemetry).model))
        Path("g.csv").write_text(control)
        Path("k.csv").write_text(check)
        report = first_report(
            satcli("bundle-adjust", "left.json", "right.json", "--gcps", "g.csv", "--check", "k.csv", "--json")
        )
        named.append(report["rejected"])
        found.append([[group["rmse_m"], group["predicted_rmse_m"]] for group in report["check"]["by_distance"]])
    real_m, predicted_m = np.sqrt(np.mean(np.square(found), axis=0)).T
    print(f"10 passes at {drift_rad_s} rad/s: real {real_m.round(1)} m, predicted {predicted_m.round(1)} m")
    assert all("G07" in ids for ids in named)
    assert sum(map(len, named)) <= 12
    assert (real_m / 1.5 < predicted_m).all()
    assert (predicted_m < real_m * [2.5, most_overstated]).all()


def test_quickbird_field_points(satcli):
    image = real("pushbroom/quickbird_gcps/qb2*")
    report = satcli("bundle-adjust", image, "--gcps", image.with_name("gcps.geojson"), "--json").report
    print(f"QuickBird: {report['rms_before_px']:.2f} to {report['rms_px']:.3f} px")
    assert (report["rms_before_px"], report["rejected"]) == (pytest.approx(3.64, abs=0.01), [])
    assert report["rms_px"] <= 0.15
    assert [p["change"] for p in report["parameters"].values()] == pytest.approx([-2.977, -2.090], abs=0.002)
    # This file's own tags count from the pixel's centre, and GDAL's convention from its corner.
    embedded = satcli("bundle-adjust", image, "--json").report
    assert [p["change"] for p in embedded["parameters"].values()] == pytest.approx([-3.477, -2.590], abs=0.002)


def control_files():
    """The same points, 3 columns right of and 2 rows above where the model puts them."""
    lon, lat = rpc().locate(*PIXEL, HEIGHT)
    col, row = PIXEL + np.array([[3], [-2]])
    x, y = pyproj.Proj(32652)(lon, lat)
    sea = HEIGHT - egm96().at(lon, lat)
    bx, by = pyproj.Transformer.from_crs(4326, BESSEL, always_xy=True).transform(lon, lat)
    flat = pyproj.Proj(32652)(*rpc().locate(*PIXEL, 300))

    def lines(pattern, *columns):
        return "".join(pattern.format(*values) + "\n" for values in zip(*columns, strict=True))

    return {
        "a.csv": (as_csv(col=col, row=row, x=bx, y=by, height=sea), "--gcp-crs", BESSEL, "--gcp-heights", "geoid"),
        "a.points": (
            "#CRS: "
            + pyproj.CRS(32652).to_wkt()
            + "\nmapX,mapY,sourceX,sourceY,enable\n1,1,1,1,0\n"
            + lines("{},{},{},{},1", *flat, col + 0.5, -row - 0.5),
        ),
        "a.gcp": (lines("{} {} {} {} 0.01 0.01 0.01 dir/s.tif {} {} 1 1", range(6), lat, lon, HEIGHT, col, row),),
        "gcp_list.txt": ("WGS84 UTM 52N\n" + lines("{} {} {} {} {} s.jpg", x, y, HEIGHT, col, row),),
        "a.pts": (
            "; ENVI\n; projection info = {UTM, 52, North, WGS-84, units=Meters}\n"
            "; Map (x,y,elev), Image (x,y)\n" + lines("{} {} {} {} {}", x, y, HEIGHT, col + 1.5, row + 1.5),
        ),
    }


@pytest.mark.parametrize("name", control_files())
def test_control_formats(satcli, name):
    text, *options = control_files()[name]
    Path(name).write_text(text)
    write_sidecar("s.json", model_to_plain(rpc()))
    report = satcli("bundle-adjust", "s.json", "--gcps", name, *options, "--json").report
    assert [p["change"] for p in report["parameters"].values()] == pytest.approx([3, -2], abs=0.005)


def test_bad_control_gets_its_cause(satcli):
    def run(pixel, ground, *options, status, model=None):
        write_sidecar("s.json", model_to_plain(model or rpc(10, 45)))
        Path("g.csv").write_text(as_csv(col=pixel[0], row=pixel[1], lon=ground[0], lat=ground[1], height=0 * ground[0]))
        return satcli("bundle-adjust", "s.json", "--gcps", "g.csv", *options, status=status).err

    ground, line = np.stack(rpc(10, 45).locate(*PIXEL)), np.array([np.arange(5) * 300.0] * 2)
    assert "too few" in run(PIXEL[:, :2], ground[:, :2], "--correction", "affine", status=4)
    assert "collinear" in run(line, rpc(10, 45).locate(*line), "--correction", "affine", status=4)
    assert "swapped" in run(PIXEL, ground[::-1], status=3)
    assert "--gcp-crs" in run(PIXEL, pyproj.Proj(32632)(*ground), status=3)
    assert "CRS wrong" in run(PIXEL, pyproj.Proj(32632)(*ground), "--gcp-crs", "EPSG:32633", status=3)
    assert "column and row" in run(PIXEL[::-1], ground, status=4)
    assert "did you mean 'col_offset_px'" in run(PIXEL, ground, "--fix", "col_offset", status=2)


def test_affine_attitude_and_fixed_parameters(satcli):
    cases = [
        (
            rpc(),
            {"col_offset_px": 4, "col_per_row": 4e-4, "row_per_col": -3e-4},
            ["--correction", "affine", "--fix", "row_offset_px"],
            PIXEL,
        ),
        (geostationary(), {"roll_deg": 0.05, "pitch_deg": -0.02, "yaw_deg": 0.1}, [], PIXEL / 4 + 250),
    ]
    for model, truth, options, pixel in cases:
        lon, lat = model.with_values(truth).locate(*pixel)
        write_sidecar("s.json", model_to_plain(model))
        Path("g.csv").write_text(as_csv(col=pixel[0], row=pixel[1], lon=lon, lat=lat, height=0 * lon))
        found = satcli("bundle-adjust", "s.json", "--gcps", "g.csv", "--sigma-px", 0.01, *options, "--json").report[
            "parameters"
        ]
        assert {name: found[name]["value"] for name in truth} == pytest.approx(truth, rel=0.01)
        assert "row_offset_px" not in found


def test_ties_carry_control_into_a_scene_of_another_kind(satcli):
    rng, left = np.random.default_rng(0), open_scene(SAMPLES / "right.json").model
    true = rpc(*left.locate(1300, 20000, 300))
    write_sidecar("r.json", model_to_plain(true))
    height = rng.uniform(0, 600, 60)
    ground = np.stack([*true.locate(*rng.uniform(0, 2000, (2, 60)), height), height])
    own, other = (
        np.stack(true.project(*ground)),
        np.stack(left.with_values({"pitch_rad": 1e-3, "yaw_rad": 2e-3}).project(*ground)),
    )
    other[1, 30] += 25
    Path("g.csv").write_text(
        as_csv(
            id=range(5),
            image="rrrrr",
            col=own[0, :5],
            row=own[1, :5],
            lon=ground[0, :5],
            lat=ground[1, :5],
            height=height[:5],
        )
    )
    Path("t.csv").write_text(
        as_csv(
            id=[*range(60)] * 2, image=np.repeat(["r", "right"], 60), col=[*own[0], *other[0]], row=[*own[1], *other[1]]
        )
    )
    report = first_report(
        satcli("bundle-adjust", "r.json", SAMPLES / "right.json", "--gcps", "g.csv", "--ties", "t.csv", "--json")
    )
    assert (report["rejected"], report["tie_points"]) == (["30"], 59)
    assert report["rms_px"] < 0.05 < 10 < report["rms_before_px"]


def test_match_then_intersect_on_reunion(satcli):
    images = [real(f"pushbroom/pleiades_reunion_stereo/img_0{k}.tif") for k in (1, 2)]
    ties = satcli("match", *images).out
    lon, lat, height = columns_of(satcli("intersect", *images, stdin=ties).out, "lon", "lat", "height")
    differences = height - open_terrain(images[0].with_name("dsm.tif"), dem_heights="ellipsoid").heights(lon, lat)
    print(
        f"Réunion: {np.isfinite(differences).sum()} points on the DSM, median |dh| {np.nanmedian(np.abs(differences)):.2f} m"
    )
    assert np.isfinite(differences).sum() >= 800
    assert np.nanmedian(np.abs(differences)) < 0.3


def test_control_from_an_orthoimage(satcli):
    image, dem = real("pushbroom/quickbird_gcps/qb2*"), real("pushbroom/quickbird_gcps/dem.tif")
    true = open_scene(image).model
    write_sidecar(
        "off.json",
        model_to_plain(
            true.with_values({"col_offset_px": true.col_offset_px - 61.3, "row_offset_px": true.row_offset_px + 44.8})
        ),
        image,
    )
    for res in (4, 12):
        satcli("rectify", image, "--dem", dem, "--res", res, "-o", "ortho.tif")
        satcli("match", "off.json", "--reference", "ortho.tif", "--dem", dem, "--count", 300, "-o", "g.csv")
        report = satcli("bundle-adjust", "off.json", "--gcps", "g.csv", "-o", "a.json", "--json").report
        error = rms_distance(open_scene("a.json").model.project(*true.locate(*PIXEL / 2)), PIXEL / 2)
        print(f"reference at {res} m: {report['control_points']} points, {error:.3f} px")
        assert report["control_points"] > 150
        assert error < 0.07 * max(res / 6.5, 1)
    assert "overlap" in satcli("match", image, real("pushbroom/pleiades_reunion_stereo/img_01.tif"), status=4).err


def test_poor_control_draws_a_warning_and_wide_error_bars(satcli):
    scene = real("cases/commercial/faults/scene.tif")
    result = satcli("bundle-adjust", scene, "--gcps", scene.parent / "control/three_bad.csv", "--json")
    error_px = rms_distance([[p["change"]] for p in result.report["parameters"].values()], [[3], [-2]])
    assert "times their standard deviation" in result.err
    assert error_px < 2 * result.report["uncertainty_px"]
    old_datum = ["bundle-adjust", scene, "--gcps", scene.parent / "control/ed50_undeclared.gcp", "--json"]
    assert "by 130 m, as an old datum" in satcli(*old_datum).err
    assert satcli(*old_datum, "--gcp-crs", "EPSG:4326").err == ""


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["sentinel2_b432_byte", "landsat8_byte", "ngi_rgb_byte_1"])
def test_a_references_own_error_is_in_the_uncertainty(satcli, reference):
    image, file = real("pushbroom/quickbird_gcps/qb2*"), real(f"cases/commercial/files/karoo/{reference}.tif")

    def adjusted(*options):
        satcli("match", image, "--reference", file, "--dem", image.with_name("dem.tif"), "-o", "g.csv", *options)
        return satcli("bundle-adjust", image, "--gcps", "g.csv", "--check", image.with_name("gcps.geojson"), "--json")

    check = adjusted().report["check"]
    print(f"{reference}: {check['rmse_m']:.1f} m RMS, predicted {check['predicted_rmse_m']:.1f} m")
    assert 0.8 < check["predicted_rmse_m"] / check["rmse_m"] < 4
    assert adjusted("--reference-accuracy-m", 100).report["uncertainty_m"] == pytest.approx(100, rel=0.02)
