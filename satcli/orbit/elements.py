"""Orbit elements, and the power series through them of Yoo, Sung, Kim and Jin (2000)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from satcli.arrays import Floats, cross, dot, norm, unit, wrap
from satcli.earth.ellipsoid import GM_M3_S2
from satcli.orbit.motion import spin_velocity
from satcli.orbit.rotations import compose, rotation

SERIES = ("a", "e", "perigee", "i", "node", "latitude")
"""The fitted elements. Perigee is ill-defined on a round orbit, so "e" and "perigee" are the parts of the
eccentricity vector along and across its mean, and "latitude" is the argument of latitude."""


@dataclass(frozen=True)
class Elements:
    """Osculating Keplerian elements, each of shape (n,). The axes are Earth-fixed, so the node is a longitude."""

    a_m: Floats
    eccentricity: np.ndarray
    """Complex: e·cos ω + i·e·sin ω."""
    inclination_rad: Floats
    node_rad: Floats
    latitude_rad: Floats
    """The argument of latitude: the angle along the orbit from the ascending node."""

    @staticmethod
    def of_state(position_m: Floats, velocity_m_s: Floats) -> "Elements":
        """Return the osculating elements of Earth-fixed positions and velocities, each of shape (3, n)."""
        inertial = velocity_m_s + spin_velocity(position_m)
        momentum = cross(position_m, inertial)
        pole = unit(momentum)
        node_rad = np.arctan2(pole[0], -pole[1])
        to_node = np.stack([np.cos(node_rad), np.sin(node_rad), np.zeros_like(node_rad)])
        past_node = cross(pole, to_node)
        vector = cross(inertial, momentum) / GM_M3_S2 - unit(position_m)
        return Elements(
            1 / (2 / norm(position_m) - dot(inertial, inertial) / GM_M3_S2),
            dot(vector, to_node) + 1j * dot(vector, past_node),
            np.arccos(pole[2]),
            node_rad,
            np.arctan2(dot(position_m, past_node), dot(position_m, to_node)),
        )

    def state(self) -> tuple[Floats, Floats]:
        """Return the Earth-fixed positions in m and velocities in m/s, each of shape (3, n)."""
        ex, ey = self.eccentricity.real, self.eccentricity.imag
        cos, sin = np.cos(self.latitude_rad), np.sin(self.latitude_rad)
        zero = np.zeros_like(ex)
        latus_m = self.a_m * (1 - ex**2 - ey**2)
        plane = compose(rotation("z", self.node_rad), rotation("x", self.inclination_rad))
        radius_m = latus_m / (1 + ex * cos + ey * sin)
        position = np.einsum("ijn,jn->in", plane, radius_m * np.stack([cos, sin, zero]))
        velocity = np.einsum("ijn,jn->in", plane, np.sqrt(GM_M3_S2 / latus_m) * np.stack([-sin - ey, cos + ex, zero]))
        return position, velocity - spin_velocity(position)

    @property
    def period_s(self) -> Floats:
        """Return the time of one revolution."""
        return np.asarray(2 * np.pi * np.sqrt(self.a_m**3 / GM_M3_S2))

    def anomalies_rad(self, latitude_rad: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the true, eccentric and mean anomaly, each within ±π, at an argument of latitude."""
        e = np.abs(self.eccentricity)
        true = wrap(latitude_rad - np.angle(self.eccentricity), period=2 * np.pi)
        eccentric = np.arctan2(np.sqrt(1 - e**2) * np.sin(true), e + np.cos(true))
        return true, eccentric, eccentric - e * np.sin(eccentric)

    def seconds_from_node(self, latitude_rad: Floats) -> Floats:
        """Return the time of flight from the ascending node to an argument of latitude, by Kepler's equation."""
        swept_rad = self.anomalies_rad(latitude_rad)[2] - self.anomalies_rad(np.zeros_like(latitude_rad))[2]
        return np.asarray(swept_rad / (2 * np.pi) % 1 * self.period_s)

    @property
    def time_from_node_s(self) -> Floats:
        """Return the seconds since the last ascending node."""
        return self.seconds_from_node(self.latitude_rad)


def fit_series(times_s: Floats, values: Floats, degree: int) -> Floats:
    """Fit a polynomial in time by least squares, and return its coefficients in rising powers of seconds.

    The degree is lowered where there are too few records for it.
    """
    scale_s = max(float(np.abs(times_s).max()), 1e-9)
    coefficients = polynomial.polyfit(times_s / scale_s, values, min(degree, len(times_s) - 1))
    return np.asarray(coefficients / scale_s ** np.arange(len(coefficients)))


@dataclass(frozen=True)
class ElementSeries:
    """An orbit whose elements are polynomials in time."""

    centre_s: float
    mean_perigee_rad: float
    coefficients: dict[str, Floats]
    """For each of ``SERIES``, in metres or radians, by rising powers of seconds from ``centre_s``."""

    @staticmethod
    def fit(times_s: Floats, elements: Elements, centre_s: float, degrees: Mapping[str, int]) -> "ElementSeries":
        """Fit each element about ``centre_s``. ``degrees`` is keyed by ``SERIES``, and defaults to 2."""
        perigee_rad = float(np.angle(elements.eccentricity.mean()))
        turned = elements.eccentricity * np.exp(-1j * perigee_rad)
        angles = (elements.inclination_rad, np.unwrap(elements.node_rad), np.unwrap(elements.latitude_rad))
        columns = zip(SERIES, (elements.a_m, turned.real, turned.imag, *angles), strict=True)
        fitted = {name: fit_series(times_s - centre_s, values, degrees.get(name, 2)) for name, values in columns}
        return ElementSeries(centre_s, perigee_rad, fitted)

    def at(self, times_s: Floats) -> Elements:
        """Return the elements at times (n,), in seconds from the same epoch as ``centre_s``."""
        a_m, along, across, *angles = (
            polynomial.polyval(times_s - self.centre_s, self.coefficients[name]) for name in SERIES
        )
        return Elements(a_m, (along + 1j * across) * np.exp(1j * self.mean_perigee_rad), *angles)
