"""The comparison of destripers: faults added to clean scenes, and the score of a repair."""

from functools import cache

import numpy as np
from scipy import ndimage
from support import read_tif, real

SCENES = ["farmland*", "coast*", "cloud*", "collar*", "town*", "urban*"]


@cache
def clean(scene):
    pixels = read_tif(real(f"scenes/{scene}"))
    return (pixels[0] if pixels.ndim == 3 else pixels)[:640, :640].astype("f4")


def span_of(image):
    return np.diff(np.percentile(image[image != 0], [1, 99]))[0]


def spoil(image, case, rng):
    span, mean, (rows, cols), result = span_of(image), image[image != 0].mean(), image.shape, image.astype(float)
    if case == "B":
        result = mean + (result - mean) * rng.normal(1, 0.05, cols)
    if case in ("A", "B", "drift"):
        result += rng.normal(0, 0.02 * span, cols)
    if case == "drift":
        result += rng.normal(0, 0.02 * span, cols) * np.linspace(-1, 1, rows)[:, None]
    if case[0] == "C":
        gain, offset = (
            np.resize(rng.normal(*moments, int(case[1:])), rows)[:, None] for moments in ((1, 0.02), (0, 0.02 * span))
        )
        result = mean + (result - mean) * gain + offset
    if case == "D":
        result[1::2] -= 3 * span / 255
        for first in rng.choice(np.arange(10, rows - 20, 13), 6, replace=False) + rng.integers(0, 7, 6):
            result[first : first + 4] += rng.uniform(15, 40) * span / 255
    return np.where(image == 0, 0, result).astype("f4")


def psnr(repaired, truth):
    return min(20 * np.log10(span_of(truth) / max(np.std((repaired - truth)[truth != 0]), 1e-9)), 80)


def oblique(image, angle_deg, rng, resampling="linear", share=0.02):
    """Add stripes at an angle anticlockwise from the rows, as a resampled product has them."""
    row, col = np.mgrid[: image.shape[0], : image.shape[1]]
    across = col * np.sin(np.radians(angle_deg)) + row * np.cos(np.radians(angle_deg))
    across -= across.min() - rng.random()
    offsets = rng.normal(0, share * span_of(image), int(across.max()) + 2)
    added = ndimage.map_coordinates(offsets, [across], order={"nearest": 0, "linear": 1, "cubic": 3}[resampling])
    return np.where(image == 0, 0, image + added).astype("f4")
