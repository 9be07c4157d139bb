"""From the inertial reference frames to Earth-fixed axes. Polar motion, at most 15 m on the ground, is left out."""

from dataclasses import replace

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.earth.time import DAY_NS, UNIX_JULIAN_DAY
from satcli.earth.time_scales import ahead_of_utc_ns
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.rotations import rotation

INERTIAL_FRAMES = ("teme", "j2000")


def to_earth_fixed(frame: str, times_ns: Indices, ut1_utc_s: float = 0.0) -> Floats:
    """Return the matrices (3, 3, n) that turn vectors on "teme" or "j2000" axes into Earth-fixed ones, at UTC times.

    TEME is turned by the mean sidereal time of 1982, as SGP4 defines it. J2000 is taken as the GCRS, which lies
    within a metre of it in a low orbit, and is turned by the IAU 2000B precession and nutation.
    """
    import erfa

    # A Julian day in one float is good to only 40 µs, so ERFA takes it in two parts.
    day = times_ns // DAY_NS + UNIX_JULIAN_DAY
    fraction = times_ns % DAY_NS / DAY_NS
    ut1 = fraction + ut1_utc_s / 86_400
    if frame == "teme":
        return rotation("z", -erfa.gmst82(day, ut1))
    tt = fraction + ahead_of_utc_ns("tt", int(times_ns[0])) / DAY_NS
    matrices: Floats = erfa.c2t00b(day, tt, day, ut1, 0.0, 0.0)
    return np.moveaxis(matrices, 0, -1)


def on_earth_fixed_axes(ephemeris: Ephemeris, frame: str, ut1_utc_s: float = 0.0) -> Ephemeris:
    """Return inertial records turned onto Earth-fixed axes. Their velocities are turned too, and so stay inertial."""
    turn = to_earth_fixed(frame, ephemeris.times_ns, ut1_utc_s)
    position_m, velocity_m_s = (
        np.einsum("ijn,jn->in", turn, v) for v in (ephemeris.position_m, ephemeris.velocity_m_s)
    )
    return replace(ephemeris, position_m=position_m, velocity_m_s=velocity_m_s)
