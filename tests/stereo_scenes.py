"""Simulated ground and views of it, for stereo. The rays are traced here, apart from satcli's code."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import cv2
import numpy as np
import pyproj
import rasterio
from flights import Flight
from rasterio.rpc import RPC
from scipy.interpolate import RectBivariateSpline
from scipy.spatial.transform import Rotation
from support import map_coordinates, write_sidecar, write_tif

from satcli.scene.sidecar import model_to_plain
from satcli.sensors.telemetry import fit_telemetry


def fractal(rng, side, sizes_px, slope):
    """Noise of unit variance, whose amplitude grows with size to the power ``slope``."""
    total = np.zeros((side, side), "f4")
    for size in sizes_px:
        nodes = rng.standard_normal((int(side / size) + 3,) * 2, "f4")
        total += size**slope * cv2.resize(nodes, None, fx=size, fy=size, interpolation=cv2.INTER_CUBIC)[:side, :side]
    return (total - total.mean()) / total.std()


@dataclass
class Ground:
    """A square of heights and albedo round (lon_deg, lat_deg), in a transverse Mercator's metres."""

    heights: np.ndarray
    albedo: np.ndarray
    cell_m: float
    lon_deg: float = 127.5
    lat_deg: float = 36.0
    water: np.ndarray | None = None

    @property
    def crs(self):
        return f"+proj=tmerc +lon_0={self.lon_deg} +lat_0={self.lat_deg} +datum=WGS84"

    @cached_property
    def proj(self):
        return pyproj.Proj(self.crs)

    def sample(self, plane, x, y, interpolation=cv2.INTER_LINEAR):
        middle = (len(plane) - 1) / 2
        maps = (np.asarray(middle + offset / self.cell_m, "f4") for offset in (x, -y))
        return cv2.remap(plane.astype("f4", copy=False), *maps, interpolation, borderMode=cv2.BORDER_REFLECT)

    def write(self, path, shift_m=(0, 0, 0), every=1):
        """The true heights above the ellipsoid, as a DEM."""
        half, cell = len(self.heights) * self.cell_m / 2, self.cell_m * every
        heights = cv2.resize(self.heights, None, fx=1 / every, fy=1 / every, interpolation=cv2.INTER_AREA)
        grid = (shift_m[0] - half, cell, 0, shift_m[1] + half, 0, -cell)
        path = write_tif(path, heights + np.float32(shift_m[2]), grid, crs=self.crs)
        with rasterio.open(path, "r+") as file:
            file.update_tags(1, standard_name="height_above_reference_ellipsoid")
        return path

    def truth_under(self, path, plane=None):
        """The true heights, or another plane, at the cells of a map."""
        with rasterio.open(path) as file:
            to_own = pyproj.Transformer.from_crs(pyproj.CRS(file.crs.to_wkt()).to_2d(), self.crs, always_xy=True)
        return self.sample(self.heights if plane is None else plane, *to_own.transform(*map_coordinates(path)))

    def lit(self, sun_deg, rng, change=0.0):
        """Radiance under a sun at (azimuth, elevation), with shadows. ``change`` is the share of the texture that is new."""
        azimuth, elevation = np.radians(sun_deg)
        down, across = np.gradient(self.heights, self.cell_m)
        towards = np.array([np.sin(azimuth), -np.cos(azimuth)])
        facing = np.sin(elevation) - np.cos(elevation) * (across * towards[0] + down * towards[1])
        light = np.clip(facing / np.sqrt(1 + across**2 + down**2), 0, 1)
        horizon, step = self.heights, 1
        while step * self.cell_m * np.tan(elevation) < np.ptp(self.heights) and step < len(horizon):
            move = np.column_stack([np.eye(2), -step * towards])
            nearer = cv2.warpAffine(horizon, move, horizon.shape, borderMode=cv2.BORDER_REPLICATE)
            horizon, step = np.maximum(horizon, nearer - step * self.cell_m * np.tan(elevation)), 2 * step
        light *= horizon < self.heights + self.cell_m
        albedo = self.albedo * np.exp(0.25 * change * fractal(rng, len(light), (2, 4, 8, 16, 32), 0.3))
        if self.water is not None:  # the waves are new in every view
            albedo = np.where(self.water, 0.3 + 0.015 * fractal(rng, len(light), (3, 6), 0), albedo)
        return (400 * albedo * (0.2 + light)).astype("f4")

    def photograph(self, ray, size, sun_deg=(150, 55), noise=2.0, change=0.0, seed=0):
        """``ray(col, row, height_m)`` gives (x, y) on a mesh of pixels. Each pixel is the mean of four rays."""
        rng = np.random.default_rng(seed)
        low, high = float(self.heights.min()) - 0.1, float(self.heights.max()) + 0.1
        col, row = ((np.arange(2 * side) - 0.5) / 2 for side in size)
        top, bottom = (np.array(ray(col, row, height), "f4") for height in (high, low))
        steps = int(np.hypot(*(top - bottom)).max() / self.cell_m / 2) + 2

        def is_under(share):
            return high + (low - high) * share <= self.sample(self.heights, *(top + (bottom - top) * share))

        share = np.ones(top.shape[1:], "f4")
        for step in range(steps - 1, 0, -1):
            share[is_under(np.float32(step / steps))] = step / steps
        share -= 0.5 / steps
        for halving in range(2, 9):
            share += np.where(is_under(share), -1, 1).astype("f4") / (steps * 2**halving)
        fine = self.sample(self.lit(sun_deg, rng, change), *(top + (bottom - top) * share), cv2.INTER_CUBIC)
        pixels = cv2.resize(cv2.GaussianBlur(fine, (0, 0), 0.9), size, interpolation=cv2.INTER_AREA)
        return np.rint(100 + pixels + rng.normal(0, noise, pixels.shape)).astype("u2")


@cache
def hills(side=800, cell_m=0.5, level_m=300.0, relief_m=14.0, seed=0, **place):
    rng = np.random.default_rng(seed)
    heights = level_m + relief_m * fractal(rng, side, (25, 50, 100, 200), 1.4)
    return Ground(heights, np.exp(0.2 * fractal(rng, side, (2, 4, 8, 16, 32, 64), 0.3)), cell_m, **place)


@cache
def town(side=1000, cell_m=0.25, seed=0):
    """Flat-roofed blocks of 4 to 25 m on gentle ground, and a lake."""
    rng, ground = np.random.default_rng(seed), hills(side, cell_m, 50.0, 1.0, seed)
    heights, albedo = ground.heights.copy(), ground.albedo.copy()
    water = (
        cv2.ellipse(np.zeros((side, side), "u1"), ((0.62 * side, 0.4 * side), (0.33 * side, 0.25 * side), 20), 1, -1)
        > 0
    )
    heights[water] = heights[water].min()
    for col, row in np.mgrid[70:side:140, 70:side:140].reshape(2, -1).T.tolist():
        box = cv2.boxPoints(((col, row), rng.uniform(40, 90, 2).tolist(), rng.uniform(0, 90)))
        roof = cv2.fillConvexPoly(np.zeros((side, side), "u1"), box.astype("i4"), 1) > 0
        if rng.random() < 0.75 and not water[roof].any():
            heights[roof] = heights[roof].max() + rng.uniform(4, 25)
            albedo[roof] = rng.uniform(0.6, 1.8) * albedo[roof] ** rng.uniform(0.2, 0.8)
    return Ground(heights, albedo, cell_m, water=water)


def write_rpc_view(path, ground, lean, side=360, pixel_m=1.0, turn_deg=0, error_px=(0, 0), centre_m=(0, 0), **light):
    """A view along parallel rays. A metre of height moves a point by ``lean`` metres east and north."""
    level_m, middle = float(np.round(ground.heights.mean(), -2)), (side - 1) / 2
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    axes = pixel_m * np.array([[cos, sin], [sin, -cos]])

    def ray(col, row, height):
        offsets = np.einsum("ij,jkl->ikl", axes, np.array(np.meshgrid(col, row)) - middle)
        return offsets + np.reshape(np.subtract(centre_m, np.multiply(lean, height - level_m)), (2, 1, 1))

    # RPC00B's terms, as powers of longitude, latitude and height. The first ten fit so small a scene.
    powers = np.array([[0, 1, 0, 0, 1, 1, 0, 2, 0, 0], [0, 0, 1, 0, 1, 0, 1, 0, 2, 0], [0, 0, 0, 1, 0, 1, 1, 0, 0, 2]])
    span_deg, span_m = side * pixel_m / 80_000, 500.0
    at = np.random.default_rng(0).uniform(-1, 1, (3, 100))
    lon, lat = ground.proj(*centre_m, inverse=True)
    x_y = np.array(ground.proj(lon + span_deg * at[0], lat + span_deg * at[1])) - np.array(centre_m)[:, None]
    pixel = np.linalg.solve(axes, x_y + np.outer(lean, span_m * at[2])) + np.array(error_px)[:, None]
    col, row = np.pad(np.linalg.lstsq(np.prod(at.T[:, :, None] ** powers, 1), pixel.T / side)[0].T, ((0, 0), (0, 10)))
    rpc = RPC(
        height_off=level_m, height_scale=span_m, lat_off=lat, lat_scale=span_deg, long_off=lon, long_scale=span_deg,
        line_off=middle, line_scale=side, samp_off=middle, samp_scale=side, samp_num_coeff=list(col),
        line_num_coeff=list(row), samp_den_coeff=[1] + 19 * [0], line_den_coeff=[1] + 19 * [0],
    )  # fmt: skip
    seed = light.pop("seed", np.abs(np.rint(1000 * np.add(lean, 1))).astype(int))
    return write_tif(
        path, ground.photograph(ray, (side, side), seed=seed, **light), rpcs=rpc, compress="deflate", predictor=2
    )


def _splined(exact, size):
    """A ray function that follows a slow one through a few nodes."""

    def ray(col, row, height):
        cols, rows = (np.linspace(-1, side, nodes) for side, nodes in zip(size, (12, 60), strict=True))
        x_y = np.reshape(exact(*(axis.ravel() for axis in np.meshgrid(cols, rows)), height), (2, len(rows), -1))
        return [RectBivariateSpline(rows, cols, plane)(row, col) for plane in x_y]

    return ray


def write_pass_view(name, ground, below_lon_deg, side=360, jitter_rad=0.0, **light):
    """The middle of a KOMPSAT-1 strip, 7 m a pixel, rolled towards the ground from that longitude. Returns its sidecar."""
    flight = Flight(2, below_lon_deg, 0, jitter_rad, lat_deg=ground.lat_deg)
    for _ in range(6):
        col, row = flight.pixels(np.array([[ground.lon_deg], [ground.lat_deg], [ground.heights.mean()]]))[:, 0]
        roll_deg = flight.roll_deg + (1295.5 - col) * np.degrees(10e-6 / 1.045)
        flight = Flight(2, below_lon_deg, roll_deg, jitter_rad, lat_deg=flight.lat_deg + (row - 1024) * 6.6 / 111_000)
    first = 1296 - side // 2, 1024 - side // 2

    def exact(col, row, height):
        return ground.proj(*flight.ground(col + first[0], row + first[1], height)[:2])

    seed = light.pop("seed", round(100 * below_lon_deg))
    write_tif(f"{name}.tif", ground.photograph(_splined(exact, (side, side)), (side, side), seed=seed, **light))
    model = fit_telemetry(flight.telemetry()).model.cropped(*first)
    return write_sidecar(f"{name}.json", model_to_plain(model), f"{Path(name).name}.tif")


def write_frame_view(name, ground, position_m, tilt_deg=(0, 0), yaw_deg=0, side=360, focal_px=500.0, **light):
    """A frame camera at (x, y, height), rolled and pitched. Returns its sidecar."""
    lon, lat = ground.proj(*position_m[:2], inverse=True)
    to_ecef = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
    origin = np.array(to_ecef.transform(lon, lat, position_m[2]))[:, None]
    turn = Rotation.from_euler("ZY", [lon, -90 - lat], degrees=True)
    turn *= Rotation.from_euler("ZYX", [yaw_deg, *tilt_deg[::-1]], degrees=True)

    def exact(col, row, height):
        rays = turn.apply(np.column_stack([(side - 1) / 2 - row, col - (side - 1) / 2, 0 * col + focal_px])).T
        reach = np.full(len(col), (position_m[2] - height) / focal_px)
        for _ in range(8):
            found = to_ecef.transform(*(origin + reach * rays), direction="INVERSE")
            reach *= (position_m[2] - height) / (position_m[2] - found[2])
        return ground.proj(*found[:2])

    seed = light.pop("seed", round(abs(sum(position_m))))
    write_tif(f"{name}.tif", ground.photograph(_splined(exact, (side, side)), (side, side), seed=seed, **light))
    pose = dict(zip(("roll_deg", "pitch_deg", "yaw_deg"), (*tilt_deg, yaw_deg), strict=True))
    model = {"type": "frame", "focal_px": focal_px, "lon_deg": lon, "lat_deg": lat, "height_m": position_m[2], **pose}
    return write_sidecar(f"{name}.json", model, f"{Path(name).name}.tif")
