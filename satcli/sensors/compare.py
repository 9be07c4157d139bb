"""How far apart two models put the same image."""

import numpy as np

from satcli.arrays import Floats
from satcli.sensors.base import SensorModel

_NODES = 5


def _misses_px(reference: SensorModel, other: SensorModel, size: tuple[int, int], height_m: float) -> Floats:
    """(2, n): where ``other`` sees the ground under a lattice of the reference's pixels, less those pixels."""
    pixel = np.array(np.meshgrid(*(np.linspace(0, side - 1, _NODES) for side in size))).reshape(2, -1)
    lon, lat = reference.locate(pixel[0], pixel[1], height_m)
    return np.asarray(np.array(other.project(lon, lat, height_m)) - pixel)[:, np.isfinite(lon)]


def apart_px(reference: SensorModel, other: SensorModel, size: tuple[int, int], height_m: float) -> float:
    """Return the worst distance between two models over an image of (cols, rows); infinity if they share no ground."""
    distances = np.hypot(*_misses_px(reference, other, size, height_m))
    distances = distances[np.isfinite(distances)]
    return float(distances.max()) if distances.size else np.inf


def apart_from_map_px(mapped: SensorModel, sensor: SensorModel, size: tuple[int, int]) -> float:
    """Return the worst distance between a map and a sensor's model, on the level ground that suits them best.

    A product that was projected to one height agrees with its RPC at that height alone.
    """
    middle_m = height_m = sensor.default_height_m
    low_m, high_m = sensor.height_range_m or (middle_m - 3000, middle_m + 3000)
    for _ in range(3):
        here, above = (_misses_px(mapped, sensor, size, at_m).ravel() for at_m in (height_m, height_m + 1))
        if (weight := np.nansum((above - here) ** 2)) > 0:
            height_m -= float(np.nansum(here * (above - here)) / weight)
            height_m = float(np.clip(height_m, 2 * low_m - middle_m, 2 * high_m - middle_m))
    return apart_px(mapped, sensor, size, height_m)


def distance_text(distance_px: float) -> str:
    """Spell a distance between two models for a message."""
    return f"up to {distance_px:,.{int(distance_px < 100)}f} px" if distance_px < 1e6 else "more than the image's size"
