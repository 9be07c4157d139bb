"""The figures that every kind of fit reports: its parameters, and its errors on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, norm, rms
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.derivatives import offsets_m

_STRONG_CORRELATION = 0.95


@dataclass(frozen=True)
class GroundErrors:
    """RMS errors in all, in east, north and up, and in the Earth-fixed X, Y and Z of the papers' tables."""

    points: int
    rmse_m: float
    """These are the number of points, and their RMS error in three dimensions."""
    rmse_east_m: float
    rmse_north_m: float
    rmse_up_m: float
    """These are its parts east, north and up."""
    rmse_x_m: float
    rmse_y_m: float
    rmse_z_m: float
    """These are its parts along the Earth-fixed axes."""

    @staticmethod
    def of(found: Floats, true: Floats) -> "GroundErrors":
        """Compare two (3, n) arrays of lon_deg, lat_deg and height_m."""
        local = offsets_m(found, true)
        ecef = WGS84.to_ecef(*found) - WGS84.to_ecef(*true)
        return GroundErrors(found.shape[1], rms(norm(local)), *map(rms, local), *map(rms, ecef))


@dataclass(frozen=True)
class FittedValue:
    """One parameter after a fit, in the unit of its name."""

    value: float
    change: float
    sigma: float
    """These are its fitted value, how far it moved, and its standard deviation, in the unit of its name."""


@dataclass(frozen=True)
class Correlation:
    """Two parameters that the data can hardly tell apart."""

    first: str
    second: str
    correlation: float
    """These are their names, and their correlation."""


@dataclass(frozen=True)
class FittedParameters:
    """One model's parameters after a fit, with the strongest correlation first."""

    parameters: dict[str, FittedValue]
    """Each parameter that was fitted, by name."""
    correlated: list[Correlation]
    """The pairs of parameters that the points can hardly tell apart."""

    @staticmethod
    def of(names: Sequence[str], values: Floats, before: Floats, covariance: Floats) -> "FittedParameters":
        """Summarise a fit from its values, those that it started from, and its covariance, all in one order."""
        sigmas = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sigmas, sigmas)
        strong = zip(*np.nonzero(np.triu(np.abs(correlation), 1) > _STRONG_CORRELATION), strict=True)
        pairs = [Correlation(names[a], names[b], correlation[a, b]) for a, b in strong]
        fitted = map(FittedValue, values, values - before, sigmas)
        return FittedParameters(
            dict(zip(names, fitted, strict=True)), sorted(pairs, key=lambda pair: -abs(pair.correlation))
        )
