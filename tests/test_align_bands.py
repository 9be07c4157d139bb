"""align-bands, on warps that the tests plant with SciPy."""

import cv2
import numpy as np
import pytest
from scipy import ndimage
from support import SAMPLES, read_tif, real, write_tif

import satcli as library
from satcli.compositing.alignment import Aligner
from satcli.estimation.warps import Offsets, Shape, fit_warp, smallest_warp
from satcli.io.rasters.raster import ArrayRaster

WARPS = {
    "shift": lambda col, row: (0 * col + 3.3, 0 * row - 7.6),
    "affine": lambda col, row: (2 + 0.006 * col + 0.01 * (row - 170), -1.4 - 0.01 * col + 0.003 * row),
    "wobble": lambda col, row: (12 + 3 * np.sin(row / 24) + 0.004 * col, -20 + 1.5 * np.sin(row / 11 + 1)),
}


def warped(plane, warp):
    """The plane's pixel p + warp(p) moves to p. Also where each of its features then lies, from its old place."""
    row, col = np.indices(plane.shape).astype(float)
    moved, offsets = np.array(warp(col, row)), np.zeros((2, *plane.shape))
    for _ in range(20):
        offsets = -np.array(warp(col + offsets[0], row + offsets[1]))
    return ndimage.map_coordinates(plane.astype(float), [row + moved[1], col + moved[0]], mode="reflect"), offsets


def measured(planes, reference):
    raster = ArrayRaster(np.array(planes, "f4"), np.nan)
    aligner = Aligner([(raster, band) for band in range(len(planes))], reference, raster.info, "auto", 100, "cubic")
    aligner.run()
    rows, cols = (np.arange(side, dtype=float) for side in planes[0].shape)
    return {band: (match.warp.shape.name, match.warp.on_grid(cols, rows)) for band, match in aligner.matches.items()}


def rms_px(offsets):
    return float(np.sqrt(np.square(offsets[:, 25:-25, 25:-25]).sum(axis=0).mean()))


@pytest.mark.slow
def test_known_warps_on_six_landsat_bands():
    """The infrared bands lie 0.09 to 0.13 px from red as delivered, so they meet 0.1 px only with that taken off."""
    bands = read_tif(real("scenes/town_landsat7_6band.tif"))
    native = measured(list(bands), 2)
    print("as delivered:", {band + 1: round(rms_px(offsets), 3) for band, (_, offsets) in sorted(native.items())})
    for name, warp in WARPS.items():
        planes, truths = zip(*(warped(plane, warp) for plane in bands), strict=True)
        found = measured([*planes[:2], bands[2], *planes[3:]], 2)
        plain = {band + 1: rms_px(offsets - truths[0]) for band, (_, offsets) in sorted(found.items())}
        net = {band + 1: rms_px(offsets - truths[0] - native[band][1]) for band, (_, offsets) in sorted(found.items())}
        print(name, "against the planted warp:", plain, "less the delivered offset:", net)
        assert {kind for kind, _ in found.values()} == {name}
        assert max(net.values()) < 0.1 and max(plain[1], plain[2]) < 0.1
        assert plain[4] < 0.105 and max(plain[5], plain[6]) < 0.14  # what is reached; man/figures.md says why


@pytest.mark.slow
def test_the_drone_frames(satcli):
    frames = [real(f"cases/commercial/files/unaligned_bands/*_{band}.tif") for band in (1, 2, 3)]
    assert not satcli("align-bands", *frames, "--reference-band", 2, "-o", "a.tif").err
    blue, green, red = (np.hypot(*np.gradient(band.astype("f4"))) for band in read_tif("a.tif"))
    window = cv2.createHanningWindow((256, 256), cv2.CV_32F)
    parts = [np.s_[row - 128 : row + 128, col - 128 : col + 128] for col, row in ((188, 188), (640, 480), (1088, 768))]
    left = [
        np.hypot(*cv2.phaseCorrelate(green[at].copy(), band[at].copy(), window)[0])
        for at in parts
        for band in (blue, red)
    ]
    print("drone frames, px:", np.round(left, 2))
    assert max(left) < 0.5


@pytest.fixture(scope="module")
def ground():
    return read_tif(SAMPLES / "pan.tif")[:256, :256].astype(float)


def test_files_of_one_band_with_inverted_contrast(satcli, ground):
    place = {"geotransform": (5e5, 1, 0, 5e6, 0, -1), "crs": "EPSG:32631"}
    files = write_tif("nir.tif", (2000 - warped(ground, WARPS["affine"])[0]).astype("u2")), "red.tif"
    write_tif("red.tif", ground.astype("u2"), **place)
    result = satcli("align-bands", *files, "--reference-band", 2, "-o", "a.tif", "--json")
    (band,) = result.report["bands"]
    assert (band["name"], band["warp"], result.err) == ("nir", "affine", "") and band["residual_px"] < 0.1
    nir, red = read_tif("a.tif", masked=True)
    assert np.array_equal(red, ground) and nir.mask[100, 0] and not red.mask.any()
    left, nudged = (np.abs(2000.0 - nir - ndimage.shift(ground, px))[20:-20, 20:-20].mean() for px in (0, 0.1))
    assert left < min(nudged, np.abs(2000.0 - nir - ndimage.shift(ground, -0.1))[20:-20, 20:-20].mean())
    assert library.open_scene("a.tif").model == library.open_scene("red.tif").model


def test_aligned_bands_are_copied(satcli, ground):
    bands = np.array([ground, 0.5 * ground + 9], "u2")
    assert (
        satcli("align-bands", write_tif("in.tif", bands), "-o", "a.tif", "--json").report["bands"][0]["warp"] == "none"
    )
    assert np.array_equal(read_tif("a.tif"), bands)


@pytest.mark.parametrize("kind", ["unrelated", "flat", "too far", "noise"])
def test_a_band_that_cannot_be_matched_is_refused(satcli, ground, kind):
    rng = np.random.default_rng(0)
    others = {"unrelated": ground[::-1].T, "flat": 0 * ground + 7, "too far": np.roll(ground, 60, 1)}
    write_tif("in.tif", np.array([ground, others.get(kind, rng.normal(500, 30, ground.shape))], "u2"))
    assert "band 2: cannot be aligned" in satcli("align-bands", "in.tif", "--search", 20, status=4).err


@pytest.mark.parametrize("part", [np.s_[:, 170:], np.s_[128:165]])
@pytest.mark.parametrize("jump_px", [4, 40])
def test_a_part_that_lies_elsewhere_is_never_passed_in_silence(ground, jump_px, part):
    other = ground.copy()
    other[part] = np.roll(ground, jump_px, 0)[part]
    scene = library.Scene("a", "a", computed=ArrayRaster(np.array([ground, other])))
    try:
        result = library.align_bands(scene)
    except library.NoAnswerError:
        return
    wrong = np.abs(result.read()[1] - ground)[8:-8, 8:-8] > 100
    assert result.warnings or wrong.mean() < 0.01


def test_usage(satcli, ground):
    one = write_tif("one.tif", ground)
    assert "has one band" in satcli("align-bands", one, status=2).err
    assert "2 bands" in satcli("align-bands", one, one, "--reference-band", 3, status=2).err
    assert "pansharpen" in satcli("align-bands", one, write_tif("small.tif", ground[::2, ::2]), status=3).err


@pytest.mark.parametrize("shape", [Shape((500, 400), 1), Shape((500, 400), 1, 50), Shape((500, 400), 1, 100, 100)])
def test_a_warp_is_fitted_through_blunders_and_no_larger_one_is_chosen(shape):
    rng = np.random.default_rng(1)
    pixel = rng.uniform(0, [[500], [400]], (2, 3000))
    truth = np.array([0.01 * pixel[1], 2 - 0.004 * pixel[0]])
    truth += bool(shape.row_spacing) * np.sin(pixel[1] / 60) * (np.cos(pixel[0] / 120) if shape.col_spacing else 1)
    shift = truth + rng.normal(0, 0.1, pixel.shape) + 5 * (rng.random(3000) < 0.1)
    offsets = Offsets(pixel, shift, np.broadcast_to([[2.0, 0.7], [0.7, 1.0]], (3000, 2, 2)))
    warp = fit_warp(shape, offsets)
    assert np.abs(warp(*pixel) - truth).mean() < 0.025
    assert warp.on_grid(pixel[0, :5], pixel[1, :5])[:, range(5), range(5)] == pytest.approx(warp(*pixel[:, :5]))
    rivals = [Shape((500, 400), 0), Shape((500, 400), 3, 20), Shape((500, 400), 1, 50, 50)]
    assert smallest_warp([*rivals, shape], offsets).shape == shape


@pytest.mark.slow
def test_a_wobble_is_followed_down_a_long_strip():
    tile = read_tif(SAMPLES / "town.tif")[:, :600].astype("f4")
    plane = np.pad(tile, ((0, 11_100), (0, 0)), mode="symmetric")
    moved, truth = warped(plane, lambda col, row: (1 + 2 * np.sin(row / 30) + 0.002 * col, np.cos(row / 45)))
    (name, offsets), *_ = measured([plane, moved], 0).values()
    print(f"a strip of 12,000 rows: {rms_px(offsets - truth):.3f} px RMS")
    assert name == "wobble" and rms_px(offsets - truth) < 0.05


@pytest.mark.slow
def test_a_short_burst_of_jitter_is_followed_or_named(satcli):
    rng = np.random.default_rng(0)
    plane = 3000 + sum(500 * size * ndimage.gaussian_filter(rng.normal(size=(9000, 300)), size) for size in (1, 2.5, 6))
    moved, truth = warped(
        plane, lambda col, row: (2 * np.sin(row / 13) * np.exp(-(((row - 7000) / 150) ** 2)), 0 * row + 2)
    )
    assert np.abs(measured([plane, moved], 0)[1][1] - truth)[:, 25:-25, 25:-25].max() < 0.2
    file = write_tif("a.tif", np.array([plane, moved], "f4"))
    assert "some rows between 6" in satcli("align-bands", file, "--warp", "shift").err


@pytest.mark.slow
@pytest.mark.parametrize(
    "jolt", [lambda row: 6 + 0 * row, lambda row: 2 * np.sin(row * np.pi / 8)], ids=["block", "quick"]
)
def test_rows_that_no_warp_follows_are_named(satcli, jolt):
    plane = read_tif(real("pushbroom/pleiades_reunion_stereo/img_01.tif"))[:, :400].astype("f4")
    moved, _ = warped(plane, lambda col, row: (2.5 + jolt(row) * (np.abs(row - 420) < 16), 0 * row))
    assert "some rows between 4" in satcli("align-bands", write_tif("a.tif", np.array([plane, moved], "f4"))).err


@pytest.mark.slow
@pytest.mark.parametrize("file", ["scenes/town_landsat7_6band.tif", "cases/radiometry/files/hypso1_frohavet.png"])
def test_steady_real_scenes_have_no_stray_rows(satcli, file):
    assert "some rows" not in satcli("align-bands", real(file)).err
