"""Compare the stated uncertainty with the real error on made-up scenes, for the table in man/figures.md.

Run: .venv/bin/python tests/survey_error_bars.py [FIRST_SEED COUNT]
"""

import contextlib
import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "sample_data"))

import cv2
import numpy as np
from make_samples import blue_marble, fractal, look_at, photograph
from spoiled_scenes import SENSORS, SENSORS_FOR_CONTROL
from support import as_csv, land, write_sidecar, write_tif

import satcli
from satcli.errors import SatcliError
from satcli.scene.sidecar import model_to_plain

CASES = [("control", name) for name in SENSORS_FOR_CONTROL] + [("coastline", name) for name in SENSORS]
_NODE_PX = 4
world = cache(blue_marble)


@dataclass
class Outcome:
    method: str
    sensor: str
    seed: int
    drift: float
    real_px: float = np.nan
    stated_px: float = np.nan
    doubt: str = ""
    """The refusal, or the first warning that does more than list blunders."""

    @property
    def ratio(self):
        return self.real_px / self.stated_px


def lattice(scene):
    """The middles of 24 × 24 cells that lie on the Earth, and their true ground."""
    pixel = (np.mgrid[:24, :24].reshape(2, -1) + 0.5) / 24 * np.reshape(scene.size, (2, 1)) - 0.5
    ground = scene.truth(*pixel)
    return pixel[:, np.isfinite(ground[0])], ground[:, np.isfinite(ground[0])]


def by_control(rng, scene):
    """6 to 60 points in all or part of the image, with heavy-tailed noise of another size than is assumed, and blunders."""
    count, share = round(6 * 10 ** rng.random()), np.where(rng.random(2) < 0.35, rng.uniform(0.3, 0.7, 2), 1)
    pixel = (rng.uniform(0, 1 - share) + rng.random((8 * count, 2)) * share).T * np.reshape(scene.size, (2, 1))
    ground = scene.truth(*pixel)
    seen = np.flatnonzero(np.isfinite(ground[0]))[:count]
    noise = rng.uniform(0.25, 1.2) * rng.standard_t(6, (2, len(seen)))
    is_blunder = rng.random(len(seen)) < rng.choice([0, 0.05, 0.15])
    col, row = pixel[:, seen] + noise + is_blunder * rng.uniform(-40, 40, noise.shape)
    Path("g.csv").write_text(as_csv(col=col, row=row, lon=ground[0, seen], lat=ground[1, seen], height=0 * col))
    write_sidecar("s.json", model_to_plain(scene.model), cols=scene.size[0], rows=scene.size[1])
    return satcli.bundle_adjust("s.json", gcps="g.csv")[0]


def moved_shore(rng, lon, lat, pixel_m):
    """GSHHG's land with a shore that is off: by 100 to 600 m as a whole, and by up to as much again in places."""
    sizes_px = np.array([3e3, 10e3, 30e3]) / pixel_m / _NODE_PX
    bends = [cv2.resize(fractal(rng, np.array(lon.shape) // _NODE_PX, sizes_px), lon.shape[::-1]) for _ in "xy"]
    error_m = rng.uniform(100, 600) * (
        np.exp(2j * np.pi * rng.random()) + rng.uniform(0.2, 0.7) * (bends[0] + 1j * bends[1])
    )
    return land(lon + error_m.real / 111e3 / np.cos(np.radians(lat)), lat + error_m.imag / 111e3)


def by_coastline(rng, scene):
    """Under cloud, and on a third of the draws with a bank of it over part of the image. Disks show Blue Marble."""
    cols, rows = scene.size
    step = 1 if scene.pixel_m > 5e3 else _NODE_PX
    row, col = np.mgrid[: rows + step : step, : cols + step : step].astype(float)
    nodes = scene.truth(col.ravel(), row.ravel()).reshape(2, *col.shape)
    lon, lat = (cv2.warpAffine(part, np.eye(2, 3) * step, scene.size) if step > 1 else part[:-1, :-1] for part in nodes)
    ground, seen = look_at(world(), lon, lat) if step == 1 else (moved_shore(rng, lon, lat, scene.pixel_m), True)
    ground = ground * (1 + 0.25 * fractal(rng, ground.shape, (1, 3, 9))).clip(0.2)
    pixels = photograph(rng, ground, seen, rng.uniform(0, 0.8))
    if rng.random() < 1 / 3:
        side = rng.integers(4)
        np.rot90(pixels, side)[: round(rng.uniform(0.3, 0.6) * pixels.shape[side % 2])] = 225
    write_tif("s.tif", pixels.clip(0, 255).astype("u1"))
    write_sidecar("s.json", model_to_plain(scene.model), "s.tif")
    return satcli.register_landmarks("s.json")


def trial(method, sensor, seed, drift=None):
    rng = np.random.default_rng([seed, CASES.index((method, sensor))])
    outcome = Outcome(method, sensor, seed, 10 ** rng.uniform(-1, 3))
    outcome.drift = drift or outcome.drift
    scene = SENSORS_FOR_CONTROL[sensor](rng, outcome.drift, method == "coastline")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            result = (by_control if method == "control" else by_coastline)(rng, scene)
        except SatcliError as refusal:
            outcome.doubt = str(refusal)
            return outcome
    pixel, ground = lattice(scene)
    outcome.real_px = np.sqrt(np.nanmean(np.square(result.model.project(*ground) - pixel).sum(axis=0)))
    outcome.stated_px = result.report["uncertainty_px"]
    outcome.doubt = next((text for text in result.report["warnings"] if "have blunders" not in text), "")
    return outcome


def figures(outcomes):
    """Of the answered trials: their count, the share within twice the stated error, the worst that drew no warning,
    and the median of stated over real."""
    answered = [each for each in outcomes if np.isfinite(each.ratio)]
    ratios = np.array([each.ratio for each in answered])
    return len(ratios), np.mean(ratios < 2), max(e.ratio for e in answered if not e.doubt), np.median(1 / ratios)


def table(outcomes):
    groups = {" ".join(case): [each for each in outcomes if (each.method, each.sensor) == case] for case in CASES}
    groups |= {
        f"drift from {10.0**k:g}": [each for each in outcomes if k <= np.log10(each.drift) < k + 1]
        for k in range(-1, 3)
    }
    lines = ["trials, answered, within twice, worst in silence, median stated over real, warned"]
    for name, own in (groups | {"all": outcomes}).items():
        if own:
            warned = sum(bool(each.doubt) and np.isfinite(each.ratio) for each in own)
            lines.append("{:26} {:4} {:4} {:6.1%} {:5.1f} {:5.2f} {:4}".format(name, len(own), *figures(own), warned))
    return "\n".join(lines)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    first, count = map(int, sys.argv[1:] or (1000, 40))
    jobs = [(*case, seed) for seed in range(first, first + count) for case in CASES]
    with ProcessPoolExecutor() as pool:
        print(table(list(pool.map(trial, *zip(*jobs, strict=True)))))
