"""Reading and writing rasters. CI runs this file on both GDAL bindings."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import SAMPLES, gdal_tool, read_tif, real, write_tif

from satcli import BadInputError, open_scene
from satcli.arrays import Window
from satcli.io.rasters.formats import open_raster
from satcli.io.rasters.raster import Band, EmbeddedGcp, RasterInfo
from satcli.io.rasters.writers import write_raster

GRID = (300000.0, 30.0, 0.0, 4000000.0, 0.0, -30.0)


def whole(raster):
    return raster.read(raster.info.window)


@pytest.mark.parametrize(
    ("file", "dataset", "shape", "dtype", "total", "nodata", "scale", "offset"),
    [
        ("avhrr*", None, (1024, 1024), "uint32", 29053515, None, 0.125, -4),
        ("MOD09GA*", "sur_refl_b01_1", (2400, 2400), "int16", -164608711835, -28672, 1e-4, 0),
        (
            "sentinel2*",
            "RES-GROUP-0/STANDARDISED-PRODUCTS/REFLECTANCE/NBART/BAND-4",
            (110, 110),
            "int16",
            -8748924,
            -999,
            1,
            0,
        ),
        (
            "modis_terra*",
            "sea_surface_temperature",
            (1057, 787),
            "int16",
            -16666380553,  # as GDAL reads it, with the 123,843 values below valid_min as no data
            -32767,
            0.005,
            273.15,
        ),
    ],
)
def test_hdf_files_have_their_known_sums(file, dataset, shape, dtype, total, nodata, scale, offset):
    raster = open_raster(real(f"hdf/{file}"), dataset)
    pixels, band = whole(raster), raster.info.bands[0]
    assert (pixels.shape, pixels.dtype, pixels.sum(dtype=np.int64)) == ((1, *shape), dtype, total)
    assert (raster.info.nodata, band.scale, band.offset) == pytest.approx((nodata, scale, offset))
    assert (raster.read(Window(30, 50, 20, 10)) == pixels[:, 50:60, 30:50]).all()


def test_modis_tile_is_georeferenced():
    model = open_scene(real("hdf/MOD09GA*"), dataset="sur_refl_b01_1").model
    # Tile h14v17 starts at 80° S, 40° of the equator west of Greenwich.
    assert model.locate(1799.5, -0.5) == pytest.approx((-32.5 / np.cos(np.radians(80)) + 360, -80), abs=1e-5)


def test_several_datasets_need_a_choice(satcli):
    file = real("hdf/modis_terra*")
    assert "--dataset" in satcli("quicklook", file, status=2).err
    assert "sst_dtime" in satcli("info", file).out
    assert "did you mean 'sst_dtime'" in satcli("info", file, "--dataset", "sst_time", status=3).err


@pytest.mark.parametrize(
    ("file", "lon", "centre"), [("*M3C03*.nc", -89.5, (-1200, 3100)), ("*.tif", -75, (2559.5, 3919.5))]
)
def test_abi_navigation(file, lon, centre):
    scene = open_scene(real(f"geostationary/abi_meso/{file}"))
    assert (scene.model.sweep, scene.model.sub_lon_deg, scene.raster.info.dtype) == ("x", lon, np.uint16)
    assert scene.model.project(lon, 0) == pytest.approx(centre, abs=0.002)
    assert scene.raster.info.nodata == 65535


@pytest.mark.parametrize(("driver", "suffix"), [("PNG", "png"), ("JPEG", "jpg"), ("JP2OpenJPEG", "jp2")])
def test_picture_formats(tmp_path, driver, suffix):
    pixels = read_tif(SAMPLES / "disk.tif")[300:500, 300:600]
    file = write_tif(tmp_path / f"a.{suffix}", pixels, driver=driver, quality=100)
    assert np.abs(whole(open_raster(file))[0].astype(int) - pixels).mean() < 1


def written(tmp_path, name, dtype="int16", bands=3, options=None, cog=False, **changes):
    pixels = np.random.default_rng(0).integers(0, 120, (bands, 300, 700)).astype(dtype)
    details = (Band(0.5, -3.0, "적색 red", "K"),) * bands
    info = replace(RasterInfo(700, 300, pixels.dtype, details, 7, crs="EPSG:32652", geotransform=GRID), **changes)
    blocks = [(window, pixels[(slice(None), *window.slices)]) for window in info.window.tiles(256, 256)]
    write_raster(tmp_path / name, info, blocks, options, cog)
    return tmp_path / name, pixels


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.nc"])
@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"])
def test_everything_survives_writing(tmp_path, name, dtype):
    file, pixels = written(tmp_path, name, dtype)
    raster = open_raster(file)
    assert (whole(raster) == pixels).all()
    assert (raster.info.dtype, raster.info.nodata, raster.info.geotransform) == (dtype, 7, GRID)
    assert [replace(band, colour="undefined") for band in raster.info.bands] == [Band(0.5, -3.0, "적색 red", "K")] * 3


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.nc"])
@pytest.mark.parametrize("bands", [1, 3])
def test_gdal_places_the_output(tmp_path, name, bands):
    file, pixels = written(tmp_path, name, bands=bands)
    with rasterio.open(file) as opened:
        assert (opened.crs.to_epsg(), opened.transform.to_gdal(), opened.nodata) == (32652, GRID, 7)
        assert (opened.scales[0], opened.offsets[0]) == (0.5, -3)
        assert (opened.read() == pixels).all()
    found = gdal_tool(
        "gdallocationinfo", "-valonly", "-l_srs", "EPSG:32652", file, 300000 + 30 * 40.5, 4000000 - 30 * 9.5
    )
    assert list(map(int, found.split())) == pixels[:, 9, 40].tolist()


def test_geotiff_is_tiled_and_takes_options(tmp_path):
    with rasterio.open(written(tmp_path, "a.tif")[0]) as file:
        assert (file.block_shapes[0], file.compression.name) == ((256, 256), "deflate")
    with rasterio.open(written(tmp_path, "b.tif", options={"compress": "NONE"})[0]) as file:
        assert file.compression is None
    cog, pixels = written(tmp_path, "c.tif", cog=True)
    with rasterio.open(cog) as file:
        assert (file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], file.overviews(1)) == ("COG", [2])
        assert (file.read() == pixels).all()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "b.tif", "c.tif"]


def test_gcps_and_palettes_survive(tmp_path):
    gcps = (EmbeddedGcp("1", 10.5, 20.5, 127.0, 36.0, 50.0),)
    palette = {0: (1, 2, 3, 255), 1: (200, 100, 0, 255)}
    wgs84 = rasterio.CRS.from_epsg(4326).to_wkt()
    file, _ = written(
        tmp_path, "a.tif", "uint8", 1, crs=None, geotransform=None, gcps=gcps, gcp_crs=wgs84, palette=palette
    )
    info = open_raster(file).info
    assert (info.gcps, info.palette[1]) == (gcps, palette[1])


@pytest.mark.parametrize("suffix", [".tif", ".h5"])
def test_the_goes_sweep_survives_without_the_sidecar(satcli, suffix):
    source = real("geostationary/abi_meso/*M3C03*.nc")
    satcli("rectify", source, "-o", f"map{suffix}")
    Path(f"map{suffix}.json").unlink()
    before, after = open_scene(source), open_scene(f"map{suffix}")
    assert after.model.locate(900, 50) == pytest.approx(before.model.locate(900, 50), abs=1e-7)
    assert (whole(after.raster) == whole(before.raster)).all()
    assert "sweep=x" in json.dumps(
        json.loads(gdal_tool("gdalinfo", "-json", "-proj4", f"map{suffix}"))["coordinateSystem"]
    )


@pytest.mark.parametrize("driver", ["GTiff", "PNG", "JPEG"])
def test_a_truncated_picture_is_refused(tmp_path, driver):
    file = write_tif(tmp_path / "a.img", read_tif(SAMPLES / "disk.tif"), driver=driver)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(BadInputError, match="truncated"):
        whole(open_raster(file))
