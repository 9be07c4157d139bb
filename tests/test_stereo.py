"""stereo on simulated views, whose true ground is known."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import cv2
import laspy
import numpy as np
import pyproj
import pytest
import rasterio
from PIL import Image
from stereo_scenes import Ground, hills, town, write_frame_view, write_pass_view, write_rpc_view
from support import SAMPLES, read_tif, write_tif

import satcli as library
from satcli.arrays import robust_sigma
from satcli.matching.semiglobal import match_rows

PAIR = SAMPLES / "fore.tif", SAMPLES / "aft.tif"
# A part of the samples, which is quicker.
PART = "--crs", "EPSG:32652", "--bounds", "364720,3984900,364900,3985080", "--res", 1
# PROJ's EGM96 at the samples' place.
GEOID_M = 25.91


def ground():
    return hills(1000, seed=4)


def stereo(satcli, *args, output="dsm.tif"):
    return satcli("stereo", *args, "-o", output, "--json").report


def band(path, number=1):
    with rasterio.open(path) as file:
        return file.read(number)


def errors_m(truth, path="dsm.tif"):
    errors = band(path) - truth.truth_under(path)
    return errors[np.isfinite(errors)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stereo")
    library.stereo(PAIR, folder / "dsm.tif", uncertainty=True, point_cloud=folder / "dsm.laz", plot=folder / "dsm.png")
    return folder / "dsm.tif"


def test_a_known_step_is_matched_and_what_it_hides_is_not():
    texture = np.random.default_rng(0).normal(size=(2, 60, 140)).astype("f4")
    left, right = texture[0, :, 10:110].copy(), texture[0, :, 5:125].copy()
    left[20:40, 40:60] = right[20:40, 52:72] = texture[1, 20:40, :20]
    found = match_rows(left, right)
    assert np.abs(found[:15] - 5).max() < 0.5
    assert np.abs(found[24:36, 44:56] - 12).max() < 0.5
    assert np.isnan(found[24:36, 62:65]).mean() > 0.7


def test_the_samples_give_their_hills_and_their_pointing_error(whole):
    report, errors = library.open_scene(whole).report, errors_m(ground(), whole)
    first, second = report["pointing"]
    assert abs(np.median(errors)) < 0.05
    assert robust_sigma(errors) < 0.25
    assert [first["col_shift_px"], second["col_shift_px"], first["row_shift_px"]] == pytest.approx([1, -1, 0], abs=0.05)
    # The rays lean by (0.04, ±0.2), and a pixel is a metre.
    assert report["pairs"][0]["convergence_deg"] == pytest.approx(22.6, abs=0.05)
    assert report["pairs"][0]["height_per_px_m"] == pytest.approx(2.5, abs=0.01)
    assert (report["heights"], report["bands"], report["warnings"]) == ("ellipsoid", ["height", "uncertainty"], [])
    assert report["completeness"] > 0.98
    assert report["uncertainty_m"] == pytest.approx(np.nanmedian(band(whole, 2)), rel=0.02)


def test_the_point_cloud_lies_on_the_ground(whole):
    cloud = laspy.read(whole.with_suffix(".laz"))
    assert cloud.header.parse_crs().to_epsg() == 32652
    x, y = pyproj.Transformer.from_crs(32652, ground().crs, always_xy=True).transform(cloud.x[::9], cloud.y[::9])
    errors = cloud.z[::9] - ground().sample(ground().heights, np.array([x]), np.array([y]))[0]
    assert len(cloud.points) > 0.9 * np.isfinite(band(whole)).sum()
    assert robust_sigma(errors) < 0.2
    assert 0.5 < robust_sigma(errors / cloud.uncertainty[::9]) < 2


def test_quicklook_shades_a_surface_from_the_upper_left(satcli, whole):
    satcli("quicklook", whole, "--no-graticule", "-o", "a.png")
    satcli("quicklook", whole, "--no-graticule", "--no-relief", "-o", "b.png")
    shaded, plain = (np.asarray(Image.open(name), float) for name in ("a.png", "b.png"))
    down, across = np.gradient(band(whole))
    known = np.isfinite(down + across + band(whole))
    assert np.corrcoef(shaded[..., 1][known], (down + across)[known])[0, 1] > 0.6
    assert np.corrcoef(plain[..., 1][known], band(whole)[known])[0, 1] > 0.98


@pytest.mark.parametrize(
    ("output", "options", "below_m"),
    [
        ("dsm.h5", ["--uncertainty"], 0),
        ("dsm.nc", ["--heights", "geoid"], GEOID_M),
        ("dsm.tif", ["--cog", "--crs", "EPSG:32652+5773"], GEOID_M),
        ("tiles/dsm.tif", ["--dem", SAMPLES / "hills.tif"], 0),
    ],
)
def test_every_form_is_a_dem_with_no_further_flag(satcli, output, options, below_m):
    stereo(satcli, *PAIR, *PART, *options, output=output)
    stored = library.open_scene(output).read()[0]
    terrain = library.open_terrain("tiles" if "/" in output else output)
    x, y = np.meshgrid(364720.5 + np.arange(180), 3985079.5 - np.arange(180))
    lon, lat = pyproj.Transformer.from_crs(32652, 4326, always_xy=True).transform(x, y)
    truth = ground().sample(ground().heights, *ground().proj(lon, lat))
    assert np.nanmedian(terrain.heights(lon, lat) - truth) == pytest.approx(0, abs=0.2)
    assert np.ma.median(truth - stored) == pytest.approx(below_m, abs=0.2)
    assert terrain.opening_warnings == ()


def test_a_users_geoid_is_used_and_named(satcli):
    write_tif("mine.tif", np.full((4, 4), 20, "f4"), (127, 0.25, 0, 36.5, 0, -0.25), crs="EPSG:4326")
    assert stereo(satcli, *PAIR, *PART, "--heights", "geoid", "--geoid", "mine.tif")["geoid"] == "mine.tif"
    assert np.median(errors_m(ground())) == pytest.approx(-20, abs=0.2)
    assert "EGM96 stands in" in library.open_terrain("dsm.tif").opening_warnings[0]


@pytest.mark.parametrize("grid", [("--res", 0.3), ("--res", 12), ("--crs", "EPSG:4326", "--res", "2e-5,1e-5")])
def test_other_grids_are_whole_and_right(satcli, grid):
    bounds = "127.4992,35.9992,127.5008,36.0008" if "--crs" in grid else PART[3]
    assert stereo(satcli, *PAIR, *grid, "--bounds", bounds)["completeness"] > 0.995
    assert np.isfinite(band("dsm.tif")).mean() > 0.995
    # A coarse cell holds a mean, and the truth is for its centre.
    assert robust_sigma(errors_m(ground())) < (0.5 if 12 in grid else 0.2)


def test_a_reference_gives_the_shift_and_takes_it_away(satcli):
    ground().write("moved.tif", (-13.3, 7.6, 4.0), every=4)
    found = stereo(satcli, *PAIR, "--reference", "moved.tif", "--remove-shift", "--like", "moved.tif")["reference"]
    assert [found[f"shift_{axis}_m"] for axis in ("east", "north", "up")] == pytest.approx([13.3, -7.6, -4], abs=0.1)
    assert (found["before"]["nmad_m"] > 2, found["after"]["nmad_m"] < 0.15) == (True, True)
    left = band("dsm.tif") - band("moved.tif")
    assert np.nanmedian(np.abs(left)) < 0.12


def test_level_ground_fixes_no_horizontal_shift(satcli):
    level = Ground(np.full((500, 500), 300, "f4"), ground().albedo[:500, :500], 0.5)
    views = [write_rpc_view(f"{k}.tif", level, (0, lean), 200) for k, lean in enumerate((0.2, -0.2))]
    Ground(level.heights + np.random.default_rng(0).normal(3, 0.3, (500, 500)).astype("f4"), level.albedo, 0.5).write(
        "r.tif"
    )
    report = stereo(satcli, *views, "--reference", "r.tif", "--remove-shift")
    assert (report["reference"]["shift_east_m"], round(report["reference"]["shift_up_m"], 1)) == (None, -3)
    assert "only the height" in report["warnings"][0]


def test_a_reference_on_the_ellipsoid_that_does_not_say_so_draws_a_warning(satcli):
    with rasterio.open(SAMPLES / "hills.tif") as file:
        write_tif("r.tif", file.read(), file.transform.to_gdal(), crs=file.crs)
    assert "--reference-heights" in stereo(satcli, *PAIR, *PART, "--reference", "r.tif")["warnings"][0]


def test_water_and_hidden_ground_are_empty_until_they_are_filled(satcli):
    truth = town()
    views = [write_rpc_view(f"{k}.tif", truth, (0.05, lean), 420, 0.5) for k, lean in enumerate((0.12, -0.2))]
    report = stereo(satcli, *views, "--fill-holes")
    errors, is_filled = band("dsm.tif") - truth.truth_under("dsm.tif"), band("dsm.tif", 2)
    lake, measured = truth.truth_under("dsm.tif", truth.water) > 0.5, is_filled == 0
    print(f"town: {report['completeness']:.1%} measured, {np.mean(np.abs(errors[measured]) > 3):.1%} of that 3 m off")
    assert np.mean(measured[lake]) < 0.25
    assert np.mean((measured & (np.abs(errors) > 2))[lake]) < 0.04
    assert np.mean(np.abs(errors[measured]) > 3) < 0.03
    assert np.nanmean(is_filled) == pytest.approx(report["filled_fraction"], abs=1e-4)
    assert np.median(np.abs(errors[lake])) < 3
    assert np.array_equal(np.isnan(errors), np.isnan(is_filled))


@pytest.mark.slow
def test_pushbroom_passes_and_a_third_that_helps(satcli):
    truth = hills(1000, 4.0, 600.0, 80.0)
    light = {"side": 400, "noise": 6.0}
    views = [write_pass_view(n, truth, lon, **light) for n, lon in (("a", 125.4), ("b", 130.2), ("c", 127.9))]
    nmads_m = []
    for chosen in (views[:2], views[::2], views[1:], views):
        report = stereo(satcli, *chosen, "--like", truth.write("grid.tif", every=2))
        nmads_m.append(nmad_m := robust_sigma(errors_m(truth)))
        per_px_m = min(pair["height_per_px_m"] for pair in report["pairs"])
        print(f"pushbroom: NMAD {nmad_m:.2f} m, {nmad_m / per_px_m:.3f} px; stated {report['uncertainty_m']:.2f} m")
        assert nmad_m < 0.2 * per_px_m
        assert 0.5 < report["uncertainty_m"] / nmad_m < 2
    assert nmads_m[-1] < min(nmads_m[:-1])


@pytest.mark.slow
def test_a_view_from_another_season_does_no_harm(satcli):
    truth, size = town(), (420, 0.5)
    views = [write_rpc_view(f"{k}.tif", truth, (0.05, lean), *size) for k, lean in enumerate((0.12, -0.2))]
    late = write_rpc_view("2.tif", truth, (0.3, 0), *size, -20, (0, 0), sun_deg=(170, 30), change=0.8)
    good = []
    for chosen in (views, [late, *views]):
        stereo(satcli, *chosen, "--like", truth.write("grid.tif", every=2))
        errors = errors_m(truth)
        good.append([np.sum(np.abs(errors - np.median(errors)) < 0.5), np.mean(np.abs(errors) > 3)])
    print(f"seasons: cells within 0.5 m, and the share 3 m off: {good}")
    assert good[1][0] > good[0][0]
    assert good[1][1] < 1.05 * good[0][1]


@pytest.mark.slow
def test_three_views_are_adjusted_together(satcli):
    leans, misses = [(0, 0.25), (0, 0), (0, -0.25)], [(0, -2), (3, 4), (-3, -2)]
    views = [write_rpc_view(f"{k}.tif", ground(), leans[k], 300, error_px=misses[k]) for k in range(3)]
    found = [[view["col_shift_px"], view["row_shift_px"]] for view in stereo(satcli, *views)["pointing"]]
    assert np.allclose(found, np.negative(misses), atol=0.1)
    assert np.percentile(np.abs(errors_m(ground())), 90) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["frames", "mixed", "coarser"])
def test_any_two_models(satcli, kind):
    first = write_frame_view("a", ground(), (-60, 10, 800), (-8, 2), 15)
    if kind == "frames":
        second = write_frame_view("b", ground(), (90, -30, 760), (-9, 3), 200)
    else:  # the line between these two sensors meets the ground just outside the scene
        second = write_rpc_view("b.tif", ground(), (-0.3, 0.2))
    if kind == "coarser":
        first = write_rpc_view("c.tif", ground(), (0.1, 0), 160, 2.4)
    report, errors = stereo(satcli, first, second), errors_m(ground())
    assert report["completeness"] > 0.9
    assert np.percentile(np.abs(errors), 90) < 0.3 * report["pairs"][0]["height_per_px_m"]


@pytest.mark.slow
def test_ground_far_from_the_models_height_with_a_large_pointing_error(satcli):
    views = [write_rpc_view(f"{k}.tif", ground(), (0, 0.4 - 0.8 * k), 300, error_px=(90 * k, 0)) for k in range(2)]
    for k, view in enumerate(views):  # the same rays, described about a height 1500 m lower
        with rasterio.open(view, "r+") as file:
            rpc = file.rpcs
            rpc.height_off -= 1500
            rpc.line_num_coeff[0] -= 3 * rpc.line_num_coeff[3]
            rpc.samp_off -= 45 * (k + 1) - 45 * k  # half of the error each, so that the mean is right
            file.rpcs = rpc
    report = stereo(satcli, *views)
    assert "corrected by 45 px" in report["warnings"][0]
    assert np.percentile(np.abs(errors_m(ground())), 90) < 0.4


def test_colour_a_collar_and_names_that_are_alike(satcli):
    for folder, view in zip("ab", PAIR, strict=True):
        Path(folder).mkdir()
        with rasterio.open(view) as file:
            grey = file.read(1)
            grey[:, :130] = 0
            write_tif(
                f"{folder}/img.tif", np.stack([np.where(grey, 700, 0).astype("u2"), grey, grey // 2]), rpcs=file.rpcs
            )
    report = stereo(satcli, "a/img.tif", "b/img.tif", *PART)
    assert (report["pairs"][0]["first"], report["completeness"] > 0.97) == ("a/img.tif", True)
    assert np.abs(errors_m(ground())).max() < 3
    assert "texture" in satcli("stereo", "a/img.tif", "b/img.tif", "--band", 1, status=4).err


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 360), (360, 360)])
def test_the_detectors_pattern_makes_no_surface_of_the_sea(satcli, shape):
    sea = np.indices((1000, 1000))[1] > 500
    truth, rng = replace(ground(), water=sea, heights=np.where(sea, 280, ground().heights)), np.random.default_rng(0)
    pattern, views = rng.normal(0, 5, shape), []
    for k, lean in enumerate([(0.03, 0.18), (-0.02, -0.18)]):
        views.append(write_rpc_view(f"{k}.tif", truth, lean, noise=4))
        with rasterio.open(views[-1], "r+") as file:
            file.write(np.rint(file.read(1) + pattern).astype("u2"), 1)
    stereo(satcli, *views)
    print(f"sea under a pattern of {shape}: {np.mean(np.abs(errors_m(truth)) > 10):.1%} of the heights are 10 m off")
    assert np.mean(np.abs(errors_m(truth)) > 10) < 0.02


@pytest.mark.slow
def test_a_thin_tower_is_found(satcli):
    heights = ground().heights.copy()
    heights[470:530, 470:530] = 450
    truth = replace(ground(), heights=heights)
    stereo(satcli, *(write_rpc_view(f"{k}.tif", truth, (0.02, 0.18 - 0.36 * k)) for k in range(2)))
    assert np.mean(np.abs(band("dsm.tif") - 450)[truth.truth_under("dsm.tif") > 449] < 2) > 0.6


@pytest.mark.slow
def test_a_drifting_cloud_does_not_take_over_the_pointing(satcli):
    cloud = hills(1000, level_m=450.0, relief_m=3.0, seed=9)
    for k in range(2):
        above = read_tif(
            write_rpc_view("c.tif", replace(cloud, heights=cloud.heights - 1), (0, 0.2 - 0.4 * k), centre_m=(8 * k, 0))
        )
        with rasterio.open(write_rpc_view(f"{k}.tif", ground(), (0, 0.2 - 0.4 * k)), "r+") as file:
            file.write(np.where(np.arange(360) < 230, np.roll(above, round(20 - 40 * k) * -1, 0), file.read(1)), 1)
    report = stereo(satcli, "0.tif", "1.tif")
    assert "as cloud does" in report["warnings"][0]
    assert abs(report["pointing"][0]["col_shift_px"]) < 0.1


@pytest.mark.slow
def test_jitter_across_the_parallax_is_removed_and_told(satcli):
    with rasterio.open(PAIR[1]) as file:
        row, col = np.indices((400, 400), "f4")
        shaken = cv2.remap(file.read(1), col + 2 * np.sin(row / 35), row, cv2.INTER_LANCZOS4)
        report = stereo(satcli, PAIR[0], write_tif("b.tif", shaken, rpcs=file.rpcs))
    assert (report["completeness"] > 0.95, "wobble" in report["warnings"][-1]) == (True, True)


def test_one_wild_pixel_spoils_nothing(satcli):
    with rasterio.open(PAIR[1]) as file:
        pixels = file.read(1).astype("f4")
        pixels[200, 200], pixels[150, 220] = -3.4e38, 1e9
        assert stereo(satcli, PAIR[0], write_tif("b.tif", pixels, rpcs=file.rpcs), *PART)["completeness"] > 0.97


def test_heights_keep_within_their_range_and_a_reference_must_have_their_relief(satcli):
    report = stereo(satcli, *PAIR, "--height-range", "300,400")
    assert (report["height_range_m"][0] >= 299.9, "outside --height-range" in report["warnings"][0]) == (True, True)
    replace(ground(), heights=ground().heights / 0.3048).write("feet.tif", every=8)
    assert "unit" in satcli("stereo", *PAIR, *PART, "--reference", "feet.tif", "--remove-shift", status=4).err


def spoiled(kind):
    if kind == "same":
        return shutil.copy(PAIR[0], "b.tif")
    if kind == "parallel":
        return write_rpc_view("b.tif", ground(), (0.04, 0.21), 200)
    if kind == "apart":
        return write_rpc_view("b.tif", ground(), (0.04, -0.2), 100, centre_m=(3000, 0))
    if kind == "map":
        return SAMPLES / "town.tif"
    noise = np.random.default_rng(0).normal(500, 3, (400, 400))
    with rasterio.open(PAIR[1]) as file:
        pixels = {"blank": 0 * noise + 500, "noise": noise, "unrelated": file.read(1).T}[kind]
        return write_tif("b.tif", pixels.astype("u2"), rpcs=file.rpcs)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("same", "the same scene"),
        ("parallel", "nearly the same direction"),
        ("apart", "do not overlap"),
        ("map", "raw scene"),
        ("blank", "texture"),
        pytest.param("noise", "texture", marks=pytest.mark.slow),
        pytest.param("unrelated", "different ground", marks=pytest.mark.slow),
    ],
)
def test_a_pair_that_gives_no_heights_is_refused_with_the_cause(satcli, kind, cause):
    assert cause in satcli("stereo", PAIR[0], spoiled(kind), "-o", "dsm.tif", status=4).err
    assert not Path("dsm.tif").exists()


def test_a_useless_third_view_is_named(satcli):
    assert "b is left out" in stereo(satcli, *PAIR, spoiled("apart"), *PART)["warnings"][0]


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--bounds", "300000,3984900,300100,3985000"], 4, "--bounds"),
        (["--crs", "EPSG:4326", "--res", 1], 2, "one cell"),
        (["--remove-shift"], 2, "--reference"),
        (["--crs", "EPSG:32652+5773", "--heights", "ellipsoid"], 2, "EGM96"),
        (["--crs", "EPSG:32652+6360"], 2, "metres"),
        (["--point-cloud", "a.xyz"], 2, ".laz"),
        ([*PART, "--reference", SAMPLES / "town.tif"], 3, "no heights under"),
    ],
)
def test_options_that_cannot_work_are_refused(satcli, options, status, cause):
    assert cause in satcli("stereo", *PAIR, *options, "-o", "dsm.tif", status=status).err
    assert not Path("dsm.tif").exists()


@pytest.mark.slow
def test_threads_and_processes_agree_and_tiles_leave_no_seam(satcli, monkeypatch):
    stereo(satcli, *PAIR, output="one.tif")
    monkeypatch.setattr("satcli.elevation.plan._TILE_PX", 150)
    reports = [
        stereo(satcli, *PAIR, *how, output=f"{k}.tif") for k, how in enumerate((["--threads", 1], [], ["-j", 2]))
    ]
    assert reports[0] == reports[1] == reports[2]
    assert Path("0.tif").read_bytes() == Path("1.tif").read_bytes() == Path("2.tif").read_bytes()
    satcli("rectify", "0.tif", "--like", "one.tif", "-o", "many.tif")
    assert np.nanpercentile(np.abs(read_tif("many.tif") - read_tif("one.tif")), 99) < 0.5
    steps = np.nanmean(np.abs(np.diff(read_tif("0.tif") - ground().truth_under("0.tif")))[50:-50, 50:-50], axis=0)
    assert steps.max() < 1.6 * np.median(steps)


@pytest.mark.slow
def test_it_follows_bundle_adjust_and_can_be_skipped(satcli):
    satcli("match", *PAIR, "--count", 100, "-o", "ties.csv")
    adjusted = satcli("bundle-adjust", *PAIR, "--ties", "ties.csv", "-o", "adjusted/").out
    command = "stereo", "-o", "dsm.tif", "--point-cloud", "out/", "--skip-existing", "--json"
    first, second = (satcli(*command, stdin=adjusted).report for _ in range(2))
    assert abs(first["pointing"][0]["col_shift_px"]) < 0.05
    assert second == first | {"skipped": True}
    assert json.loads(Path("out/fore.stereo.laz.json").read_text())["report"]["heights"] == "ellipsoid"


def test_without_a_path_the_heights_are_read_from_the_result():
    result = library.stereo(PAIR, crs=32652, bounds=(364720, 3984900, 364800, 3984980), res=1)
    library_heights = result.read()[0]
    assert library_heights.shape == (80, 80)
    assert [library_heights.min(), library_heights.max()] == list(result.report["height_range_m"])
