"""One validity mask, whatever its source, in every job and in the output."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from delivery_files import write_tiled_dimap
from raster_files import pattern
from support import columns_of, gdal_tool, read_tif, real, write_tif

from satcli import open_scene

GRID = {"geotransform": (500_000, 10, 0, 5_000_000, 0, -10), "crs": "EPSG:32632"}
VALID = np.broadcast_to(np.arange(120) >= 50, (90, 120))
PIXELS = np.where(VALID, np.uint8(200), np.uint8(7))


def internal(name="in.tif", pixels=PIXELS, is_internal=True):
    write_tif(name, pixels, **GRID)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_internal), rasterio.open(name, "r+") as file:
        file.write_mask(VALID)
    return [name]


def external():
    return internal(is_internal=False)


def alpha(bands=3):
    write_tif("in.tif", np.stack([*[PIXELS] * bands, VALID * np.uint8(255)]), photometric="MINISBLACK", **GRID)
    with rasterio.open("in.tif", "r+") as file:
        file.colorinterp = [*file.colorinterp[:-1], rasterio.enums.ColorInterp.alpha]
    return ["in.tif"]


def fifth_band_alpha():
    return alpha(4)


def stated():
    return [write_tif("in.tif", PIXELS, **GRID), "--src-nodata", 7]


def stated_beside_its_own():
    pixels = np.where(np.arange(120) < 20, np.uint8(9), PIXELS)
    return [write_tif("in.tif", pixels, nodata=9, **GRID), "--src-nodata", 7]


def through_vrt():
    gdal_tool("gdal_translate", "-of", "VRT", *internal(), "in.vrt")
    return ["in.vrt"]


def floats():
    return internal(pixels=PIXELS.astype("f4"))


SOURCES = [internal, external, alpha, fifth_band_alpha, stated, stated_beside_its_own, through_vrt, floats]


def assert_masked_alike(path):
    pixels = open_scene(path).read()[0]
    assert np.array_equal(~pixels.mask, VALID)
    assert (pixels.min(), pixels.max()) == pytest.approx((200, 200))


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("job", [["rectify"], ["destripe"], ["destripe", "--cog"], ["simulate-quality", "--mtf", 0.3]])
def test_every_job_keeps_the_mask(satcli, source, job):
    satcli(*job, *source(), "-o", "out.tif")
    assert_masked_alike("out.tif")
    with rasterio.open("out.tif") as file:
        assert np.array_equal(file.read_masks(1) > 0, VALID)


@pytest.mark.parametrize("source", SOURCES)
def test_a_picture_and_hdf5_keep_it_too(satcli, source):
    satcli("quicklook", *(arguments := source()), "--no-graticule", "-o", "out.png")
    assert np.array_equal(read_tif("out.png")[-1] > 0, VALID)
    satcli("destripe", *arguments, "-o", "out.h5")
    assert_masked_alike("out.h5")


@pytest.mark.parametrize("job", [["destripe"], ["rectify", "--resampling", "nearest", "--nodata", 255]])
def test_valid_zeros_under_a_mask_stay_zeros(satcli, job):
    pixels = np.random.default_rng(0).integers(0, 4, VALID.shape).astype("u1")
    assert satcli(*job, *internal(pixels=pixels), "-o", "out.tif").err == ""
    found = read_tif("out.tif", masked=True)
    assert np.array_equal(found.filled(255), np.where(VALID, pixels, 255))


def test_each_band_may_have_its_own_no_data_value(satcli):
    write_tif("a.tif", PIXELS, nodata=7, **GRID)
    write_tif("b.tif", PIXELS, nodata=200, **GRID)
    gdal_tool("gdalbuildvrt", "-separate", "both.vrt", "a.tif", "b.tif")
    satcli("destripe", "both.vrt", "-o", "out.tif")
    for path in ("both.vrt", "out.tif"):
        assert np.array_equal(open_scene(path).read().mask, [~VALID, VALID])


def test_a_stated_value_lasts_through_a_sidecar(satcli):
    satcli("init", *stated(), "--set", "col_offset_px=0", "-o", "a.json")
    assert_masked_alike("a.json")
    assert "does not fit" in satcli("rectify", "in.tif", "--src-nodata", -1, status=2).err


def test_dimap_names_its_no_data_value(tmp_path):
    header = write_tiled_dimap(tmp_path, (300, 200), "made", nodata=9)
    assert np.array_equal(open_scene(header).read().mask, pattern((300, 200)) == 9)
    assert np.array_equal(open_scene(tmp_path / "IMG_made_R1C1.TIF").read().mask, pattern((128, 128)) == 9)


def test_a_masked_cell_of_a_dem_is_a_void(satcli):
    found = satcli("locate", *internal(), "--dem", "in.tif", "--dem-heights", "ellipsoid", stdin="col,row\n9,9\n99,9\n")
    assert columns_of(found.out, "height")[0] == pytest.approx([np.nan, 200], nan_ok=True)


def test_as_many_pixels_are_valid_as_gdalwarp_finds(satcli):
    source = real("cases/commercial/faults/masked.tif")
    gdal_tool("gdalwarp", "-t_srs", "EPSG:4326", "-dstalpha", source, "peer.tif")
    satcli("rectify", source, "--like", "peer.tif", "-o", "out.tif")
    assert np.mean(read_tif("out.tif", masked=True).mask != (read_tif("peer.tif")[-1] == 0)) < 0.001


@pytest.mark.parametrize("suffix", [".tif", ".h5"])
def test_band_tags_survive_and_statistics_do_not(satcli, suffix):
    with rasterio.open(write_tif("in.tif", [PIXELS] * 2, **GRID), "r+") as file:
        file.update_tags(SENSOR="made up")
        file.update_tags(2, wavelength="865", STATISTICS_MEAN="1")
        file.update_tags(2, ns="IMAGERY", CENTRAL_WAVELENGTH_UM="0.865")
    satcli("destripe", "in.tif", "-o", f"step{suffix}")
    satcli("rectify", f"step{suffix}", "-o", "out.tif")
    with rasterio.open("out.tif") as file:
        assert file.tags()["SENSOR"] == "made up"
        assert (file.tags(1), file.tags(2)) == ({}, {"wavelength": "865"})
        assert file.tags(2, ns="IMAGERY") == {"CENTRAL_WAVELENGTH_UM": "0.865"}


@pytest.mark.parametrize(
    ("option", "words"),
    [("NBITS=7", "up to 127"), ("PREDICTOR=7", "not supported"), ("COPY_SRC_OVERVIEWS=YES", "--cog")],
)
def test_a_creation_option_that_would_lose_data_or_fail_is_refused(satcli, option, words):
    assert words in satcli("rectify", *internal(), "--co", option, "-o", "out.tif", status=2).err
    assert not Path("out.tif").exists()


def test_the_largest_float_is_no_data_though_its_tag_is_rounded(tmp_path):
    pixels = np.where(VALID, np.float32(200), np.finfo("f4").min)
    assert_masked_alike(write_tif(tmp_path / "a.tif", pixels, nodata=-3.40282e38, **GRID))


def test_a_lossy_map_keeps_its_empty_pixels_in_a_mask(satcli):
    satcli("rectify", *internal(), "--co", "COMPRESS=JPEG", "-o", "out.tif")
    assert np.array_equal(~read_tif("out.tif", masked=True).mask, VALID)


@pytest.mark.parametrize("job", ["rectify", "destripe"])
def test_a_no_data_value_of_255_spares_the_alpha_band(satcli, job):
    satcli(job, *alpha(), "--src-nodata", 255, "-o", "out.tif")
    assert np.array_equal(read_tif("out.tif")[3], VALID * 255)
    assert_masked_alike("out.tif")


def test_a_no_data_colour_is_kept_as_a_mask(satcli):
    with rasterio.open(write_tif("in.tif", [PIXELS] * 3, **GRID), "r+") as file:
        file.update_tags(NODATA_VALUES="7 7 7")
    satcli("destripe", "in.tif", "-o", "out.tif")
    assert_masked_alike("out.tif")


def test_a_picture_of_a_full_palette_is_clear_where_there_is_no_data(satcli):
    with rasterio.open(write_tif("in.tif", PIXELS, nodata=7), "r+") as file:
        file.write_colormap(1, {index: (index, 0, 9, 255) for index in range(256)})
    satcli("quicklook", "in.tif", "-o", "out.png")
    assert np.array_equal(read_tif("out.png"), np.multiply.outer([200, 0, 9, 255], VALID))


def test_padding_that_equals_the_asked_no_data_value_is_mentioned(satcli):
    write_tif("in.tif", PIXELS, **GRID)
    assert "--src-nodata 7" in satcli("rectify", "in.tif", "--nodata", 7).err
    assert satcli("rectify", "in.tif", "--nodata", 0).err == satcli("rectify", "in.tif", "--src-nodata", 7).err == ""
