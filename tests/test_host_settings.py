"""satcli as a library leaves its host's settings alone, and still protects itself. CI runs this on both bindings."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import write_tif

from satcli import BadInputError
from satcli.arrays import Window
from satcli.io.rasters.binding import binding
from satcli.io.rasters.formats import open_raster

# The libraries are loaded and started first, since rasterio changes its own settings on doing so.
HOST = """
import ctypes, logging, os, sys, warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import h5py, numpy as np, pyproj

if os.environ["SATCLI_GDAL"] == "osgeo":
    from osgeo import _gdal as extension, gdal
    if sys.argv[1] == "exceptions":
        gdal.UseExceptions()
    raises = gdal.GetUseExceptions
else:
    import rasterio
    from rasterio import _env as extension
    with rasterio.Env():
        raises = bool
library = ctypes.CDLL(extension.__file__)
library.CPLSetConfigOption(b"CPL_VSIL_CURL_ALLOWED_FILENAME", b"the host's")
library.CPLSetThreadLocalConfigOption(b"GTIFF_REPORT_COMPD_CS", b"NO")
library.GDALGetCacheMax64.restype = ctypes.c_int64
pyproj.network.set_network_enabled(True)

def options(function):
    function.restype = ctypes.POINTER(ctypes.c_char_p)
    items, found = function(), []
    while items and items[len(found)]:
        found.append(items[len(found)])
    return sorted(found)

def settings():
    return {
        "environment": dict(os.environ),
        "options": options(library.CPLGetConfigOptions),
        "thread's options": options(library.CPLGetThreadLocalConfigOptions),
        "cache": library.GDALGetCacheMax64(),
        "exceptions": raises(),
        "network": pyproj.network.is_network_enabled(),
        "logging": [(log.level, log.handlers[:]) for log in map(logging.getLogger, ("", "rasterio", "satcli"))],
        "filters": [item for item in warnings.filters if "satcli" not in str(item[3])],
    }

def use_satcli(name):
    before = settings()
    from satcli.io.rasters.formats import open_raster
    from satcli.io.rasters.raster import RasterInfo
    from satcli.io.rasters.writers import write_raster

    pixels = np.ones((1, 40, 50), "u1")
    for file, cog in ((f"{name}.tif", False), (f"{name}-cog.tif", True), (f"{name}.h5", False)):
        info = RasterInfo(50, 40, pixels.dtype)
        write_raster(Path(file), info, [(info.window, pixels)], cog=cog)
        assert open_raster(Path(file)).read(info.window).all()
    Path("cut.tif").write_bytes(Path(f"{name}.tif").read_bytes()[:20])
    try:
        open_raster(Path("cut.tif"))
        sys.exit("a truncated file was opened")
    except Exception as error:
        assert "truncated" in str(error), error
    after = settings()
    changed = {key: (before[key], after[key]) for key in before if before[key] != after[key]}
    assert not changed, changed

use_satcli("main")
ThreadPoolExecutor().submit(use_satcli, "worker").result()
"""

VRT = '<VRTDataset rasterXSize="{}" rasterYSize="{}"><VRTRasterBand band="1" {}</VRTRasterBand></VRTDataset>'


def on_worker(function, *args):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *args).result()


@pytest.fixture(params=["main thread", "worker"])
def call(request):
    return on_worker if request.param == "worker" else lambda function, *args: function(*args)


@pytest.mark.parametrize("host", ["plain", "exceptions"])
def test_reading_and_writing_change_no_setting_and_print_nothing(tmp_path, monkeypatch, host):
    monkeypatch.setenv("SATCLI_GDAL", binding().__name__.rpartition("_")[2])
    result = subprocess.run([sys.executable, "-c", HOST, host], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def truncated(path, driver, shape=(200, 300)):
    write_tif(path, np.random.default_rng(0).integers(0, 255, shape, "u1"), driver=driver)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    return path


@pytest.mark.parametrize("driver", ["PNG", "JPEG"])
def test_a_truncated_picture_is_an_error_on_any_thread(tmp_path, call, driver):
    raster = open_raster(truncated(tmp_path / "a.img", driver))
    with pytest.raises(BadInputError, match="truncated"):
        call(raster.read, raster.info.window)


def test_a_truncated_picture_is_an_error_in_a_large_mosaic(tmp_path, call):
    source = (
        '<SimpleSource><SourceFilename>{}</SourceFilename><SrcRect xOff="0" yOff="0" xSize="1000" ySize="1000"/>'
        '<DstRect xOff="{}" yOff="0" xSize="1000" ySize="1000"/></SimpleSource>'
    )
    tiles = [source.format(truncated(tmp_path / f"{k}.jpg", "JPEG", (1000, 1000)), 1000 * k) for k in range(2)]
    (tmp_path / "a.vrt").write_text(VRT.format(2000, 1000, ">" + "".join(tiles)))
    raster = open_raster(tmp_path / "a.vrt")
    with pytest.raises(BadInputError, match="truncated"):
        call(raster.read, raster.info.window)


def test_a_compound_crs_is_reported(tmp_path, call):
    grid = (127, 1, 0, 37, 0, -1)
    file = write_tif(tmp_path / "a.tif", np.ones((2, 2), "u1"), grid, crs="EPSG:4326+5773", geotiff_version="1.0")
    assert "EGM96" in call(open_raster, file).info.crs


def read_past_the_vrt_check(path):
    return binding().Reader(path).read(Window(0, 0, 4, 4), None)


def test_gdal_itself_fetches_no_remote_source(tmp_path, monkeypatch, call):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"/vsicurl/http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        source = f"><SimpleSource><SourceFilename>{url}</SourceFilename></SimpleSource>"
        (tmp_path / "a.vrt").write_text(VRT.format(4, 4, source))
        with pytest.raises(binding().Error):
            call(read_past_the_vrt_check, tmp_path / "a.vrt")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_gdal_itself_runs_no_python_even_if_the_host_allows_it(tmp_path, monkeypatch, call):
    monkeypatch.setenv("GDAL_VRT_ENABLE_PYTHON", "YES")
    band = (
        'subClass="VRTDerivedRasterBand"><PixelFunctionType>f</PixelFunctionType>'
        "<PixelFunctionLanguage>Python</PixelFunctionLanguage>"
        "<PixelFunctionCode>def f(*args, **keywords): pass</PixelFunctionCode>"
    )
    (tmp_path / "a.vrt").write_text(VRT.format(4, 4, band))
    with pytest.raises(binding().Error):
        call(read_past_the_vrt_check, tmp_path / "a.vrt")
