"""A small map of the ground track, the image's footprint and the coastline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter

from satcli.arrays import Floats, wrap
from satcli.earth.coastline import coastline
from satcli.earth.ellipsoid import WGS84
from satcli.plots.figures import BLUE, GREY, ORANGE, RED, label
from satcli.sensors.footprint import footprint
from satcli.sensors.telemetry import OrbitFit

# The map reaches this share of its content beyond that, and never shows less than so many degrees.
_MARGIN = 0.15
_MIN_HEIGHT_DEG = 4.0
# Its height over its width, on the ground.
_SHAPE = 1.2
# Towards a pole, longitudes are stretched no further than this.
_MAX_STRETCH = 6.0
# With an image, the track is drawn for this long on each side of it.
_BEYOND_IMAGE_S = 45.0


def _below(fit: OrbitFit, times_s: Floats) -> Floats:
    position_m = fit.orbit.at(times_s)[0] if fit.orbit else fit.series.at(times_s).state()[0]
    return np.array(WGS84.to_geodetic(position_m)[:2])


def _frame_map(axes: Axes, shown_deg: Floats) -> None:
    """Set the limits round these longitudes and latitudes (2, n), and draw the coast within them."""
    middle = (shown_deg.min(axis=1) + shown_deg.max(axis=1)) / 2
    stretch = min(1 / np.cos(np.radians(middle[1])), _MAX_STRETCH)
    width_deg, height_deg = np.ptp(shown_deg, axis=1) * (1 + 2 * _MARGIN)
    height_deg = max(height_deg, width_deg / stretch * _SHAPE, _MIN_HEIGHT_DEG)
    half = np.array([min(height_deg * stretch / _SHAPE, 360), height_deg]) / 2
    coast = coastline()
    start = np.stack([wrap(coast.lon_deg[coast.start], middle[0]), coast.lat_deg[coast.start]], axis=1)
    near = (np.abs(start - middle) < half + 1).all(axis=1)
    after = coast.start[near] + 1
    steps = np.stack([degrees[after] - degrees[after - 1] for degrees in (coast.lon_deg, coast.lat_deg)], axis=1)
    pieces = np.stack([start[near], start[near] + steps], axis=1)
    axes.add_collection(LineCollection(list(pieces), colors=GREY, linewidths=0.6, zorder=1, rasterized=True))
    (west, south), (east, north) = middle - half, middle + half
    axes.set(xlim=(west, east), ylim=(max(south, -90), min(north, 90)), aspect=stretch)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda lon_deg, _: f"{float(wrap(lon_deg)):g}"))


def draw_ground_track(axes: Axes, fit: OrbitFit) -> None:
    """Draw the point below the satellite over the records that were used, and the ground that the image shows."""
    first_s, last_s = fit.near.seconds(fit.epoch_ns)[[0, -1]]
    if model := fit.model:
        imaging_s = np.sort(model.time_s(np.linspace(0, model.rows - 1, 50)))
        first_s, last_s = max(first_s, imaging_s[0] - _BEYOND_IMAGE_S), min(last_s, imaging_s[-1] + _BEYOND_IMAGE_S)
    track = _below(fit, np.linspace(first_s, last_s, 301))
    track[0] = np.unwrap(track[0], period=360)
    shown, middle_deg = [track], float(track[0, 150])
    axes.plot(*track, color=BLUE, linewidth=1, label="ground track")
    axes.annotate("", tuple(track[:, -1]), tuple(track[:, -4]), arrowprops={"arrowstyle": "-|>", "color": BLUE})
    if model:
        lon_deg, lat_deg = _below(fit, imaging_s)
        axes.plot(wrap(lon_deg, middle_deg), lat_deg, color=RED, linewidth=3, label="during the image")
        lon_deg, lat_deg = footprint(model, model.size, model.default_height_m).outline
        shown.append(np.stack([wrap(lon_deg, middle_deg), lat_deg]))
        axes.fill(*shown[-1], facecolor=ORANGE, edgecolor=ORANGE, alpha=0.6, label="footprint")
    _frame_map(axes, np.hstack(shown))
    label(axes, "Ground track", "longitude", "latitude")
