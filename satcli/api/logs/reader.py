"""The steps of reading an image's time, its orbit and its attitude, in the order in which each needs the last."""

from collections.abc import Callable
from pathlib import Path

from satcli.api.logs.attitude import Setting, settle_attitude
from satcli.api.logs.orbit import OrbitLog
from satcli.api.logs.sources import (
    AttitudeReading,
    EphemerisReading,
    Exposure,
    ImageTime,
    LogReading,
    LogSources,
    TimeReading,
)
from satcli.arrays import Floats, Indices
from satcli.choices import TimeScale
from satcli.earth.time import SECOND_NS
from satcli.earth.time_scales import to_utc_ns
from satcli.io.tables.logs.attitude import read_attitude
from satcli.io.tables.logs.clocks import DATE, GPS_SECONDS, Clock, count_readings
from satcli.io.tables.logs.statements import Stated
from satcli.io.tables.times import has_zone, parse_time
from satcli.notices import argument, warn
from satcli.orbit.ephemeris import Ephemeris, stamps
from satcli.orbit.pointing import View
from satcli.sensors.telemetry import AttitudeLog, FitOptions, OrbitFit, Telemetry, fit_orbit_records


class LogReader:
    """Reads the given logs. ``time`` is the image's as the user wrote it, and ``time_name`` its name in messages.

    ``header_ns`` is a time that the scene's own header gives. Faults in the records raise ValueError, to which the
    caller adds the files' names.
    """

    def __init__(self, given: LogSources, time: str | None, time_name: str, header_ns: int | None = None) -> None:
        self._given, self._written, self._time_name = given, time, time_name
        counts = count_readings(time) if time else {}
        near_ns = parse_time(time) if time and not counts else header_ns
        self._orbit = OrbitLog(given, near_ns) if given.orbit_file else None
        self._ephemeris: EphemerisReading | None = None
        self._attitude: AttitudeReading | None = None
        self._time: ImageTime | None = None
        self.time_ns: int | None = None
        """The image's time in UTC, if one was given."""
        if time:
            self._read_time(counts or {DATE: parse_time(time)}, self._orbit.roughly_ns if self._orbit else header_ns)
        has_table = bool(self._orbit and self._orbit.clock) or isinstance(given.attitude, Path)
        if given.time_scale not in (None, "utc") and not has_table and (time is None or has_zone(time)):
            warn(f"{argument('time_scale')} is not used: it is for tables, and for a time with no zone or Z")

    def _read_time(self, readings: dict[str, int], near_ns: int | None) -> None:
        """A bare count is taken in whichever form puts it near the orbit's records."""
        assert self._written
        form = min(readings, key=lambda form: 0 if near_ns is None else abs(readings[form] - near_ns))
        clock = self._orbit.clock if self._orbit else None
        scale: Stated[TimeScale] = Stated("utc", "default")
        if has_zone(self._written):
            scale = Stated("utc", "given")
        elif self._given.time_scale:
            scale = Stated(self._given.time_scale, "given")
        elif form == GPS_SECONDS:
            scale = Stated("gps", "detected")
        self.time_ns = to_utc_ns(readings[form], scale.value)
        self._time = ImageTime(stamps([self.time_ns])[0], TimeReading(form, *scale))
        self._compare_scales(clock)

    def _compare_scales(self, clock: Clock | None) -> None:
        if self._time and self._time.time.time_scale_from == "default" and clock and clock.scale.value != "utc":
            warn(
                f"{self._time_name} has no zone and is taken as UTC, though the log is on {clock.scale.value} time; "
                f"end it with Z, or give {argument('time_scale')} {clock.scale.value} if it is on that too"
            )

    def ephemeris(self, exposure: Exposure | None) -> Ephemeris:
        """Return the given orbit's records on Earth-fixed axes."""
        assert self._orbit
        records, self._ephemeris = self._orbit.earth_fixed(exposure)
        return records

    def fitted(self, ephemeris: Ephemeris, exposure: Exposure) -> OrbitFit:
        """Return the orbit over the image, without a camera."""
        epoch_ns = exposure.first_ns // SECOND_NS * SECOND_NS
        options = FitOptions(velocity_frame=self._given.velocity_frame)
        fit = fit_orbit_records(
            Telemetry(ephemeris, is_from_header=False), options, exposure.seconds(epoch_ns), epoch_ns
        )
        exposure.require_within(fit.near.times_ns, "orbit")
        if fit.orbit is None:
            raise ValueError("the orbit telemetry does not cover the image: it has one record")
        return fit

    def attitude(
        self,
        exposure: Exposure,
        view: View,
        orbit: Callable[[], OrbitFit],
        time_of_row_ns: Callable[[Floats], Indices] | None = None,
    ) -> AttitudeLog:
        """Return the given table's attitude on orbit or Earth-fixed axes."""
        given = self._given
        assert isinstance(given.attitude, Path)
        logged = read_attitude(
            given.attitude, given.attitude_frame, given.time_scale, exposure.middle_ns, time_of_row_ns
        )
        self._compare_scales(logged.clock)
        setting = Setting(
            exposure, view, orbit, self._ephemeris.frame if self._ephemeris and self._ephemeris.time else None
        )
        log, self._attitude = settle_attitude(logged, given, setting)
        self._compare_tables()
        return log

    def _compare_tables(self) -> None:
        """One satellite's logs are mostly on one clock, and physics cannot show a few seconds' difference."""
        times = [own.time for own in (self._ephemeris, self._attitude) if own and own.time]
        silent = [time.time_scale_from == "default" for time in times]
        if any(silent) and len({time.time_scale for time in times}) > 1:
            path = (self._given.ephemeris, self._given.attitude)[silent.index(True)]
            scale = times[silent.index(False)].time_scale
            warn(
                f"{path}: states no time scale and is taken as UTC, though the other table is on {scale} time; "
                f"give {argument('time_scale')} {scale}, or begin it with the line '# Time system: UTC'"
            )

    @property
    def reading(self) -> LogReading | None:
        """How everything so far was read, or None if nothing was given."""
        parts = (self._ephemeris, self._attitude, self._time)
        return LogReading(*parts) if any(parts) else None
