import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pytest
import rasterio
from flights import Flight
from support import SAMPLES, columns_of, land, read_tif, real, rms_distance, write_sidecar, write_tif

from satcli import NoAnswerError, open_scene
from satcli.landmarks.chip_fit import LandmarkOptions
from satcli.landmarks.registration import register_scene
from satcli.scene.sidecar import model_to_plain
from satcli.sensors.geostationary import Geostationary
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.mapped import Mapped
from satcli.sensors.telemetry import fit_telemetry

DISKS = ["GOES16*0726*", "GOES16*0830*", "GOES17*", "IMG_FD_020*", "IMG_FD_069*", "Himawari*"]
OTHERS = ["mtsat1r_ir", "seviri_ir", "seviri_hrv", "abi_meso/*M3C03*", "abi_meso/*M3C01*"]
every_case = pytest.mark.parametrize(("case", "limit_px"), [(c, 0.1) for c in DISKS] + [(c, 0.18) for c in OTHERS])
# The made-up error of sample_data/disk.tif.
SAMPLE_SHIFT_PX = (4.3, -2.6)


@cache
def scene_of(case):
    if case not in DISKS:
        return open_scene(real(f"geostationary/{case}"))
    file = real(f"geostationary/fulldisk/{case}")
    navigation = json.loads(file.with_name("navigation.json").read_text())[file.name]
    return replace(open_scene(file), model=Geostationary(**navigation))


@cache
def untouched(case):
    return register_scene(scene_of(case), LandmarkOptions())


def spoiled(case, **changes):
    scene = scene_of(case)
    model = replace(scene.model, **{key: getattr(scene.model, key) + change for key, change in changes.items()})
    return register_scene(replace(scene, model=model), LandmarkOptions())


@every_case
@pytest.mark.slow
def test_spoiled_navigation_is_recovered(case, limit_px):
    reference, rng = untouched(case), np.random.default_rng(len(case))
    ground = reference.matches.ground
    for angle in ("yaw_deg", "sub_lon_deg"):
        col, row = rng.choice([-1, 1], 2) * rng.uniform(3, 5, 2)
        result = spoiled(case, centre_col=col, centre_row=row, **{angle: rng.choice([-0.1, 0.1])})
        error = rms_distance(result.model.project(*ground), reference.model.project(*ground))
        print(f"{case} {angle}: {error:.3f} px")
        assert error < limit_px


@every_case
@pytest.mark.slow
def test_shifted_pixels_are_recovered(tmp_path, case, limit_px):
    scene, reference = scene_of(case), untouched(case)
    pixels = scene.raster.read(scene.raster.info.window, 0)[0]
    move = cv2.getRotationMatrix2D((scene.size[0] / 2, scene.size[1] / 2), 0.08, 1)
    move[:, 2] += (24.6, -23.3)
    file = write_tif(tmp_path / "moved.tif", cv2.warpAffine(pixels, move, scene.size, flags=cv2.INTER_LANCZOS4))
    result = register_scene(replace(open_scene(file), model=scene.model), LandmarkOptions())
    ground = reference.matches.ground
    expected = move[:, :2] @ reference.model.project(*ground) + move[:, 2:]
    print(f"{case} pixels: {rms_distance(result.model.project(*ground), expected):.3f} px")
    assert rms_distance(result.model.project(*ground), expected) < limit_px


@pytest.mark.parametrize(
    ("case", "shift", "corrected_px"),
    [("seviri_ir", (0.55, 0.14), 0.5), ("seviri_hrv", (1.65, 1.05), 1.5), (DISKS[0], (0.28, 0.29), 0)],
)
def test_natural_shifts_are_found(case, shift, corrected_px):
    """The shifts are from the headers' grids, and the reader takes SEVIRI's known 1.5 km off them."""
    print(f"{case}: shift {untouched(case).summary.shift.shift_px}")
    assert np.hypot(*(untouched(case).summary.shift.shift_px + corrected_px - shift)) < 0.25


@pytest.mark.parametrize(("case", "error_deg"), [("Himawari*", 0.7), (DISKS[0], -0.2)])
def test_a_wrong_longitude_is_found(case, error_deg):
    result, true_deg = spoiled(case, sub_lon_deg=error_deg), scene_of(case).model.sub_lon_deg
    print(f"{case}: longitude {result.model.sub_lon_deg:.3f}, {result.summary.rms_px:.3f} px RMS")
    assert result.model.sub_lon_deg == pytest.approx(true_deg, abs=0.04)
    assert result.model.nominal_lon_deg == true_deg + error_deg
    assert result.summary.rms_px < 0.5
    assert result.summary.inliers > 0.9 * untouched(case).summary.inliers


@pytest.mark.parametrize(("case", "error_deg"), [(DISKS[0], -10), (DISKS[3], -10), (DISKS[5], 10)])
@pytest.mark.slow
def test_a_longitude_stale_by_ten_degrees_is_found(case, error_deg):
    result, true_deg = spoiled(case, sub_lon_deg=error_deg), scene_of(case).model.sub_lon_deg
    ground = untouched(case).matches.ground
    assert result.summary.parameters.parameters["sub_lon_deg"].change == pytest.approx(-error_deg, abs=0.1)
    assert result.model.nominal_lon_deg == pytest.approx(true_deg, abs=0.11)
    assert rms_distance(result.model.project(*ground), untouched(case).model.project(*ground)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "error_deg"), [(DISKS[0], 25), ("mtsat1r_ir", 10)], ids=["too far", "too little shore"]
)
def test_a_longitude_that_cannot_be_found_is_refused(case, error_deg):
    with pytest.raises(NoAnswerError, match="no other longitude within 10°"):
        spoiled(case, sub_lon_deg=error_deg)


@pytest.mark.parametrize("case", [DISKS[0], DISKS[5]])
def test_the_wrong_sweep_is_found(case):
    scene, right = scene_of(case), untouched(case)
    (wrong,) = scene.model.other_conventions.values()
    result = register_scene(replace(scene, model=wrong), LandmarkOptions())
    assert (result.summary.convention, right.summary.convention) == (f"sweep {scene.model.sweep}", None)
    assert rms_distance(result.model.project(*right.matches.ground), right.model.project(*right.matches.ground)) < 0.05


@pytest.mark.parametrize(("file", "reason"), [("*.tif", "cloudy or dark"), ("*.bz2", "no usable coastline")])
def test_hopeless_scenes_exit_4(satcli, tmp_path, file, reason):
    result = satcli("register-landmarks", real(f"geostationary/refuse/{file}"), status=4)
    assert reason in result.err
    assert not result.out
    assert not list(tmp_path.iterdir())


def test_the_sample_gives_its_known_error_a_table_and_a_plot(satcli):
    options = ["--save-points", "points.csv", "--plot", "plot.png", "--json", "-o", "fixed.json"]
    report = satcli("register-landmarks", SAMPLES / "disk.tif", *options).report
    assert report["shift_px"] == pytest.approx(SAMPLE_SHIFT_PX, abs=0.15)
    assert 0 < report["uncertainty_px"] < 0.2
    col, row, *ground = columns_of(Path("points.csv").read_text(), "col", "row", "lon", "lat", "height")
    assert len(col) == report["inliers"]
    assert rms_distance(open_scene("fixed.json").model.project(*ground), (col, row)) == pytest.approx(
        report["rms_px"], abs=0.01
    )
    assert Path("plot.png").stat().st_size > 50_000
    satcli("rectify", "fixed.json", "-o", "map.tif")
    assert np.hypot(*satcli("register-landmarks", "map.tif", "--json").report["shift_px"]) < 0.1


@pytest.mark.parametrize("estimator", ["ransac", "msac"])
@pytest.mark.parametrize("reject_model", ["affine", "dlt"])
def test_the_papers_method(satcli, estimator, reject_model):
    scene = scene_of("IMG_FD_020*")
    write_sidecar(
        "off.json", model_to_plain(scene.model.with_values({"col_offset_px": -2, "row_offset_px": 3})), scene.path
    )
    options = [
        "--method",
        "paper",
        "--estimator",
        estimator,
        "--reject-model",
        reject_model,
        "--json",
        "-o",
        "dlt.json",
    ]
    report = satcli("register-landmarks", "off.json", *options).report
    model, reference = open_scene("dlt.json").model, untouched("IMG_FD_020*")
    error = rms_distance(model.project(*reference.matches.ground), reference.model.project(*reference.matches.ground))
    print(f"paper, {estimator}, {reject_model}: {report['inliers']} inliers, {error:.2f} px from the default")
    assert (model.type, report["cloudy"] > 0) == ("dlt", True)
    assert error < 1.5


def test_the_papers_dlt_is_mapped_on_the_disks_own_grid(satcli):
    satcli("register-landmarks", SAMPLES / "disk.tif", "--method", "paper", "-o", "dlt.json")
    satcli("rectify", "dlt.json", "-o", "map.tif")
    with rasterio.open("map.tif") as file:
        assert (file.crs.to_dict()["proj"], file.crs.to_dict()["lon_0"], file.shape) == ("geos", 128.2, (1100, 1100))


def test_cloud_is_screened_by_temperature(satcli):
    report = satcli("register-landmarks", real("geostationary/mtsat1r_ir"), "--max-cloud", 0.25, "--json").report
    assert report["cloud_rule"] == "colder than 270 K"
    assert report["cloudy"] > report["chips"] / 4
    assert report["shift_px"] == pytest.approx((0.54, 0.03), abs=0.3)


def test_a_map_is_registered_through_the_same_interface(satcli):
    satcli("register-landmarks", SAMPLES / "disk.tif", "-o", "fixed.json")
    satcli(
        "rectify",
        "fixed.json",
        "--crs",
        "EPSG:4326",
        "--bounds",
        "90,-45,170,45",
        "--res",
        0.1,
        "-o",
        "map.tif",
    )
    wrong = Mapped(crs="EPSG:4326", geotransform=(90.7, 0.1, 0, 45.4, 0, -0.1))
    write_sidecar("wrong.json", model_to_plain(wrong), "map.tif")
    assert satcli("register-landmarks", "wrong.json", "--json").report["shift_px"] == pytest.approx((7, -4), abs=0.2)


def test_a_mirrored_picture_is_refused(satcli):
    write_tif("mirror.tif", read_tif(SAMPLES / "disk.tif")[:, ::-1])
    write_sidecar("mirror.tif.json", model_to_plain(open_scene(SAMPLES / "disk.tif").model))
    assert "too few landmarks agree" in satcli("register-landmarks", "mirror.tif", status=4).err


@pytest.mark.slow
@pytest.mark.parametrize("pitch_m", [1.2e-3, 1.5e-4], ids=["coarse", "fine"])
def test_a_pushbroom_scene_gets_its_attitude(satcli, pitch_m):
    """The picture is GSHHG's land filled by OpenCV, through a model whose attitude is then forgotten."""
    cols, period_s = round(0.8 / pitch_m), pitch_m * 97
    camera = LineCamera(cols=cols, focal_length_m=1.0, pitch_m=pitch_m)
    telemetry = replace(
        Flight(70, 127.5, 0).telemetry(), camera=camera, rows=int(70 / period_s), line_times=((0, 0), (1, period_s))
    )
    model = fit_telemetry(telemetry).model
    true = model.with_values({"roll_rad": 6e-3, "pitch_rad": -4e-3, "yaw_rad": 5e-3})
    coarse = true.locate(*np.mgrid[: model.rows + 4 : 4, : cols + 4 : 4][::-1])
    write_tif("a.tif", 20 + land(*(cv2.warpAffine(part, np.eye(2, 3) * 4, model.size) for part in coarse)))
    write_sidecar("a.tif.json", model_to_plain(model))
    satcli("register-landmarks", "a.tif", "-o", "b.json")
    pixel = np.reshape(model.size, (2, 1)) * [[0.3, 0.7, 0.5], [0.2, 0.5, 0.8]]
    assert rms_distance(open_scene("b.json").model.project(*true.locate(*pixel)), pixel) * pitch_m * 685e3 < 150
