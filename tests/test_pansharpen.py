"""pansharpen, beside gdal_pansharpen and against bands whose sharp form is known."""

import shutil

import numpy as np
import pytest
from scipy import ndimage
from support import SAMPLES, gdal_tool, read_tif, real, write_tif
from wald import ergas, reduced, truth_and_pan, write_pair

import satcli as library
from satcli.resampling.compiled import kernel_name


def gdal_pansharpen(pan, bands):
    script = shutil.which("gdal_pansharpen.py") or pytest.skip("gdal_pansharpen.py is not installed (Debian: gdal-bin)")
    gdal_tool("/usr/bin/python3", script, "-q", pan, bands, "gdal.tif")
    return read_tif("gdal.tif")


def relative_rms(result, truth):
    return np.sqrt(np.mean((result - truth) ** 2, axis=(1, 2))) / truth.mean(axis=(1, 2))


@pytest.mark.parametrize("mtf", [None, 0.3])
@pytest.mark.parametrize("name", ["ventoux", "landsat8", "six bands"])
def test_walds_protocol(satcli, tmp_path, name, mtf):
    truth, pan, ratio = truth_and_pan(name)
    bands = reduced(truth, ratio, mtf)
    pair = write_pair(tmp_path, pan, bands, ratio)
    assert not satcli("pansharpen", *pair, "-o", "a.tif").err
    ours, peers = ergas(read_tif("a.tif"), truth, ratio), ergas(gdal_pansharpen(*pair), truth, ratio)
    back = relative_rms(reduced(read_tif("a.tif"), ratio), bands).max()
    print(f"{name}, MTF {mtf}: ERGAS {ours:.2f}, GDAL {peers:.2f}; reduced again {back:.2%}")
    assert ours < peers and back < 0.01


@pytest.fixture(scope="module")
def truth():
    pan = read_tif(SAMPLES / "pan.tif").astype(float)
    tint = 3000 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=pan.shape), 12)
    return np.array([0.5 * pan + 300 + tint, 1.5 * pan + 300 - tint])


def test_brovey_is_gdals(satcli, tmp_path, truth):
    pair = write_pair(tmp_path, truth.mean(axis=0), reduced(truth, 4), 4)
    satcli("pansharpen", *pair, "--method", "brovey", "-o", "a.tif")
    # The OpenCV kernel only approximates Keys's, and is 1 % from it at the sharpest edges.
    tolerance = {"compiled kernel": 5e-3, "OpenCV kernel": 1.2e-2}[kernel_name()]
    assert read_tif("a.tif")[:, 8:-8, 8:-8] == pytest.approx(gdal_pansharpen(*pair)[:, 8:-8, 8:-8], rel=tolerance)


@pytest.mark.parametrize("ratio", [2, 3, 4])
def test_an_offset_is_measured_and_removed(satcli, tmp_path, truth, ratio):
    pair = write_pair(tmp_path, truth.mean(axis=0), reduced(np.roll(truth, (-5, 7), (1, 2)), ratio), ratio)
    report = satcli("pansharpen", *pair, "-o", "a.tif", "--json").report
    assert report["offset_px"] == pytest.approx([-7 / ratio, 5 / ratio], abs=0.03)
    assert [band["gain"] for band in report["bands"]] == pytest.approx([0.5, 1.5], abs=0.03)
    inner = np.s_[:, 30:-30, 30:-30]
    assert relative_rms(read_tif("a.tif")[inner], truth[inner]).max() < 0.01
    satcli("pansharpen", *pair, "--no-align", "-o", "b.tif")
    assert relative_rms(read_tif("b.tif")[inner], truth[inner]).max() > 0.05


def test_mtf_undoes_the_bands_blur(satcli, tmp_path, truth):
    pair = write_pair(tmp_path, truth.mean(axis=0), reduced(truth, 4, mtf=0.15), 4)
    errors = [ergas(library.pansharpen(*pair, method=method).read(), truth, 4) for method in ("mtf", "detail")]
    assert errors[0] < errors[1] / 3


def test_tiles_leave_no_seam_and_gaps_stay_gaps(satcli, tmp_path, truth):
    wide = np.pad(truth, ((0, 0), (0, 0), (0, 1000)), "symmetric")[:, :200]
    pan, bands = wide.mean(axis=0), reduced(wide, 4)
    pan[40:60, 100:140], bands[:, 30:40, 200:210] = np.nan, np.nan
    satcli("pansharpen", *write_pair(tmp_path, pan, bands, 4), "-o", "a.tif")
    empty = np.isnan(pan) | np.isnan(bands[0]).repeat(4, 0).repeat(4, 1)
    assert np.array_equal(np.isnan(read_tif("a.tif")), [empty, empty])
    assert np.nanmax(np.abs(read_tif("a.tif") - wide)[:, 8:-8, 8:-8]) < 25


def test_raw_ventoux_keeps_the_pans_model_and_goes_on_to_rectify(satcli):
    pan, bands = (
        real("pushbroom/pleiades_ventoux_stereo/left_image.tif"),
        real("cases/commercial/files/ventoux_ms/*.tif"),
    )
    dem = "--dem", pan.with_name("N44E005.hgt")
    result = satcli("pansharpen", pan, bands, *dem, "-o", "a.tif", "--json")
    assert not result.err and max(band["consistency"] for band in result.report["bands"]) < 0.01
    assert library.open_scene("a.tif").model.locate(9, 9) == pytest.approx(library.open_scene(pan).model.locate(9, 9))
    ours, own = (read_tif(satcli("rectify", scene, *dem).out.strip(), masked=True) for scene in ("a.tif", pan))
    assert np.ma.corrcoef(ours.mean(axis=0).ravel(), own.ravel())[0, 1] > 0.9  # the plain bands reach 0.83


def test_landsats_half_pixel_is_allowed_for(satcli):
    files = [real(f"cases/commercial/files/landsat8_pan_ms/*_B{band}.TIF") for band in (8, 2, 3, 4, 5)]
    assert not satcli("pansharpen", *files, "-o", "a.tif").err
    gdal_tool("gdalwarp", "-r", "average", "-tr", 30, 30, "-te", 483315, 5627325, 484485, 5628495, "a.tif", "back.tif")
    assert (
        relative_rms(read_tif("back.tif"), np.array([read_tif(f)[1:40, 1:40] for f in files[1:]], float)).max() < 0.01
    )


def test_refusals(satcli, tmp_path, truth):
    pan, bands = write_pair(tmp_path, truth.mean(axis=0), reduced(truth, 4)[:, ::-1].transpose(0, 2, 1), 4)
    assert "cannot be matched" in satcli("pansharpen", pan, bands, status=4).err
    assert "correlates" in satcli("pansharpen", pan, bands, "--no-align").err
    assert "must be the pan" in satcli("pansharpen", bands, pan, status=2).err
    assert "pan comes first" in satcli("pansharpen", pan, pan, status=2).err
    satcli("pansharpen", pan, status=2)
    far = write_tif("far.tif", read_tif(bands), (6e5, 4, 0, 5e6, 0, -4), crs="EPSG:32631")
    assert "does not overlap" in satcli("pansharpen", pan, far, status=4).err
    assert "other pixels" in satcli("pansharpen", pan, bands, far, status=3).err
    assert "no sensor model" in satcli("pansharpen", pan, write_tif("bare.tif", read_tif(bands)), status=3).err


def test_a_map_of_the_pan_meets_raw_bands_at_their_own_height(satcli):
    raw = real("pushbroom/pleiades_ventoux_stereo/left_image.tif")
    satcli("rectify", raw, "-o", "pan.tif")
    assert not satcli("pansharpen", "pan.tif", real("cases/commercial/files/ventoux_ms/*.tif")).err


def test_brovey_takes_the_pans_type(satcli, truth):
    files = (
        write_tif("pan.tif", truth.mean(axis=0).astype("u2")),
        write_tif("b.tif", (reduced(truth, 4) / 12).astype("u1")),
    )
    result = library.pansharpen(*files, method="brovey").read().data
    assert result.mean(axis=0) == pytest.approx(read_tif("pan.tif"), abs=1)
