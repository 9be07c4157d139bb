"""simulate-quality, measure-quality and restore."""

import csv
from pathlib import Path

import numpy as np
import pytest
import rasterio
from scipy import ndimage
from scipy.special import erf
from support import DATA, SAMPLES, columns_of, read_tif, real, rms_distance, write_tif

from satcli import open_scene
from satcli.api.quality_files import load_design
from satcli.quality import budget, mtf

REFERENCE, TOWN = SAMPLES / "reference-camera.toml", SAMPLES / "town.tif"
# A row's term in the reference table: our term, its axis, and the design that sets the row's inputs.
TERMS = {
    "diffraction": ("diffraction", 0, lambda obscuration: {"optics.obscuration": obscuration}),
    "aberration": ("aberration", 0, lambda waves: {"optics.wavefront_rms_waves": waves}),
    "defocus": ("defocus", 0, lambda waves: {"optics.defocus_waves": waves}),
    "defocus_exact_with_diffraction": (
        "defocus diffraction",
        0,
        lambda waves, e: {"optics.defocus_waves": waves, "optics.obscuration": e},
    ),
    "detector": ("detector", 0, lambda width: {"detector.width_um": round(width * 1e6, 9)}),
    "scan": (
        "scan",
        1,
        lambda px: {"detector.tdi_stages": 1, "detector.integration_s": px * 145e-6, "orbit.altitude_km": None},
    ),
    "linear_motion": ("linear_motion", 1, lambda rad: {"motion.drift_along_urad": rad * 1e6}),
    "jitter": ("jitter", 0, lambda rad: {"motion.jitter_urad": rad * 1e6}),
    "vibration": ("vibration", 0, lambda rad: {"motion.vibration_urad": rad * 1e6}),
    "tdi": ("tdi", 1, lambda stages, slip: {"detector.tdi_stages": stages, "detector.tdi_speed_error": slip}),
    "clocking": ("clocking", 1, lambda phases: {"detector.clock_phases": phases}),
    "diffusion": (
        "diffusion",
        0,
        lambda a, d, length: {
            "detector.absorption_per_cm": a / 100,
            "detector.depletion_depth_um": d * 1e6,
            "detector.diffusion_length_um": length * 1e6,
        },
    ),
    "cti_mean": ("charge_transfer", 0, lambda n, loss: {"detector.transfers": n, "detector.transfer_loss": loss}),
    "cti_worst": (
        "charge_transfer",
        0,
        lambda n, loss: {"detector.transfers": n, "detector.transfer_loss": loss, "detector.transfer_case": "worst"},
    ),
    "turbulence": (
        "turbulence",
        0,
        lambda v: {"atmosphere.fried_r0_m" if v > 1e-6 else "atmosphere.turbulence_integral_m13": v},
    ),
    "aerosol": (
        "aerosol",
        0,
        lambda depth, radius: {"atmosphere.aerosol_depth": depth, "atmosphere.aerosol_radius_um": radius * 1e6},
    ),
}


def reference_value(row):
    design, f = load_design(REFERENCE, {}), np.linspace(0, 4, 4001)
    if row["term"] == "signal_electrons":
        return budget.signal_e(design)
    v = [float(pair.split("=")[1]) for pair in row["inputs"].split(";")]
    if row["term"] in TERMS:
        names, axis, changes = TERMS[row["term"]]
        terms = mtf.design_terms(
            load_design(REFERENCE, changes(*v)), *np.eye(2)[axis, :, None] * float(row["freq_cyc_per_px"])
        )
        return np.prod([terms[name] for name in names.split()])
    return {
        "giqe4": lambda: budget.giqe4(v[1], np.radians(v[5]), v[0], *v[2:5]),
        "giqe5": lambda: budget.giqe5(v[2], np.radians(v[4]), v[:2], v[3]),
        "rer": lambda: mtf.rer_and_overshoot(f, np.exp(-2 * (np.pi * v[0] * f) ** 2))[0],
        "quantization_noise_electrons": lambda: budget.noise_e(design, 1).quantisation,
    }[row["term"]]()


def test_every_row_of_the_reference_table():
    real("edges")
    rows = list(csv.DictReader((DATA.parent / "methods/mtf-reference.csv").read_text().splitlines()))
    assert len(rows) > 70
    assert [
        row for row in rows if not abs(reference_value(row) - float(row["expected"])) <= float(row["tolerance"])
    ] == []


def test_the_worked_figures(satcli):
    report = satcli("simulate-quality", "--design", REFERENCE, "--pitch-deg", 30, "--json", "--plot", "p.png").report
    expected = {
        "mtf_nyquist_across": 0.1456,
        "signal_e": 98309,
        "snr": 302.3,
        "gsd_nadir_m": 0.989,
        "range_km": 805.67,
        "q": 0.75,
    }
    expected |= {
        "incidence_deg": 33.62,
        "ground_offset_km": 403.1,
        "gsd_across_tilt_m": 1.164,
        "gsd_along_tilt_m": 1.398,
    }
    assert {key: report[key] for key in expected} == pytest.approx(expected, rel=5e-4)
    assert (report["noise_e"]["total"], len(report["mtf_terms"])) == (pytest.approx(325.2, abs=0.05), 14)
    assert "niirs_giqe5" in satcli("simulate-quality", "--design", REFERENCE).out
    aperture, sharpness = columns_of(
        satcli("simulate-quality", "--design", REFERENCE, "--sweep", "optics.aperture_m=0.4:0.8:3").out,
        "optics.aperture_m",
        "mtf_nyquist_across",
    )
    assert (aperture.tolist(), sharpness[1]) == ([0.4, 0.6, 0.8], pytest.approx(0.1456, abs=1e-4))


def test_the_papers_small_kernel_is_coarse():
    design = load_design(REFERENCE, {"optics.wavefront_rms_waves": 0, "motion.jitter_urad": 0})
    for side, at_nyquist in ((11, 0.275), (64, 0.254)):
        line = mtf.kernel_of(mtf.system_mtf(design), side).sum(axis=0)
        assert abs(line @ (-1.0) ** np.arange(len(line))) == pytest.approx(at_nyquist, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ("optics.obscuration=1.2", "optics.obscuration"),
        ("attitude.pitch_deg=70", "attitude.pitch_deg"),
        ("optics.aperture=1", "did you mean 'aperture_m'"),
    ],
)
def test_an_impossible_design_names_its_key(satcli, change, key):
    assert key in satcli("simulate-quality", TOWN, "--design", REFERENCE, "--set", change, status=3).err
    assert not list(Path().iterdir())


def test_the_papers_round_trip(satcli):
    source = real("scenes/urban*")
    options = ["--mtf", 0.15, "--snr", 20, "--compression", 5.33]
    geometry = ["--altitude-km", 685, "--inclination-deg", 100, "--pitch-deg", 30]
    for more in ([], geometry):
        report = satcli(
            "simulate-quality", source, *options, *more, "-o", "all.tif", "--json", "--plot", "p.png"
        ).report
        print({key: report[key]["achieved"] for key in ("mtf_nyquist", "snr", "compression")})
        assert report["mtf_nyquist"]["achieved"] == pytest.approx([0.15, 0.15], abs=0.003)
        assert report["snr"]["achieved"] == pytest.approx(20, abs=0.05)
        assert (report["compression"]["achieved"], report["compression"]["bits"]) == (pytest.approx(5.33, rel=0.01), 11)
    assert open_scene("all.tif").model.type == "pushbroom"
    assert satcli("info", "all.tif", "--json").report["incidence_deg"] == pytest.approx(33.6, abs=0.3)
    satcli("simulate-quality", source, *options, "--stages", "mtf", "-o", "blur.tif")
    satcli("simulate-quality", source, *options, "--stages", "mtf,noise", "-o", "noise.tif")
    clean, noisy = read_tif("blur.tif").astype(float), read_tif("noise.tif")
    assert np.sqrt(np.sum(clean**2) / np.sum((noisy - clean) ** 2)) == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize("oversampling", [1, 4])
def test_a_blurred_edge_measures_what_was_asked(satcli, oversampling):
    row, col = np.mgrid[: 260 * oversampling, : 100 * oversampling]
    write_tif("edge.tif", np.where(col > 38 * oversampling + 0.0931 * row, 3000, 500).astype("f4"))
    satcli("simulate-quality", "edge.tif", "--mtf", 0.15, "--oversampling", oversampling, "-o", "soft.tif")
    found = satcli("measure-quality", "soft.tif", "--window", "0,20,100,220", "--json").report["mtf_nyquist"]
    print(f"oversampling {oversampling}: {found:.4f}")
    assert found == pytest.approx(0.15, abs=0.003)


def test_blur_is_scipys_gaussian_with_no_seams_for_any_threads(satcli):
    pixels = ndimage.gaussian_filter(np.random.default_rng(0).normal(500, 300, (1100, 1200)), 1).astype("f4")
    write_tif("a.tif", pixels)
    satcli("simulate-quality", "a.tif", "--mtf", np.exp(-((np.pi * 1.5) ** 2) / 2), "-o", "b.tif")
    assert np.abs(read_tif("b.tif") - ndimage.gaussian_filter(pixels, 1.5, truncate=8)).max() < 0.01
    for threads in (1, 3):
        satcli("simulate-quality", "a.tif", "--mtf", 0.2, "--snr", 30, "--threads", threads, "-o", f"{threads}.tif")
    assert Path("1.tif").read_bytes() == Path("3.tif").read_bytes()


def test_a_designs_noise_has_its_budgets_parts(satcli):
    write_tif("flat.tif", np.full((600, 600), 7.0))
    options = ["--design", REFERENCE, "--set", "detector.column_noise_ratio=0.5", "--stages", "noise", "-o", "n.tif"]
    satcli("simulate-quality", "flat.tif", *options)
    electrons = read_tif("n.tif") * (250000 / 1023)
    assert (electrons.mean(), electrons.std(axis=0).mean()) == pytest.approx((98309, 325.2), rel=0.005)
    assert (electrons.mean(axis=0).std(), electrons.mean(axis=1).std()) == (
        pytest.approx(162.6, rel=0.03),
        pytest.approx(13, abs=2),
    )
    assert satcli("measure-quality", "n.tif", "--json").report["snr"] == pytest.approx(302, rel=0.03)


@pytest.mark.parametrize(
    ("file", "expected"), [("synthetic*", 0.219), ("camera_h*.tif", 0.198), ("camera_v*", 0.198), ("baotou*", 0.18)]
)
def test_real_edges_agree_with_sfrmat5(satcli, file, expected):
    report = satcli("measure-quality", real(f"edges/{file}"), "--json", "--plot", "p.png").report
    print(f"{file}: MTF50 {report['mtf50']:.4f} ± {report['mtf50_sigma']:.4f} from {len(report['edges'])} edges")
    assert report["mtf50"] == pytest.approx(expected, abs=0.01 if "baotou" in file else 0.005)
    if "baotou" in file:
        windows = {"44,18,28,24": 0.182, "30,60,28,24": 0.179, "18,30,24,28": 0.188, "60,44,24,28": 0.182}
        found = [
            satcli("measure-quality", real(f"edges/{file}"), "--window", w, "--json").report["mtf50"] for w in windows
        ]
        print(np.round(found, 4))
        assert found == pytest.approx(list(windows.values()), abs=0.006)


def test_a_gaussian_edge_gives_its_figures_and_honest_uncertainties(satcli):
    row, col = np.mgrid[:80, :40]
    edge = 1500 + 1000 * erf((col - 15 - 0.12 * row) / np.hypot(1, 0.12) / 0.7 / 2**0.5)
    report = satcli("measure-quality", write_tif("e.tif", edge), "--json").report
    assert [report[key] for key in ("mtf50", "fwhm_px", "rer")] == pytest.approx(
        [0.1874 / 0.7, 2.355 * 0.7, erf(0.5 / 0.7 / 2**0.5)], rel=0.02
    )
    rng = np.random.default_rng(0)
    noisy = [
        satcli("measure-quality", write_tif("e.tif", edge + rng.normal(0, 30, edge.shape)), "--json").report
        for _ in range(30)
    ]
    assert np.mean([r["mtf50_sigma"] for r in noisy]) == pytest.approx(np.std([r["mtf50"] for r in noisy]), rel=0.4)


def test_without_an_edge_the_rest_is_reported(satcli):
    write_tif("noise.tif", np.random.default_rng(0).normal(1000, 20, (200, 200)))
    result = satcli("measure-quality", "noise.tif", "--json")
    assert (result.report["mtf50"], result.report["snr"]) == (None, pytest.approx(50, rel=0.05))
    assert "no straight" in result.err
    assert "no usable edge" in satcli("measure-quality", "noise.tif", "--window", "10,10,40,40", status=4).err


def test_restore_raises_the_psnr(satcli):
    source = real("scenes/urban*")
    satcli("simulate-quality", source, "--mtf", 0.15, "--snr", 100, "-o", "soft.tif")
    f = np.linspace(0, 0.5, 11)
    np.savetxt("c.csv", np.column_stack([f, 0.15 ** (4 * f * f)]), delimiter=",", header="cycles_px,mtf")

    def psnr(file):
        return satcli("measure-quality", file, "--reference", source, "--json").report["psnr_db"]

    errors = read_tif("soft.tif") - read_tif(source).astype(float)
    assert psnr("soft.tif") == pytest.approx(20 * np.log10(1848 / rms_distance(errors[None], 0)))
    for options in ([], ["--curve", "c.csv"]):
        report = satcli("restore", "soft.tif", *options, "-o", "sharp.tif", "--json").report
        print(f"restore: {psnr('soft.tif'):.2f} to {psnr('sharp.tif'):.2f} dB, noise gain {report['noise_gain']:.2f}")
        assert psnr("sharp.tif") > psnr("soft.tif") + 6.8
    assert "holds no MTF" in satcli("restore", source, status=3).err


def test_the_loop_closes(satcli):
    source = real("scenes/urban*")
    with rasterio.open(source) as file:
        hills = 30 + 12 * np.sin(np.arange(40) / 4) * np.cos(np.arange(40) / 5)[:, None]
        write_tif("dem.tif", hills, (file.bounds.left - 250, 20, 0, file.bounds.top + 250, 0, -20), crs=file.crs)
    for seed, (name, pitch) in enumerate((("fore", 15), ("aft", -15))):
        options = [
            "--design",
            SAMPLES / "rehearsal.toml",
            "--pitch-deg",
            pitch,
            "--dem",
            "dem.tif",
            "--name",
            name,
            "--seed",
            seed,
        ]
        satcli("simulate-quality", source, *options, "-o", f"{name}.tif")
    clean = satcli("destripe", "fore.tif", "aft.tif", "--json")
    assert clean.out.count('"detectors"') == 2
    satcli("match", "-o", "ties.csv", stdin=clean.out)
    control = ["--gcps", "fore.control.csv", "--gcps", "aft.control.csv", "--ties", "ties.csv"]
    maps = satcli(
        "rectify", "--dem", "dem.tif", "--like", source, stdin=satcli("bundle-adjust", *control, stdin=clean.out).out
    ).out.split()
    truth = read_tif(source).astype("f4")
    for file in maps:
        # Lucas and Kanade's shift in each of nine windows.
        found, shifts = read_tif(file).astype("f4"), []
        for row, col in np.ndindex(3, 3):
            window = np.s_[60 + 160 * row : 220 + 160 * row, 60 + 160 * col : 220 + 160 * col]
            a, b = (ndimage.gaussian_filter(image, 3)[window] for image in (truth, found))
            design = np.column_stack([part.ravel() for part in (*np.gradient(a), a, ndimage.laplace(a), a * 0 + 1)])
            fit = np.linalg.lstsq(design, b.ravel(), rcond=None)[0]
            shifts.append(fit[:2] / fit[2])
        print(f"{file}: {rms_distance(np.transpose(shifts), 0):.3f} source px")
        assert rms_distance(np.transpose(shifts), 0) < 0.3
    assert (
        rms_distance(
            open_scene("fore.tif").model.project(*open_scene("fore.truth.json").model.locate(100, 100)), (100, 100)
        )
        > 10
    )


def test_every_stages_panel_shows_the_same_ground(satcli, monkeypatch):
    shown = {}
    monkeypatch.setattr("satcli.plots.quality.plot_simulation", lambda *args: shown.update(args[3]))
    satcli(
        "simulate-quality", SAMPLES / "town.tif", "--mtf", 0.15, "--snr", 200, "--oversampling", 3, "--plot", "s.png"
    )
    reduced = shown["input"].reshape(160, 3, 160, 3).mean(axis=(1, 3))
    assert all(np.corrcoef(reduced.ravel(), shown[stage].ravel())[0, 1] > 0.98 for stage in ("mtf", "noise"))
