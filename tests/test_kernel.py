"""The compiled kernel and the direct tile writer, against NumPy, the OpenCV path and GDAL."""

import numpy as np
import pytest
import rasterio
from support import gdal_tool

from satcli.arrays import Window
from satcli.io.rasters.raster import ArrayRaster, Band, RasterInfo
from satcli.io.rasters.writers import write_raster
from satcli.resampling import compiled
from satcli.resampling.kernels import keys_weights
from satcli.resampling.lattice import Lattice
from satcli.resampling.mapping import TileMap
from satcli.resampling.sampler import Sampler


@pytest.fixture
def kernel(monkeypatch):
    def choose(name):
        monkeypatch.setenv("SATCLI_KERNEL", name)
        compiled._library.cache_clear()

    yield choose
    compiled._library.cache_clear()


def turned(window, step, rng):
    col, row = np.meshgrid(*Lattice.nodes(window, step))
    angle, (right, down) = rng.uniform(0, 6.3), rng.uniform(0, 20, 2)
    lattice = Lattice(
        window,
        step,
        np.array([col * np.cos(angle) + row * np.sin(angle) + right, row * np.cos(angle) - col * np.sin(angle) + down]),
    )
    return TileMap(lattice, lattice)


def test_it_is_keyss_cubic():
    rng = np.random.default_rng(0)
    plane, at = rng.random((40, 50)).astype("f4"), rng.uniform(-0.5, [[[49.4]], [[39.4]]], (2, 32, 302))
    for _ in range(30):  # smooth, since OpenCV's cubic only comes near Keys's
        plane = (
            plane
            if compiled.kernel_name().startswith("compiled")
            else (plane + np.roll(plane, (1, 1), (0, 1)) + np.roll(plane, 1, 0)) / 3
        )
    lattice = Lattice(Window(0, 0, 300, 30), 1, at)
    found = Sampler(ArrayRaster(plane), RasterInfo(300, 30, plane.dtype, nodata=np.nan), "cubic", False).tile(
        TileMap(lattice, lattice)
    )
    padded = np.pad(plane, 3, "edge")
    by_col, by_row = (
        keys_weights(axis[1:-1, 1:-1, None] - np.arange(-3, n + 3)) for axis, n in zip(at, (50, 40), strict=True)
    )
    expected = np.einsum("ijr,rc,ijc->ij", by_row, padded, by_col)
    assert found.pixels[0] == pytest.approx(
        expected, abs=1e-4 if compiled.kernel_name().startswith("compiled") else 3e-3
    )


@pytest.mark.parametrize("seed", range(24))
def test_both_paths_agree_at_edges_gaps_and_any_size(kernel, seed):
    rng = np.random.default_rng(seed)
    dtype, step = np.dtype(["u1", "u2", "i2", "f4"][seed % 4]), [1, 2, 4, 8, 16, 64][seed % 6]
    row, col = np.indices(rng.choice([1, 3, 4, 37, 300], 2))
    pixels = np.array([120 + 100 * np.sin(col / 9 + band) * np.cos(row / 7) for band in range(2)]).astype(dtype)
    pixels[:, rng.random(row.shape) < 0.02 * (seed % 3)] = 7
    window = Window(0, 0, *rng.integers(1, 260, 2).tolist())
    tile_map, info = turned(window, step, rng), RasterInfo(*window[2:], dtype, (Band(),) * 2, nodata=7)
    addend = (
        (np.where(rng.random(window[:1:-1]) < 0.1, np.nan, 5).astype("f4"), np.array([1.0, 2.0]))
        if seed % 5 == 0
        else None
    )
    tiles = []
    for name in ("", "opencv"):
        kernel(name)
        tiles.append(Sampler(ArrayRaster(pixels, 7), info, "cubic").tile(tile_map, addend))
    ours, theirs = (tile.pixels.astype(float) for tile in tiles)
    assert np.array_equal(ours == 7, theirs == 7) and tiles[0].valid_px == tiles[1].valid_px == (ours != 7).sum()
    assert np.abs(ours - theirs).max() <= 1.01


def test_the_version_names_the_kernel(satcli, kernel):
    kernel("opencv")
    assert "OpenCV kernel" in satcli("--version").out


@pytest.mark.parametrize("options", [{}, {"COMPRESS": "NONE"}, {"BIGTIFF": "YES"}])
@pytest.mark.parametrize(
    ("dtype", "bands", "size"),
    [
        ("u1", 3, (700, 300)),
        ("i2", 1, (9, 5)),
        ("u2", 6, (257, 256)),
        ("f4", 2, (300, 513)),
        ("f8", 1, (512, 20)),
        ("i4", 4, (30, 600)),
    ],
)
def test_gdal_reads_back_what_the_tile_writer_wrote(tmp_path, dtype, bands, size, options):
    rng = np.random.default_rng(0)
    pixels = (rng.random((bands, *size[::-1])) * 250).astype(dtype)
    info = RasterInfo(*size, np.dtype(dtype), (Band(),) * bands, nodata=3)
    windows = info.window.tiles(*((256, 256) if bands == 1 else (300, 130)))
    if len(windows) > 1:
        pixels[:, *windows.pop().slices] = 3
    write_raster(tmp_path / "a.tif", info, [(window, pixels[:, *window.slices]) for window in windows[::-1]], options)
    gdal_tool("gdal_translate", "-q", tmp_path / "a.tif", tmp_path / "b.tif")
    for name in ("a.tif", "b.tif"):
        with rasterio.open(tmp_path / name) as file:
            assert np.array_equal(file.read(), pixels)
