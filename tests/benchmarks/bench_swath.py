import os
import subprocess
import sys

import numpy as np
import rasterio
from harness import SATCLI, Unavailable, measure, show
from swaths import positions, write_swath

PYRESAMPLE = """
import sys, h5py, rasterio
from pyresample import geometry, kd_tree
with h5py.File(sys.argv[1]) as file, rasterio.open(sys.argv[2]) as like:
    area = geometry.AreaDefinition("a", "a", "a", like.crs.to_wkt(), like.width, like.height, tuple(like.bounds))
    swath = geometry.SwathDefinition(file["lon"][:], file["lat"][:])
    mapped = kd_tree.resample_nearest(swath, file["image"][:], area, 2000, fill_value=float("nan"))
    with rasterio.open(sys.argv[3], "w", **like.profile) as output:
        output.write(mapped, 1)
"""


def granule(path, cols, rows, **options):
    strips = [positions(cols, 3232, first_row=row, node_deg=20, **options) for row in range(0, rows, 3232)]
    lon, lat = np.hstack(strips)
    return write_swath(path, 280 + 10 * np.sin(5 * lon) * np.cos(7 * lat), lon, lat)


def bench_swath(folder):
    """A granule of 3200 × 3232 onto one grid, uncompressed. PYRESAMPLE may name a Python that has it, h5py and rasterio."""
    file, output, other = granule(folder / "a.nc", 3200, 3232), folder / "ours.tif", folder / "theirs.tif"
    ours = measure(SATCLI, "rectify", file, "--res", 750, "--co", "COMPRESS=NONE", "-o", output, "--overwrite")
    with rasterio.open(output) as made:
        show(f"satcli rectify, to {made.width} × {made.height}", ours)
        grid = ["-t_srs", made.crs.to_wkt(), "-te", *made.bounds, "-ts", made.width, made.height]
    keys = {"X_DATASET": f'HDF5:"{file}"://lon', "Y_DATASET": f'HDF5:"{file}"://lat', "X_BAND": 1, "Y_BAND": 1}
    keys |= {
        "PIXEL_OFFSET": 0,
        "LINE_OFFSET": 0,
        "PIXEL_STEP": 1,
        "LINE_STEP": 1,
        "SRS": rasterio.CRS.from_epsg(4326).wkt,
    }
    subprocess.run(["gdal_translate", "-q", "-of", "VRT", f'HDF5:"{file}"://image', folder / "a.vrt"], check=True)
    with rasterio.open(folder / "a.vrt", "r+") as vrt:
        vrt.update_tags(ns="GEOLOCATION", **keys)
    fastest = ["-multi", "-wo", "NUM_THREADS=ALL_CPUS", "-wm", 2000, "--config", "GDAL_GEOLOC_USE_TEMP_DATASETS", "NO"]
    python = os.environ.get("PYRESAMPLE", sys.executable)
    for label, command in (
        ("gdalwarp -geoloc, nearest", ["gdalwarp", "-q", "-overwrite", "-geoloc", *fastest, *grid, folder / "a.vrt"]),
        ("pyresample, nearest", [python, "-c", PYRESAMPLE, file, output]),
    ):
        if command[0] == python and subprocess.run([python, "-c", "import pyresample"], capture_output=True).returncode:
            raise Unavailable("pyresample is not installed")
        theirs = measure(*command, other, repeats=2)
        show(label, f"{theirs}: {theirs.seconds / ours.seconds:.1f} times as long")


def bench_swath_growth(folder):
    """A tenth of an orbit and a whole one, 1600 pixels wide. Their positions take 41 and 414 MB."""
    for rows in (3232, 32320):
        file = granule(folder / "a.nc", 1600, rows, pixel_km=1.2)
        show(f"{rows} rows", measure(SATCLI, "rectify", file, "-o", folder / "a.tif", "--overwrite", repeats=1))
