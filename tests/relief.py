"""Made-up ground and a sensor whose geometry is plain arithmetic, for the tests of heights."""

import numpy as np
import pyproj
import rasterio
from rasterio.rpc import RPC
from support import write_tif

LON, LAT, SIDE_PX = 9.0, 45.0, 256
# A pixel is about a metre, and a metre of height moves a point 0.4 columns.
LON_SCALE, LAT_SCALE, MEAN_M, SPAN_M = 0.00162, 0.00115, 500.0, 320.0


def project(lon, lat, height):
    return (
        127.5 + 128 * ((lon - LON) / LON_SCALE + (height - MEAN_M) / SPAN_M),
        127.5 - 128 * (lat - LAT) / LAT_SCALE,
    )


def write_scene(path="scene.tif", pixels=None):
    """By default its two bands hold each pixel's own column and row."""
    col, row, one = np.zeros((3, 20))
    col[[1, 3]], row[2], one[0] = 1, -1, 1
    rpc = RPC(
        height_off=MEAN_M, height_scale=SPAN_M, lat_off=LAT, lat_scale=LAT_SCALE, long_off=LON, long_scale=LON_SCALE,
        line_off=127.5, line_scale=128, samp_off=127.5, samp_scale=128,
        samp_num_coeff=list(col), samp_den_coeff=list(one), line_num_coeff=list(row), line_den_coeff=list(one),
    )  # fmt: skip
    return write_tif(path, np.mgrid[:SIDE_PX, :SIDE_PX][::-1].astype("f4") if pixels is None else pixels, rpcs=rpc)


def slope(lon, lat):
    """A plane, which bilinear interpolation follows exactly."""
    return 550 + 20_000 * (lon - LON) - 30_000 * (lat - LAT)


def hills(lon, lat):
    return 520 + 30 * np.sin(3000 * (lon - LON)) * np.cos(4000 * (lat - LAT))


def write_dem(path, ground, west, north, cell, size, crs="EPSG:4979", unit=None, dtype="f4", **profile):
    """``ground`` gives the stored values at longitudes and latitudes."""
    (dx, dy), (cols, rows) = np.broadcast_to(cell, 2), np.broadcast_to(size, 2)
    x, y = np.meshgrid(west + (np.arange(cols) + 0.5) * dx, north - (np.arange(rows) + 0.5) * dy)
    lon, lat = pyproj.Transformer.from_crs(pyproj.CRS(crs).to_2d(), 4326, always_xy=True).transform(x, y)
    values = np.broadcast_to(ground(lon, lat), x.shape).astype(dtype)
    path = write_tif(path, values, (west, dx, 0, north, 0, -dy), crs=crs, **profile)
    if unit:
        with rasterio.open(path, "r+") as file:
            file.units = [unit]
    return path


def write_whole(path, ground=hills, **more):
    """A DEM of 80² cells that covers the scene."""
    return write_dem(path, ground, LON - 0.004, LAT + 0.004, 0.0001, 80, **more)


def write_quarters(folder, ground=hills, name="{}.tif", **more):
    """The same cells as four tiles, which meet under the scene."""
    folder.mkdir(parents=True, exist_ok=True)
    corners = [(LON + east, LAT + north) for north in (0.004, 0) for east in (-0.004, 0)]
    return [write_dem(folder / name.format(n), ground, *at, 0.0001, 40, **more) for n, at in enumerate(corners)]


def places(count=4000, reach_deg=0.002):
    return np.random.default_rng(0).uniform(-reach_deg, reach_deg, (2, count)) + np.array([[LON], [LAT]])
