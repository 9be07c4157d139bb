"""Count the clean real rasters that destripe changes: as they are, and rotated, resampled and compressed.

Run: .venv/bin/python tests/survey_clean_rasters.py [SEED]
"""

import logging
import sys
import tempfile
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np
from support import DATA, real, write_tif

import satcli
from satcli.errors import SatcliError

SUFFIXES = (".tif", ".jp2", ".jpg", ".jpeg", ".png", ".nc", ".hgt", ".hdf")
# Model-labelled, from the pictures: these have real stripes, or sync bars or lost packets.
STRIPED = ("striped/*", "hypso*", "hypso*/*", "unaligned_bands/*", "*M3C0[13]*.nc", "apt_noaa19/*", "lrpt_meteor/*")
FORMS = ("as it is", "rotated", "nearest", "jpeg")
_MAX_SIDE_PX = 1000


def clean_rasters():
    files = [
        file
        for file in sorted(real("scenes").parent.rglob("*"))
        if file.suffix.lower() in SUFFIXES and "faults" not in file.parts
    ]
    files += [DATA / "cases/radiometry/faults/nearest_15m_to_14m.tif"]
    return [file for file in files if not any(map(file.match, STRIPED))]


def altered(scene, form, rng, folder):
    """Write one band's middle in another form. A collar has a tag on half of the draws, and a map keeps no grid."""
    bands = scene.read()
    top, left = ((side - min(side, _MAX_SIDE_PX)) // 2 for side in bands.shape[1:])
    band = bands[rng.integers(min(len(bands), 3)), top : top + _MAX_SIDE_PX, left : left + _MAX_SIDE_PX]
    pixels, (rows, cols) = band.filled(0), band.shape
    if form == "jpeg":
        low, high = np.percentile(band.compressed(), [0.5, 99.5])
        scaled = pixels if pixels.dtype == "u1" else ((band - low) / (high - low or 1) * 255).filled(0).clip(0, 255)
        cv2.imwrite(str(folder / "a.jpg"), scaled.astype("u1"), [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(50, 96))])
        return folder / "a.jpg"
    values = pixels.astype(float)
    if form == "nearest":
        values = cv2.resize(
            values, None, fx=(scale := rng.uniform(0.7, 1.4)), fy=scale, interpolation=cv2.INTER_NEAREST
        )
        return write_tif(folder / "a.tif", values.astype(pixels.dtype))
    turn = cv2.getRotationMatrix2D((cols / 2, rows / 2), rng.uniform(-25, 25) * rng.choice([0.1, 1, 1]), 1)
    size = np.abs(turn[:, :2]) @ (cols, rows) + 6
    turn[:, 2] += (size - (cols, rows)) / 2
    values = cv2.warpAffine(
        values, turn, size.astype(int).tolist(), flags=int(rng.choice([cv2.INTER_NEAREST, cv2.INTER_LINEAR]))
    )
    values = values if pixels.dtype.kind == "f" else np.rint(values)
    return write_tif(folder / "a.tif", values.astype(pixels.dtype), nodata=rng.choice([0, None]))


def faults_found(file, seed=0):
    """Return the faults that destripe repairs in each form of a file; nothing for a file of several images."""
    try:
        scene = satcli.open_scene(file)
        assert scene.size
    except SatcliError:
        return {}
    rng = np.random.default_rng([seed, zlib.crc32(file.name.encode())])
    with tempfile.TemporaryDirectory() as folder:
        inputs = (scene if form == FORMS[0] else altered(scene, form, rng, Path(folder)) for form in FORMS)
        return {form: satcli.destripe(each).report["faults"] for form, each in zip(FORMS, inputs, strict=True)}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    files, seed = clean_rasters(), int(sys.argv[1]) if sys.argv[1:] else 0
    with ProcessPoolExecutor() as pool:
        results = {
            file: found
            for file, found in zip(files, pool.map(faults_found, files, [seed] * len(files)), strict=True)
            if found
        }
    for file, found in results.items():
        for form, faults in found.items():
            if faults:
                print(
                    file.name[-40:],
                    form,
                    len(faults),
                    {
                        k: round(v, 2) if isinstance(v, float) else v
                        for k, v in faults[0].items()
                        if k not in ("offsets", "gains", "repair", "drift_rms", "band")
                    },
                )
    print(
        len(results), "files; changed:", {form: sum(bool(found[form]) for found in results.values()) for form in FORMS}
    )
