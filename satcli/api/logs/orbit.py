"""Read an orbit's file, settle its frame, and turn it onto Earth-fixed axes."""

from dataclasses import replace

import numpy as np

from satcli.api.logs.sources import EphemerisReading, Exposure, LogSources, TimeReading
from satcli.earth.time import SECOND_NS
from satcli.errors import BadInputError, UsageError
from satcli.io.tables.logs.clocks import Clock
from satcli.io.tables.logs.ephemeris import LoggedEphemeris, read_ephemeris
from satcli.io.tables.logs.statements import Stated, settled_frame
from satcli.io.tables.logs.tle import ElementSets, is_tle, read_tle
from satcli.notices import argument, warn
from satcli.orbit.coriolis import Axes, axes_shown
from satcli.orbit.ephemeris import Ephemeris, checked_ephemeris, with_earth_fixed_velocities
from satcli.orbit.frames import INERTIAL_FRAMES, on_earth_fixed_axes

# Two-line elements are sampled at this step, and this far beyond the image.
_TLE_STEP_NS = 10 * SECOND_NS
_TLE_MARGIN_NS = 60 * SECOND_NS
# With no image, they are reported each minute for a quarter of an hour from the latest epoch.
_TLE_REPORT_NS = np.arange(16) * 60 * SECOND_NS


def _axes(records: Ephemeris, given: LogSources, near_ns: int | None) -> Axes:
    """The test takes the velocities as the positions show them to be, whatever the user says."""
    try:
        checked = checked_ephemeris(records)[0]
    except ValueError:
        checked = checked_ephemeris(records, given.velocity_frame)[0]
        checked = replace(checked, velocity_m_s=np.full_like(checked.velocity_m_s, np.nan))
    return axes_shown(checked, near_ns)


def _given_frame(given: LogSources, named: set[str], shown: Axes) -> Stated[str]:
    assert given.ephemeris_frame
    if shown not in ("either", "neither", "inertial" if given.ephemeris_frame in INERTIAL_FRAMES else "earth-fixed"):
        right = "teme or j2000" if shown == "inertial" else "earth-fixed"
        raise BadInputError(
            f"{given.ephemeris}: its positions move as on {shown} axes, not {given.ephemeris_frame}; "
            f"give {argument('ephemeris_frame')} {right}"
        )
    return settled_frame(given.ephemeris_frame, named, "ephemeris_frame", str(given.ephemeris))


def _frame(given: LogSources, named: set[str], shown: Axes) -> Stated[str]:
    """Settle the frame from the user's word, the file's and the motion. The last can only tell the kind of axes."""
    path, flag = given.ephemeris, argument("ephemeris_frame")
    if given.ephemeris_frame:
        return _given_frame(given, named, shown)
    inertial = named - {"earth-fixed"}
    if shown == "earth-fixed" or (shown != "inertial" and not inertial):
        if "earth-fixed" in named:
            return Stated("earth-fixed", "file")
        if inertial:
            warn(f"{path}: names {min(inertial)}, but moves as on Earth-fixed axes, and is read so; {flag} settles it")
        elif shown == "either":
            warn(f"{path}: is too short or too noisy to show its axes, and is taken as Earth-fixed; {flag} settles it")
        return Stated("earth-fixed", "detected" if shown == "earth-fixed" else "default")
    if len(inertial if shown == "inertial" else named) == 1 and inertial <= set(INERTIAL_FRAMES):
        return Stated(min(inertial), "file")
    if unread := inertial - {*INERTIAL_FRAMES, "inertial"}:
        raise BadInputError(
            f"{path}: is in the frame {min(unread)}, which satcli does not read; export it as Earth-fixed, TEME or J2000"
        )
    if shown != "inertial" and "earth-fixed" in named:
        raise BadInputError(f"{path}: names several frames, and is too short or too noisy to show which; give {flag}")
    although = ", although it says Earth-fixed" if named == {"earth-fixed"} else ""
    raise BadInputError(
        f"{path}: its positions are on inertial axes{although}, and only their source can say which; "
        f"give {flag} teme or j2000"
    )


class OrbitLog:
    """The file of an orbit, as it was read. ``near_ns`` is the image's time, if that is known yet."""

    def __init__(self, given: LogSources, near_ns: int | None) -> None:
        path = given.orbit_file
        assert path
        self._given, self._near_ns = given, near_ns
        self._file: ElementSets | LoggedEphemeris
        if given.tle or is_tle(path):
            if given.ephemeris_frame not in (None, "teme"):
                raise UsageError(f"two-line elements are always in TEME; leave out {argument('ephemeris_frame')}")
            self._file = read_tle(path, given.satellite)
        else:
            self._file = read_ephemeris(path, given.ephemeris_frame, given.time_scale, given.satellite, near_ns)

    @property
    def clock(self) -> Clock | None:
        """A table's times. Two-line elements have none."""
        return self._file.clock if isinstance(self._file, LoggedEphemeris) else None

    @property
    def roughly_ns(self) -> int:
        """A time that the file is near."""
        times_ns = self._file.epochs_ns if isinstance(self._file, ElementSets) else self._file.records.times_ns
        return int(np.median(times_ns))

    def earth_fixed(self, exposure: Exposure | None) -> tuple[Ephemeris, EphemerisReading]:
        """Return records on Earth-fixed axes that cover the image, if there is one, and how they were read."""
        given, file, ut1_utc_s = self._given, self._file, self._given.ut1_utc_s or 0.0
        if isinstance(file, ElementSets):
            times_ns = file.epochs_ns.max() + _TLE_REPORT_NS
            if exposure:
                end_ns = exposure.last_ns + _TLE_MARGIN_NS + _TLE_STEP_NS
                times_ns = np.arange(exposure.first_ns - _TLE_MARGIN_NS, end_ns, _TLE_STEP_NS)
            turned = on_earth_fixed_axes(file.in_teme(times_ns), "teme", ut1_utc_s)
            age_days = file.age_days(exposure.middle_ns) if exposure else None
            return with_earth_fixed_velocities(turned, "inertial"), EphemerisReading(
                "TLE", "teme", "file", age_days=age_days
            )
        if exposure:
            exposure.require_within(file.records.times_ns, "orbit", file.clock)
        shown = _axes(file.records, given, exposure.middle_ns if exposure else self._near_ns)
        frame = _frame(given, file.frames, shown)
        if shown == "neither":
            warn(
                f"{given.ephemeris}: its positions do not move as a free satellite's do, on Earth-fixed or on inertial "
                "axes; check the order, signs and units of its columns"
            )
        records = file.records
        if frame.value in INERTIAL_FRAMES:
            records = on_earth_fixed_axes(records, frame.value, ut1_utc_s)
        return records, EphemerisReading(file.form, *frame, shown, TimeReading.of(file.clock))
