"""measure-quality and restore on edges that are not ideal, and the MTF that simulate-quality delivers."""

import json
import os
from pathlib import Path

import cv2
import numpy as np
import pytest
from processes import run
from scipy import ndimage, optimize
from scipy.special import ndtr
from support import SAMPLES, columns_of, read_tif, real, write_tif

REFERENCE = SAMPLES / "reference-camera.toml"
BUDGET = ["simulate-quality", "--design", REFERENCE, "--json"]
GRID = {"geotransform": (353000, 0.5, 0, 4027000, 0, -0.5), "crs": "EPSG:32652"}


def case(name):
    return real(f"cases/radiometry/f*/{name}")


def measured(satcli, file, *options):
    return satcli("measure-quality", file, *options, "--json").report


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("control", []),
        ("curved", []),
        ("shaded", []),
        ("shaded", ["--window", "0,0,100,100"]),
        ("gamma22", ["--gamma", 2.2]),
    ],
)
def test_untidy_edges_give_the_formulas_figures(satcli, name, options):
    report = measured(satcli, case(f"edge_{name}.tif"), *options)
    print(f"edge_{name}: MTF50 {report['mtf50']:.4f}, Nyquist {report['mtf_nyquist']:.3f}")
    assert (report["mtf50"], report["mtf_nyquist"]) == (
        pytest.approx(0.312, abs=0.003),
        pytest.approx(0.169, abs=0.012),
    )
    assert (report["lower_bound"], report["warnings"]) == (False, [])


def test_a_gamma_that_is_not_undone_draws_a_warning(satcli):
    assert "--gamma" in measured(satcli, case("edge_gamma22.tif"))["warnings"][0]


@pytest.mark.parametrize("name", ["edge_saturated_4095", "edge_clipped_at_0", "l8_collar_edge"])
def test_clipped_edges_and_collars_give_no_figure(satcli, name):
    assert measured(satcli, case(f"{name}.tif"))["mtf50"] is None
    if name.startswith("edge"):
        assert "clipped" in satcli("measure-quality", case(f"{name}.tif"), "--window", "0,0,100,100", status=4).err


def test_saturation_is_not_taken_for_calm(satcli):
    assert measured(satcli, case("edge_saturated_4095.tif"))["noise"] == pytest.approx(8, rel=0.15)


def test_an_edge_with_no_blur_is_a_border(satcli):
    row, col = np.mgrid[:100, :100]
    pixels = np.where(col > 45 + 0.1 * row, 3000, 900) + np.random.default_rng(0).normal(0, 10, row.shape)
    assert (
        "as a border" in satcli("measure-quality", write_tif("e.tif", pixels), "--window", "0,0,100,100", status=4).err
    )


@pytest.mark.parametrize("scene", ["urban*", "coast*", "farmland*"])
def test_ordinary_edges_give_a_bound_that_restore_will_not_invert(satcli, scene):
    report = measured(satcli, real(f"scenes/{scene}"), "-o", "m.json", "--plot", "p.png")
    print(f"{scene}: MTF50 at least {report['mtf50']:.3f}, from {len(report['edges'])} edges")
    assert (report["lower_bound"], len(report["edges"]) > 10) == (True, True)
    assert "only a lower bound" in report["warnings"][0]
    assert 0.3 < report["mtf50"] * report["fwhm_px"] < 0.55
    assert "--accept-bound" in satcli("restore", "m.json", status=4).err
    assert "--accept-bound" in satcli("restore", real(f"scenes/{scene}"), "--curve", "m.json", status=4).err
    satcli("restore", "m.json", "--accept-bound")


@pytest.mark.parametrize(("sigma_px", "noise"), [(0.5, 5), (0.7, 20), (1.0, 40)])
def test_a_town_with_a_known_blur(satcli, sigma_px, noise):
    """The sample town without its target, blurred by SciPy and sampled at every second pixel."""
    town = read_tif(SAMPLES / "town.tif").astype(float)
    # The sample's own pixels are a box's average, whose variance is a twelfth.
    pixels = ndimage.gaussian_filter(np.vstack([town[:270], town[630:]]), np.sqrt((2 * sigma_px) ** 2 - 1 / 12))[
        ::2, ::2
    ]
    report = measured(satcli, write_tif("t.tif", pixels + np.random.default_rng(0).normal(0, noise, pixels.shape)))
    print(f"town: {report['mtf50']:.3f} ± {report['mtf50_sigma']:.3f}, where the truth is {0.1874 / sigma_px:.3f}")
    assert 0.85 < report["mtf50"] * sigma_px / 0.1874 < 1.06


def test_a_released_measurement_that_contradicts_itself_is_not_inverted(satcli):
    curve = {"cycles_px": [0, 0.065, 0.5], "across": [1, 0.5, 0.2], "along": [1, 0.5, 0.2]}
    report = {"mtf50": 0.065, "mtf_nyquist": 0.2, "fwhm_px": 0.59, "rer": 0.3, "edges": [{}], "curve": curve}
    Path("old.json").write_text(json.dumps({"satcli": 1, "raster": str(SAMPLES / "town.tif"), "report": report}))
    assert "lower bound" in satcli("restore", "old.json", status=4).err


def test_restore_treats_an_untagged_collar_as_a_tagged_one(satcli):
    pixels = read_tif(file := case("l8_collar_corner.tif"))
    assert satcli("restore", file, "--mtf", 0.3, "-o", "a.tif", "--json").report["collar"] == 0
    satcli("restore", write_tif("tagged.tif", pixels, nodata=0), "--mtf", 0.3, "-o", "b.tif")
    assert np.array_equal(read_tif("a.tif"), read_tif("b.tif"))
    assert np.array_equal(read_tif("a.tif") == 0, pixels == 0)


def mtf_by_fitting(pixels):
    """The MTF at Nyquist of the Gaussian edge that fits the middle of a picture best. It uses none of satcli."""
    top, left = np.array(pixels.shape) // 2 - 30
    values, (y, x) = pixels[top : top + 60, left : left + 60], np.mgrid[-30:30, -30:30]
    gy, gx = np.gradient(values)

    def misses(p):
        return (500 + 2500 * ndtr((x * np.cos(p[0]) + y * np.sin(p[0]) - p[1]) / p[2]) - values).ravel()

    return np.exp(-((np.pi * optimize.least_squares(misses, [np.arctan2(gy.sum(), gx.sum()), 0, 2]).x[2]) ** 2) / 2)


@pytest.mark.parametrize("pitch_deg", [0, 30])
@pytest.mark.parametrize("oversampling", [1, 1.5, 3])
def test_the_mtf_comes_through_the_geometry(satcli, pitch_deg, oversampling):
    """The source is a step whose pixels hold their share of it. That blur is the source's own, and is taken out."""
    if oversampling == 1 and pitch_deg and cv2.__version__.startswith("4."):
        pytest.skip("OpenCV 4 rounds positions to 1/32 px, and one axis then measures 0.138")
    side, options = int(260 * oversampling), ["--mtf", 0.15, "--altitude-km", 685, "--pitch-deg", pitch_deg]
    row, col = np.mgrid[:side, :side] - side / 2
    for axis, distance in enumerate((col + 0.04 * row, row - 0.04 * col)):
        write_tif("e.tif", 500 + 2500 * np.clip(distance + 0.5, 0, 1).astype("f4"), **GRID)
        check = satcli(
            "simulate-quality", "e.tif", *options, "--gsd-m", 0.5 * oversampling, "-o", "raw.tif", "--json"
        ).report
        pixels, reported = read_tif("raw.tif"), check["mtf_nyquist"]["achieved"][axis]
        top, left = np.array(pixels.shape) // 2 - 50
        own = np.sinc(0.5 / oversampling / (1.176 if pitch_deg and not axis else 1))
        found = measured(satcli, "raw.tif", "--window", f"{left},{top},100,100")["mtf_nyquist"] / own
        fitted = mtf_by_fitting(pixels) / own
        print(
            f"{pitch_deg}°, {oversampling} times, axis {axis}: reported {reported:.3f}, measured {found:.3f}, fitted {fitted:.3f}"
        )
        assert check["warnings"] == []
        assert [reported, found] == pytest.approx([0.15] * 2, abs=0.01)
        assert fitted == pytest.approx(0.15, abs=0.01)


def test_what_cannot_be_delivered_is_reported(satcli):
    options = ["--mtf", 0.15, "--altitude-km", 685, "--stages", "geometry,mtf", "--json"]
    report = satcli("simulate-quality", SAMPLES / "town.tif", *options).report
    assert max(report["mtf_nyquist"]["achieved"]) < 0.12
    assert "from what was asked" in report["warnings"][0]


@pytest.mark.parametrize(
    ("derived", "stated", "axis"),
    [
        ("detector.line_period_s=0.000152", "detector.tdi_speed_error=0.0523", "along"),
        ("attitude.yaw_deg=5", "detector.tdi_yaw_error_deg=5", "across"),
    ],
)
def test_tdi_slip_follows_from_the_period_and_the_attitude(satcli, derived, stated, axis):
    """At 685 km and 98.13°, the ground passes at 6849 m/s, so a pixel of 0.9894 m takes 144.5 µs."""
    first, second = (satcli(*BUDGET, "--set", change).report for change in (derived, stated))
    assert first[f"mtf_nyquist_{axis}"] == pytest.approx(second[f"mtf_nyquist_{axis}"], abs=0.002)
    assert first[f"mtf_nyquist_{axis}"] < 0.04
    assert ("line_period_s of 0.0001445" in "".join(first["warnings"])) == (axis == "along")


def test_tdi_slip_follows_from_the_orbit_and_the_pitch(satcli):
    table = satcli(*BUDGET[:-1], "--sweep", "orbit.altitude_km=400,685").out
    assert columns_of(table, "mtf_nyquist_along")[0] == pytest.approx([0, 0.141], abs=0.006)
    # A pixel then covers 1.398 m of the track, instead of 0.989 m.
    pitched = satcli(*BUDGET, "--pitch-deg", 30).report
    assert pitched["tdi_slip_along_px"] == pytest.approx(32 * (6850 * 145e-6 / 1.398 - 1), abs=0.05)
    Path("matched.toml").write_text(REFERENCE.read_text().replace("line_period_s", "# "))
    matched = satcli("simulate-quality", "--design", "matched.toml", "--pitch-deg", 30, "--json").report
    assert (matched["mtf_nyquist_along"], matched["warnings"]) == (pytest.approx(0.1419, abs=1e-4), [])
    assert matched["line_period_s"] == pytest.approx(1.398 / 6849, rel=0.002)


def test_giqe_says_where_it_does_not_apply(satcli):
    assert "niirs_note" not in satcli(*BUDGET).report
    small = ["--set", "detector.tdi_stages=1", "--set", "optics.aperture_m=0.03"]
    report = satcli(*BUDGET, *small, "--set", "optics.focal_length_m=0.3").report
    assert "does not apply" in report["niirs_note"]
    assert "GSD is 29.7 m" in report["niirs_note"]
    assert not {"niirs_giqe4", "niirs_giqe5"} & set(report)


def test_clipping_is_reported_apart_from_noise(satcli):
    snr = satcli(*BUDGET, real("scenes/urban*"), "-o", "a.tif").report["snr"]
    assert snr["clipped_fraction"] == pytest.approx(np.mean(read_tif("a.tif", masked=True) == 1023), abs=3e-4)
    assert snr["achieved"] == pytest.approx(snr["asked"], rel=0.1)
    assert snr["with_clipping"] < 20


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        (["--design", REFERENCE, "--mtf", 0.05, "--snr", 10], "--mtf, --snr are not used"),
        (["--design", REFERENCE, "--sweep", "optics.aperture_m=0.5,0.6", "--plot", "p.png"], "--plot is not used"),
        (["a.tif", "--snr", 50, "--kernel", 11], "--kernel is not used"),
        (["a.tif", "--mtf", 0.2, "--bits", 8], "--bits is not used"),
        (["a.tif", "--mtf", 0.2, "--inclination-deg", 50], "--inclination-deg is not used"),
        (["a.tif", "--snr", 50, "--oversampling", 2], "--oversampling is not used"),
        (["a.tif", "--mtf", 0.2, "--stages", "mtf,noise"], "the stage noise does not run"),
    ],
)
def test_no_flag_is_ignored_in_silence(satcli, options, unused):
    write_tif("a.tif", read_tif(SAMPLES / "town.tif")[:100, :100])
    assert unused in satcli("simulate-quality", *options).err


@pytest.mark.slow
def test_a_broken_glymurrc_is_named(tmp_path):
    (tmp_path / "glymur").mkdir()
    (tmp_path / "glymur/glymurrc").write_text("[library]\nopenjp2: /nowhere/libopenjp2.so\n")
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)}
    result = run("simulate-quality", SAMPLES / "town.tif", "--compression", 4, cwd=tmp_path, env=environment)
    assert (result.returncode, "glymur/glymurrc" in result.stderr) == (1, True)


def made_up_edge(sigmas_px=(0.6, 0.6), low=500):
    row, col = np.mgrid[:120, :120] - 59.5
    across, along = (
        ndtr(distance / sigma)
        for distance, sigma in zip((col * 0.995 + 0.0999 * row, row * 0.995 - 0.0999 * col), sigmas_px, strict=True)
    )
    return low + 2000 * across, low + 2000 * (across * along + (1 - across) * (1 - along)), np.hypot(row, col) / 85


def with_noise(pixels):
    return write_tif("e.tif", pixels + np.random.default_rng(0).normal(0, 3, pixels.shape))


@pytest.mark.parametrize("fall", [0, 0.1, 0.3])
def test_a_vignette_is_taken_out(satcli, fall):
    edge, _, radius = made_up_edge()
    report = measured(satcli, with_noise(edge * (1 - fall * radius**2)))
    assert [report["mtf50"], report["rer"]] == pytest.approx([0.312, 2 * ndtr(0.5 / 0.6) - 1], abs=0.008)
    assert report["warnings"] == []


def test_clipping_that_a_flat_field_has_hidden_draws_a_warning(satcli):
    edge = made_up_edge()[0]
    assert "lopsided" in measured(satcli, with_noise(edge.clip(max=2300)))["warnings"][0]
    assert measured(satcli, write_tif("e.tif", read_tif(with_noise(edge)).clip(max=2300)))["mtf50"] is None


def test_unlike_axes_are_reported_apart(satcli):
    report = measured(satcli, with_noise(made_up_edge((0.45, 0.9))[1]))
    assert [report["mtf_nyquist_across"], report["mtf_nyquist_along"]] == pytest.approx([0.368, 0.018], abs=0.02)
    assert "two axes" in report["warnings"][0]


def test_restore_keeps_small_fills_and_checks_a_curves_unit(satcli):
    pixels = read_tif(SAMPLES / "town.tif")[:300, :300] + 300
    pixels[:8, :8] = pixels[101:104] = 0
    satcli("restore", write_tif("a.tif", pixels), "--mtf", 0.15, "-o", "b.tif")
    satcli("restore", "a.tif", "--mtf", 0.15, "--src-nodata", 0, "-o", "c.tif")
    assert np.array_equal(read_tif("b.tif"), read_tif("c.tif"))
    Path("mm.csv").write_text("cycles_px,mtf\n0,1\n19,0.6\n38,0.15\n")
    assert "cycles a pixel" in satcli("restore", "a.tif", "--curve", "mm.csv", status=3).err
