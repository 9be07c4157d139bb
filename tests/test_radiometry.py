"""destripe, on stripes along rows and columns."""

import numpy as np
import pytest
import rasterio
from scipy import ndimage
from stripes import SCENES, clean, psnr, spoil
from support import SAMPLES, read_tif, real, write_tif

from satcli import open_scene

GROUND = 2000 + 3000 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(300, 260)), 3)


def destriped(satcli, pixels, *options, **profile):
    report = satcli("destripe", write_tif("in.tif", pixels, **profile), *options, "-o", "out.tif", "--json").report
    return read_tif("out.tif"), report["faults"]


def kinds(faults):
    return {fault["fault"] for fault in faults}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("case", "least_db"), [("A", 44.5), ("B", 41.5), ("C10", 55.8), ("C16", 56.5), ("D", 70), ("drift", 41)]
)
def test_the_comparison(satcli, case, least_db, transposed):
    rng, scores, before = np.random.default_rng(len(case) + transposed), [], []
    for scene in SCENES:
        spoiled = spoil(clean(scene), case, rng)
        repaired, _ = destriped(satcli, spoiled.T if transposed else spoiled)
        before.append(psnr(spoiled, clean(scene)))
        scores.append(psnr(repaired.T if transposed else repaired, clean(scene)))
    print(f"{case}, transposed {transposed}: {np.mean(before):.1f} to {np.mean(scores):.1f} dB")
    assert np.mean(scores) >= least_db


@pytest.mark.parametrize("scene", SCENES)
def test_clean_scenes_are_unchanged(satcli, scene):
    file = real(f"scenes/{scene}")
    assert satcli("destripe", file, "-o", "out.tif").err == ""
    assert np.array_equal(read_tif("out.tif"), read_tif(file))
    with rasterio.open(file) as before, rasterio.open("out.tif") as after:
        assert (after.transform, after.nodata, after.dtypes) == (before.transform, before.nodata, before.dtypes)
    assert not destriped(satcli, clean(scene).T)[1]


def test_several_faults_at_once_with_rounding_and_clipping(satcli):
    rng, gains = np.random.default_rng(0), []
    for scene in SCENES:
        truth = clean(scene)
        dtype = "u1" if truth.max() <= 255 else "u2"
        spoiled = np.rint(spoil(spoil(truth, "A", rng), "D", rng)).clip(1, np.iinfo(dtype).max).astype(dtype) * (
            truth != 0
        )
        spoiled[201], spoiled[230:232], spoiled[:, 150] = spoiled[200], 0, 0
        repaired, faults = destriped(satcli, spoiled, nodata=0)
        assert kinds(faults) >= {"detectors", "odd-even", "band", "repeated", "dropped", "dead"}
        assert (repaired[truth == 0] == 0).mean() > 0.999 if (truth == 0).any() else repaired.all()
        gains.append([psnr(pixels.astype(float), truth) for pixels in (spoiled, repaired)])
    print(f"several faults: {np.mean(gains, axis=0).round(1)} dB before and after")
    assert np.mean(gains, axis=0)[1] > 39


def test_mean_saturation_and_no_data_are_kept(satcli):
    truth = clean("collar*")
    spoiled = np.rint(spoil(truth, "B", np.random.default_rng(1))).clip(1, 255).astype("u1") * (truth != 0)
    repaired, _ = destriped(satcli, spoiled, nodata=0)
    assert np.array_equal(repaired == 0, spoiled == 0)
    assert (repaired[spoiled == 255] == 255).all()
    assert repaired[truth != 0].mean() == pytest.approx(spoiled[truth != 0].mean(), abs=0.1)
    assert psnr(repaired.astype(float), truth) > psnr(spoiled.astype(float), truth) + 6


def test_real_stripes_fall(satcli):
    def modis(pixels):
        steps = np.ma.diff(pixels.astype(float), axis=0)
        return np.std([np.ma.median(steps[phase::10]) for phase in range(10)])

    def columns(pixels):
        means = pixels.mean(axis=0, dtype=float)
        return np.diff(means).std()

    # MOC's stripes are faint, so much of its signature is the ground's own, which must stay.
    for name, signature, least in (("modis*", modis, 0.87), ("hirise*", columns, 0.8), ("moc*", columns, 0.5)):
        satcli("destripe", file := real(f"striped/{name}"), "-o", "out.tif", "--plot", "p.png")
        fall = 1 - signature(read_tif("out.tif", masked=True)) / signature(read_tif(file, masked=True))
        print(f"{name}: the signature falls by {fall:.0%}")
        assert fall >= least


def test_the_papers_equations(satcli):
    spoiled = GROUND.copy()
    spoiled[1::2] -= 20
    spoiled[100:104] += 400
    repaired, faults = destriped(satcli, spoiled, "--method", "paper")
    means = spoiled.mean(axis=1)
    assert [fault["first"] for fault in faults if fault["fault"] == "band"] == [100]
    assert repaired[51] == pytest.approx(spoiled[51] + (means[50] + means[52]) / 2 - means[51], abs=1e-3)
    assert repaired[101] == pytest.approx(0.6 * repaired[99] + 0.4 * repaired[104], abs=1e-3)
    assert np.array_equal(repaired[50], spoiled[50])


def test_a_saturated_band_is_interpolated(satcli):
    spoiled = GROUND.astype("u2")
    spoiled[100:103] = 4095
    assert np.abs(destriped(satcli, spoiled)[0] - GROUND)[100:103].std() < 60


def test_repairs_can_be_skipped_and_forced(satcli):
    spoiled = spoil(GROUND, "D", np.random.default_rng(0))
    assert kinds(destriped(satcli, spoiled)[1]) == {"band", "odd-even"}
    assert kinds(destriped(satcli, spoiled, "--skip", "bands", "--skip", "detectors")[1]) == {"odd-even"}
    assert not destriped(satcli, spoiled, "--direction", "columns")[1]
    assert kinds(destriped(satcli, GROUND, "--force", "detectors", "--period", 7)[1]) == {"detectors", "periodic"}


@pytest.mark.parametrize("case", ["B", "C10"])
def test_saved_corrections_serve_another_scene(satcli, case):
    first, second = GROUND, GROUND[::-1, ::-1] * 1.0
    destriped(satcli, spoil(first, case, np.random.default_rng(3)), "--save-corrections", "c.json")
    spoiled = spoil(second, case, np.random.default_rng(3))[3:]
    repaired, faults = destriped(satcli, spoiled, "--corrections", "c.json")
    assert kinds(faults) == {"saved"}
    assert psnr(repaired, second[3:]) > psnr(spoiled, second[3:]) + 3
    if case == "B":
        assert (
            "is for 260 columns"
            in satcli("destripe", write_tif("x.tif", spoiled[:, 1:]), "--corrections", "c.json", status=3).err
        )


@pytest.mark.parametrize(
    "pixels", [np.full((50, 60), np.nan), np.full((50, 60), 7, "u1"), GROUND[:1], GROUND[:, :1], GROUND[:1, :1]]
)
def test_degenerate_images_pass_through(satcli, pixels):
    repaired, faults = destriped(satcli, pixels, "--plot", "p.png")
    assert not faults
    assert np.array_equal(repaired, pixels.squeeze(), equal_nan=True)
    assert not satcli("assess", "in.tif", "--json").report["stripes"]


def test_nan_neither_spreads_nor_vanishes(satcli):
    spoiled = spoil(GROUND, "A", np.random.default_rng(0))
    spoiled[np.random.default_rng(1).random(spoiled.shape) < 0.1] = spoiled[50:120, 30:90] = np.nan
    repaired, _ = destriped(satcli, spoiled)
    assert np.array_equal(np.isnan(repaired), np.isnan(spoiled))
    assert np.nanstd(repaired - GROUND) < 0.7 * np.nanstd(spoiled - GROUND)


def test_the_sample_keeps_its_model(satcli):
    faults = satcli("destripe", SAMPLES / "kitsat1.tif", "-o", "out.tif", "--json").report["faults"]
    assert [fault["first"] for fault in faults if fault["fault"] == "band"] == [61, 150, 263, 388, 502]
    assert np.diff(next(fault["offsets"] for fault in faults if fault["fault"] == "odd-even")) == pytest.approx(
        -3, abs=0.1
    )
    assert open_scene("out.tif").model == open_scene(SAMPLES / "kitsat1.tif").model


def test_chosen_bands_keep_their_own_saved_corrections(satcli):
    rng = np.random.default_rng(0)
    offsets = rng.normal(0, 30, (3, 1, 200)) * np.array([0, 1, 1])[:, None, None]
    write_tif("a.tif", (1000 + offsets + rng.normal(0, 3, (3, 300, 200))).astype("u2"))
    satcli("destripe", "a.tif", "--save-corrections", "all.json", "-o", "all.tif")
    satcli("destripe", "a.tif", "--band", "3,1", "--save-corrections", "third.json", "-o", "some.tif")
    satcli("destripe", "a.tif", "--band", 3, "--corrections", "all.json", "-o", "one.tif")
    satcli("destripe", "a.tif", "--corrections", "third.json", "-o", "again.tif")
    assert np.array_equal(read_tif("some.tif")[1], read_tif("a.tif")[0])
    for plane in (read_tif("some.tif")[0], read_tif("one.tif"), read_tif("again.tif")[2]):
        assert np.diff(plane.mean(axis=0)).std() < 3
    assert np.array_equal(read_tif("again.tif")[:2], read_tif("a.tif")[:2])
    satcli("destripe", "a.tif", "--band", 4, status=2)
