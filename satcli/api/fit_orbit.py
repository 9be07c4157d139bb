"""satcli.fit_orbit"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal, get_args

from satcli.adjustment import orbit_fit
from satcli.api.checking import Range, checked
from satcli.api.hints import (
    Angles,
    InputPath,
    Number,
    OutputPath,
    Positive,
    Satellite,
    SceneOrPath,
    Sensor,
    Time,
    Ut1Offset,
    as_tuple,
)
from satcli.api.logs.sources import LogReading
from satcli.api.run import Run, scene_or_empty
from satcli.api.scanners import as_stored
from satcli.api.telemetry import TelemetrySources, gather_telemetry
from satcli.choices import (
    EphemerisFrame,
    FirstCorner,
    LoggedAttitudeFrame,
    OrbitRepresentation,
    QuaternionOrder,
    QuaternionSense,
    Series,
    TimeScale,
    VelocityFrame,
)
from satcli.errors import UsageError
from satcli.io.rasters.raster import fits
from satcli.io.vendors.headers import errors_naming_file
from satcli.notices import argument
from satcli.reports import MERGED, OPTIONAL
from satcli.scene.scene import Scene
from satcli.sensors.footprint import require_ground
from satcli.sensors.telemetry import FitOptions

_Degree = Annotated[int, Range(0, 9)]


@dataclass(frozen=True)
class _Result:
    reading: LogReading | None = field(metadata=OPTIONAL)
    """How the satellite's logs were read."""
    summary: orbit_fit.OrbitSummary = field(metadata=MERGED)


def _by_series(degree: int | Mapping[Series, int] | None) -> dict[str, int]:
    if isinstance(degree, int):
        return dict.fromkeys(get_args(Series), degree)
    return {str(series): value for series, value in (degree or {}).items()}


@checked
def fit_orbit(
    scene: SceneOrPath | None = None,
    path: OutputPath | None = None,
    *,
    ephemeris: InputPath | None = None,
    tle: InputPath | None = None,
    satellite: Satellite | None = None,
    ephemeris_frame: EphemerisFrame | None = None,
    velocity_frame: VelocityFrame | None = None,
    attitude: Literal["none"] | InputPath | None = None,
    attitude_frame: LoggedAttitudeFrame | None = None,
    quaternion_order: QuaternionOrder | None = None,
    quaternion_sense: QuaternionSense | None = None,
    start_attitude_deg: Angles | None = None,
    time_scale: TimeScale | None = None,
    ut1_utc_s: Ut1Offset | None = None,
    sensor: Sensor | None = None,
    first_line_time: Time | None = None,
    rows: Annotated[int, Range(1)] | None = None,
    line_period_s: Positive | None = None,
    tilt_deg: Annotated[Number, Range(-89, 89)] | None = None,
    stored_from: FirstCorner = "upper-left",
    transposed: bool | None = None,
    mirrored: bool | None = None,
    turned: bool | None = None,
    orbit: OrbitRepresentation = "auto",
    degree: _Degree | Mapping[Series, _Degree] | None = None,
    at_row: Annotated[Number | Sequence[Number], as_tuple] = (),
    name: str | None = None,
    plot: OutputPath | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Make a pushbroom model from a vendor's header or from telemetry tables, and return the scene with it.

    Tables and arguments replace the header's parts. ``sensor`` is a preset or a camera file, and needs
    ``first_line_time``. With an ephemeris and no sensor, the result has a report on the orbit and no model.
    ``time_scale`` is that of the tables, and of ``first_line_time`` unless that has a zone or Z.
    ``turned`` says that a decoder turned the picture half round. ``first_line_time`` is then still when it began.
    """
    arguments = dict(locals())
    given = TelemetrySources.among(arguments)
    if scene is None and not (ephemeris or tle):
        raise UsageError(f"give a scene, {argument('ephemeris')} or {argument('tle')}")
    arguments["scene"] = scene_or_empty(scene, name, path, Path(ephemeris or tle or "").stem)
    if sensor and arguments["scene"].model and arguments["scene"].model.kinds == ("gcps",):
        arguments["scene"] = replace(arguments["scene"], doubts=())  # that model is being replaced
    with Run("fit-orbit", arguments) as run:
        if done := run.existing():
            return done
        label = " with ".join([str(run.scene.path)] * bool(run.scene.sources) + given.labels)
        with errors_naming_file(label):
            options = FitOptions(orbit, velocity_frame, _by_series(degree))
            telemetry, crop, reading = gather_telemetry(run.scene, given)
            fit = orbit_fit.fit_orbit(telemetry, options, label)
        if fit.model:
            is_stated = stored_from != "upper-left" or mirrored is not None
            fit = replace(fit, model=as_stored(fit.model, run.scene, given.sensor, turned, is_stated))
        if fit.model:
            require_ground(fit.model, fit.model.size, label)
        report = run.conclude(_Result(reading, orbit_fit.summarise_orbit(fit, as_tuple(at_row))))
        if output := run.side("plot"):
            from satcli.plots.orbit import plot_orbit

            plot_orbit(run.scene.name, fit, output)
        if fit.model is None:
            return run.publish_report(report)
        model = fit.model.cropped(*astuple(crop)) if crop else fit.model
        scene = replace(run.scene, model=model)
        is_unmarked = (
            telemetry.nodata is not None
            and scene.has_pixels
            and scene.src_nodata is None
            and not run.scene.raster.masked_by
        )
        if is_unmarked and fits(telemetry.nodata, scene.raster.info.dtype):
            scene = replace(scene, src_nodata=telemetry.nodata)
        return run.publish_model(scene, report)
