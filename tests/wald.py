"""Wald's protocol: sharpen reduced images, and compare the result with the bands that they were reduced from."""

import numpy as np
import rasterio
from scipy import ndimage
from support import read_tif, real, write_tif


def reduced(planes, ratio, mtf=None):
    """Block means; with ``mtf``, after a Gaussian that brings the whole response at Nyquist down to that."""
    planes = np.asarray(planes, float)
    if mtf:
        planes = ndimage.gaussian_filter(planes, ratio * np.sqrt(-2 * np.log(mtf * np.pi / 2)) / np.pi, axes=(-2, -1))
    rows, cols = np.array(planes.shape[-2:]) // ratio
    return planes.reshape(*planes.shape[:-2], rows, ratio, cols, ratio).mean(axis=(-3, -1))


def ergas(result, truth, ratio):
    errors = np.sqrt(np.mean((result - truth) ** 2, axis=(1, 2))) / truth.mean(axis=(1, 2))
    return 100 / ratio * float(np.sqrt(np.mean(errors**2)))


def truth_and_pan(name):
    """The bands, the pan on their pixels, and the ratio."""
    if name == "ventoux":
        pan = read_tif(real("pushbroom/pleiades_ventoux_stereo/left_image.tif"))[:496, :496]
        return read_tif(real("cases/commercial/files/ventoux_ms/*.tif"))[:, 10:134, 10:134], reduced(pan, 4), 4
    if name == "landsat8":
        from rasterio.warp import Resampling, reproject

        files = [real(f"cases/commercial/files/landsat8_pan_ms/*_B{band}.TIF") for band in (2, 3, 4, 5, 8)]
        with rasterio.open(files[0]) as like, rasterio.open(files[-1]) as source:
            pan = np.zeros(like.shape, "f4")
            options = {"dst_transform": like.transform, "dst_crs": like.crs, "resampling": Resampling.average}
            reproject(rasterio.band(source, 1), pan, **options)
        return np.array([read_tif(file)[1:, :40] for file in files[:4]]), pan[1:, :40], 2
    bands = read_tif(real("scenes/town_landsat7_6band.tif"))[:, :, :348]
    return bands, bands[1:4].mean(axis=0), 4  # Landsat 7's pan spans these three


def write_pair(folder, pan, bands, ratio):
    def as_map(name, pixels, side):
        return write_tif(folder / name, pixels.astype("f4"), (5e5, side, 0, 5e6, 0, -side), crs="EPSG:32631")

    return as_map("pan.tif", pan, 1), as_map("bands.tif", bands, ratio)
