"""Stripes at an angle, faint ones over water, and those of a cube."""

import numpy as np
import pytest
from scipy import ndimage
from stripes import SCENES, clean, oblique, psnr, span_of
from support import read_tif, real, write_tif


def destriped(satcli, file, *options):
    faults = satcli("destripe", file, *options, "-o", "out.tif", "--json").report["faults"]
    return read_tif("out.tif").astype(float), faults


def test_the_beach_that_runs_along_the_stripes(satcli):
    truth = read_tif(real("scenes/coast*"))[300:700, 450:850]
    repaired, (fault,) = destriped(satcli, real("cases/radiometry/faults/oblique_12deg.tif"))
    error = np.sqrt(np.mean((repaired - truth) ** 2))
    print(f"oblique_12deg: {error:.1f} DN")
    assert error < 7.5
    assert fault["angle_deg"] == pytest.approx(78, abs=0.02)


@pytest.mark.parametrize("resampling", ["linear", "cubic", "nearest"])
def test_seeded_angles(satcli, resampling):
    rng, left = np.random.default_rng(len(resampling)), []
    for scene in SCENES:
        truth, angle_deg = clean(scene), rng.uniform(0, 180)
        spoiled = oblique(truth, angle_deg, rng, resampling)
        repaired, (fault,) = destriped(satcli, write_tif("in.tif", spoiled))
        assert fault["angle_deg"] == pytest.approx(angle_deg, abs=0.05)
        left.append(np.std((repaired - truth)[truth != 0]) / np.std((spoiled - truth)[truth != 0]))
    print(f"{resampling}: {np.round(left, 2)} of the error is left, {np.mean(left):.2f} on average")
    assert np.mean(left) < 8 / 16.4
    assert max(left) < 0.6


@pytest.mark.parametrize("angle_deg", [0.4, 45, 89, 135])
def test_awkward_angles(satcli, angle_deg):
    spoiled = oblique(clean("coast*"), angle_deg, np.random.default_rng(0))
    repaired, faults = destriped(satcli, write_tif("in.tif", spoiled))
    assert [fault["fault"] for fault in faults] == ["oblique"]
    assert psnr(repaired, clean("coast*")) > psnr(spoiled, clean("coast*")) + 6.2


def test_tiles_follow_stripes_that_bend_and_leave_no_seam(satcli):
    truth = np.pad(clean("coast*"), ((0, 2400), (0, 2300)), "symmetric")
    row, col = np.mgrid[: truth.shape[0], : truth.shape[1]]
    added = np.interp(col + 0.2 * row + 5e-7 * row**2, np.arange(3600), np.random.default_rng(0).normal(0, 25, 3600))
    left = destriped(satcli, write_tif("in.tif", (truth + added).astype("f4")))[0] - truth
    assert left.std() < 0.45 * added.std()
    assert max(left[1490:1550].std(), left[:, 1440:1500].std()) < 0.55 * added.std()


def test_sentinel_2s_real_stripes_are_gone(satcli):
    def strength(pixels, angle_deg):
        """What the two halves of each stripe have in common, in the means of the picture's fine detail."""
        row, col = np.mgrid[: pixels.shape[0], : pixels.shape[1]]
        sine, cosine = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
        across, along = (col - 161) * sine + (row - 161) * cosine, (col - 161) * cosine - (row - 161) * sine
        detail, bins = pixels - ndimage.uniform_filter(pixels, 9), np.arange(-110, 110)
        first, second = (
            ndimage.mean(detail[half], np.rint(across[half]).astype(int) + 999, bins + 999)
            for half in (along < 0, along >= 0)
        )
        return np.sqrt(max(np.mean(first * second), 0))

    file = real("striped/sentinel*")
    repaired, faults = destriped(satcli, file)
    assert sorted(round(fault["angle_deg"]) for fault in faults) == [75, 163]
    for angle_deg in (163.5, 75.15):
        before, after = strength(read_tif(file).astype(float), angle_deg), strength(repaired, angle_deg)
        print(f"Sentinel-2 at {angle_deg}°: {before:.2f} to {after:.2f} DN")
        assert after < 0.1 < 0.3 < before


def test_an_angle_can_be_given_or_skipped(satcli):
    file = real("cases/radiometry/faults/oblique_12deg.tif")
    assert destriped(satcli, file, "--angle-deg", -102.1)[1][0]["angle_deg"] == pytest.approx(78, abs=0.02)
    assert destriped(satcli, file, "--skip", "oblique")[1] == []
    assert "goes with no" in satcli("destripe", file, "--angle-deg", 78, "--period", 4, status=2).err


@pytest.mark.parametrize(
    ("name", "water", "most_dn"),
    [
        ("radiometry/files/hypso1*", np.s_[:200], 0.2),
        ("smallsat/files/hypso_florida/*.png", np.s_[560:940, 5:-5], 0.07),
    ],
)
def test_hypsos_stripes_over_water(satcli, name, water, most_dn):
    def scatter(pixels):
        means = pixels[2][water].mean(axis=0)
        return (means - ndimage.median_filter(means, 15)).std()

    before, after = scatter(read_tif(file := real(f"cases/{name}"))), scatter(destriped(satcli, file)[0])
    print(f"{name}: {before:.2f} to {after:.2f} DN")
    assert after < most_dn < before / 2


def test_faint_stripes_that_only_the_sea_shows(satcli):
    rng = np.random.default_rng(0)
    truth = np.vstack([clean("urban*")[:380], rng.normal(100, 2, (220, 600))]).astype("f4")
    offsets = rng.normal(0, 0.6, 600)
    repaired, faults = destriped(satcli, write_tif("in.tif", truth + offsets))
    assert [fault["fault"] for fault in faults] == ["detectors"]
    assert (repaired - truth).std() < 0.5 * offsets.std()


@pytest.mark.parametrize(
    ("share", "striped", "least_db"), [(0.02, range(16), 45), (0.003, range(16), 55), (0.02, [2], 41)]
)
def test_a_cube_shares_its_evidence(satcli, share, striped, least_db):
    """Sixteen bands between the town's first three. Alone, each reaches 42 dB, and the faint stripes are not seen."""
    rng, town = np.random.default_rng(0), read_tif(real("scenes/town*"))[:3]
    mixing = np.array([np.interp(np.linspace(0, 2, 16), range(3), unit) for unit in np.eye(3)]).T
    cube = np.tensordot(mixing, town, 1) + rng.normal(0, 0.3, (16, *town.shape[1:]))
    spoiled = cube.copy()
    spoiled[striped] += rng.normal(0, share * span_of(cube[8]), (len(striped), 1, cube.shape[2]))
    repaired, faults = destriped(satcli, write_tif("in.tif", spoiled.astype("f4")))
    score = np.mean([psnr(repaired[band], cube[band]) for band in striped])
    print(f"cube, {share:.1%} in {len(striped)} bands: {score:.1f} dB")
    assert {fault["band"] - 1 for fault in faults} <= set(striped)
    assert score > least_db


@pytest.mark.parametrize(("angle_deg", "period"), [(12, 16), (9, 6), (30, 6), (100, 10)])
def test_a_scanners_stripes_in_a_map(satcli, angle_deg, period):
    truth, (row, col) = clean("farmland*"), np.mgrid[:500, :640]
    across = col * np.sin(np.radians(angle_deg)) + row * np.cos(np.radians(angle_deg)) + 200
    added = np.interp(across, np.arange(1200), np.resize(np.random.default_rng(period).normal(0, 200, period), 1200))
    repaired, faults = destriped(satcli, write_tif("in.tif", truth + added))
    assert [fault["fault"] for fault in faults] == ["oblique"]
    assert (repaired - truth).std() < 0.5 * added.std()
