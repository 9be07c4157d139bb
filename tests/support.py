"""Paths and small helpers for the tests. Rasters are made and read through rasterio itself, not through satcli."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import rasterio

from satcli.earth.coastline import coastline

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_data"
DATA = Path(os.environ.get("SATCLI_TEST_DATA", ROOT.parent / "shared" / "data"))
SATCLI = str(Path(sys.executable).with_name("satcli"))


def real(pattern):
    """A file of the real test data, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip(f"the real test data is absent from {DATA}; SATCLI_TEST_DATA names another place")
    return sorted(DATA.glob(pattern))[0]


def gdal_tool(*command, stdin=None):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed (Debian: gdal-bin)")
    return subprocess.run(list(map(str, command)), input=stdin, capture_output=True, text=True, check=True).stdout


def gdal_project(image, lon, lat, height):
    lines = "".join(f"{x:.12f} {y:.12f} {z:.6f}\n" for x, y, z in zip(lon, lat, height, strict=True))
    return np.loadtxt(io.StringIO(gdal_tool("gdaltransform", "-rpc", "-i", image, stdin=lines))).T[:2] - 0.5


def write_tif(path, pixels, geotransform=None, **profile):
    pixels = np.reshape(pixels, (-1, *np.shape(pixels)[-2:]))
    bands, rows, cols = pixels.shape
    if geotransform:
        profile["transform"] = rasterio.Affine.from_gdal(*geotransform)
    with rasterio.open(
        path, "w", profile.pop("driver", "GTiff"), cols, rows, bands, dtype=pixels.dtype, **profile
    ) as file:
        file.write(pixels)
    return Path(path)


def read_tif(path, masked=False):
    with rasterio.open(path) as file:
        return file.read(masked=masked).squeeze()


def map_coordinates(path):
    """x and y of every pixel's centre."""
    with rasterio.open(path) as file:
        row, col = np.mgrid[: file.height, : file.width] + 0.5
        t = file.transform
        return t.c + t.a * col + t.b * row, t.f + t.d * col + t.e * row


def write_sidecar(path, model, raster=None, **more):
    content = {"satcli": 1, "model": model, **more} | ({"raster": str(raster)} if raster else {})
    Path(path).write_text(json.dumps(content))
    return Path(path)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def columns_of(text, *names):
    return np.array([[float(row[name] or "nan") for row in rows_of(text)] for name in names])


def as_csv(**columns):
    lines = (",".join(map(str, values)) for values in zip(*columns.values(), strict=True))
    return "\n".join([",".join(columns), *lines]) + "\n"


def rms_distance(a, b):
    return float(np.sqrt(np.mean(np.sum(np.square(np.subtract(a, b)), axis=0))))


def land(lon, lat):
    """100 on land and 0 at sea, from GSHHG's polygons filled at 400 cells a degree."""
    coast, (west, north) = coastline(), (np.floor(np.nanmin(lon)) - 1, np.ceil(np.nanmax(lat)) + 1)
    width, height = np.ceil(np.nanmax(lon)) + 1 - west, north + 1 - np.floor(np.nanmin(lat))
    x, y = coast.lon_deg - west, north - coast.lat_deg
    is_near = (np.abs(x - width / 2) < width) & (np.abs(y - height / 2) < height)
    rings = np.split(coast.start, 1 + np.flatnonzero(np.diff(coast.start) > 1))
    outlines = [
        np.rint(6400 * np.column_stack([x[ring], y[ring]])).astype("i4") for ring in rings if is_near[ring].any()
    ]
    filled = cv2.fillPoly(np.zeros((int(400 * height), int(400 * width)), "u1"), outlines, 100, shift=4)
    maps = (np.float32(400 * degrees) for degrees in (lon - west, north - lat))
    return cv2.remap(cv2.blur(filled, (3, 3)), *maps, cv2.INTER_LINEAR).astype(float)
