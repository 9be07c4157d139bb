"""The geometry stage: the raw picture that a pushbroom would take of a scene, through the usual sensor model."""

from dataclasses import dataclass, replace

import numpy as np

from satcli import limits
from satcli.arrays import Floats, Window
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.notices import argument
from satcli.quality.blur import TEST_SIDE_PX
from satcli.quality.design import Design
from satcli.quality.mtf import line_period_s, vibration_blurs
from satcli.quality.stages import Stage, as_floats
from satcli.quality.viewing import flown_models, matched_line_period_s
from satcli.resampling.lattice import adaptive_lattice
from satcli.resampling.mapping import TOLERANCE_PX, TileMap
from satcli.resampling.rectify import output_nodata
from satcli.resampling.sampler import Sampler
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, is_inside
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.pushbroom import Pushbroom

# About a quarter of a low orbit.
_MAX_STRIP_S = 1500


def _require_modest_strip(design: Design, cols: int, rows: int, period_s: float, source: tuple[int, int]) -> None:
    most = max(limits.OUTPUT_PIXELS_ALWAYS_ALLOWED, limits.OUTPUT_GROWTH * source[0] * source[1])
    if cols * rows <= most and rows * period_s <= _MAX_STRIP_S and max(cols, rows) <= limits.RASTER_SIDE_PX:
        return
    chip = design.detector
    suspects = {
        "detector.cols": chip and chip.cols,
        "detector.line_period_s": chip and chip.line_period_s,
        "detector.pitch_um, optics.focal_length_m" if chip else argument("gsd_m"): True,
        "errors.mounting_deg": any(design.errors.mounting_deg),
    }
    raise BadInputError(
        f"the simulated scene would be {cols:,} × {rows:,} pixels and take {rows * period_s:.4g} s, beyond the limit; "
        f"check {', '.join(key for key, is_set in suspects.items() if is_set)}, or crop the input"
    )


@dataclass(frozen=True)
class Overflight:
    """A simulated pass over a scene, as it truly was and as the satellite believes."""

    true: Pushbroom
    reported: Pushbroom
    """What the telemetry says, errors included."""
    terrain: Terrain
    height_m: float

    @staticmethod
    def over(
        source: SensorModel, size: tuple[int, int], design: Design, terrain: Terrain, gsd_m: float
    ) -> "Overflight":
        """Plan a strip that takes in the whole source. ``gsd_m`` sets the camera where the design has none."""
        area = footprint(source, size, source.default_height_m)
        heights = terrain.heights(area.lon_deg, area.lat_deg)
        if not np.isfinite(heights).any():
            raise BadInputError("the DEM has no heights under the scene; use one that covers it")
        height_m, altitude_m = float(np.nanmedian(heights)), 1000 * (design.orbit.altitude_km or 0)
        optics, chip = design.optics, design.detector
        pitch_m = chip.pitch_um / 1e6 if chip else 10e-6
        focal_m = optics.focal_length_m if optics else pitch_m * altitude_m / gsd_m
        period_s = (chip and line_period_s(design)) or matched_line_period_s(altitude_m, pitch_m / focal_m)
        target = np.array([*area.centre_deg, height_m])

        def models(cols: int, rows: int, shakes: bool) -> tuple[Pushbroom, Pushbroom]:
            _require_modest_strip(design, cols, rows, period_s, size)
            return flown_models(
                design, LineCamera(cols=cols, focal_length_m=focal_m, pitch_m=pitch_m), period_s, rows, target, shakes
            )

        reach_m = 111e3 * np.hypot(np.ptp(area.lon_deg), np.ptp(area.lat_deg))
        probe, _ = models(2, int(2 * reach_m * focal_m / pitch_m / altitude_m) + 2, False)
        pixel = np.stack(probe.project(area.lon_deg, area.lat_deg, np.nan_to_num(heights, nan=height_m)))
        if not np.isfinite(pixel).all(axis=0).any():
            raise BadInputError("the camera does not see the scene; check errors.mounting_deg and [attitude]")
        cols, rows = (
            2 * int(np.nanmax(np.abs(axis - (side - 1) / 2))) + 2 for axis, side in zip(pixel, probe.size, strict=True)
        )
        return Overflight(*models((chip and chip.cols) or cols, rows, not vibration_blurs(design)), terrain, height_m)

    def pixel_axes(self, source: SensorModel) -> Floats:
        """Return one column and one row at the strip's middle, as the columns of a matrix in the source's pixels."""
        col, row = np.reshape(self.true.size, (2, 1)) / 2 + [[0, 8, 0], [0, 0, 8]]
        pixel = np.stack(source.project(*self.true.locate(col, row, self.height_m), self.height_m))
        return np.asarray((pixel[:, 1:] - pixel[:, :1]) / 8)

    def control(self, name: str, source: SensorModel, size: tuple[int, int], design: Design, seed: int) -> PointColumns:
        """Return a table of true control points, spread over the part of the strip that shows the source."""
        rng, count = np.random.default_rng(seed), design.errors.control_points
        pixel = rng.uniform(0, np.reshape(self.true.size, (2, 1)) - 1, (2, 20 * count))
        ground = np.stack(self.true.locate_on(self.terrain, *pixel))
        kept = np.flatnonzero(is_inside(source.project(*ground), size))[:count]
        pixel = pixel[:, kept] + rng.normal(0, design.errors.control_noise_px, (2, len(kept)))
        labels = [Column("id", [f"{name}_{k + 1}" for k in range(len(kept))]), Column("image", [name] * len(kept))]
        return [*labels, Column("col", pixel[0], 4), Column("row", pixel[1], 4), *ground_columns(*ground[:, kept])]


def _sampler(raster: Raster, output: RasterInfo, is_blurred: bool) -> Sampler:
    return Sampler(raster, as_floats(output), "cubic", filters=not is_blurred)


def resampled_middle(is_blurred: bool, raster: Raster, pixel_axes: Floats) -> Floats:
    """Return what the geometry stage makes of a raster's middle, where it has these ``Overflight.pixel_axes``."""
    middle = np.subtract(raster.info.size, 1) / 2 + 0.3

    def positions(col: Floats, row: Floats) -> Floats:
        col, row = col - TEST_SIDE_PX / 2, row - TEST_SIDE_PX / 2
        return np.stack(
            [at + by_col * col + by_row * row for at, (by_col, by_row) in zip(middle, pixel_axes, strict=True)]
        )

    lattice = adaptive_lattice(positions, Window(0, 0, TEST_SIDE_PX, TEST_SIDE_PX), 16, TOLERANCE_PX)
    return np.asarray(_sampler(raster, raster.info, is_blurred).tile(TileMap(lattice, lattice)).pixels[0])


def geometry_stage(
    raster: Raster, output: RasterInfo, source: SensorModel, flight: Overflight, is_blurred: bool
) -> Stage:
    """Return the stage that resamples a source into the flight's raw picture.

    After the blur stage it takes point samples, as a detector does; otherwise it filters what it shrinks.
    """
    cols, rows = flight.true.size
    output = replace(
        output, cols=cols, rows=rows, nodata=output_nodata(output), crs=None, geotransform=None, rpc={}, gcps=()
    )
    sampler = _sampler(raster, output, is_blurred)

    def positions(terrain: Terrain, col: Floats, row: Floats) -> Floats:
        return np.stack(source.project(*flight.true.locate_on(terrain, col, row)))

    def tile(window: Window) -> Floats:
        level = adaptive_lattice(
            lambda col, row: positions(Terrain(flight.height_m), col, row), window, 16, TOLERANCE_PX
        )
        rough = level
        if flight.terrain.dem:
            rough = adaptive_lattice(lambda col, row: positions(flight.terrain, col, row), window, 4, 2 * TOLERANCE_PX)
        return sampler.tile(TileMap(rough, level)).pixels

    return Stage(output, tile)
