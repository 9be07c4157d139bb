"""The terms of the MTF, after Jo, Kim, Choi, Lee and Kim (2008), with their misprints corrected.

``nu`` is frequency over the optical cut-off; ``f`` is cycles a metre in the focal plane. Signs are kept.
The terms that are a plain sinc or Gaussian are written where they are used, in mtf.py.
"""

import numpy as np

from satcli.arrays import Floats


def _clear_pupil(u: Floats) -> Floats:
    u = np.minimum(u, 1)
    return np.asarray(2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u * u)))


def diffraction(nu: Floats, obscuration: float) -> Floats:
    """Return the diffraction MTF by O'Neill's formula; ``obscuration`` is the pupil's inner over outer diameter."""
    if not (e := obscuration):
        return _clear_pupil(nu)
    phi = np.arccos(np.clip((1 + e * e - 4 * nu * nu) / (2 * e), -1, 1))
    arc = np.arctan((1 + e) / (1 - e) * np.tan(phi / 2))
    cross = (2 * e * np.sin(phi) + (1 + e * e) * phi - 2 * (1 - e * e) * arc) / np.pi - 2 * e * e
    return np.asarray((_clear_pupil(nu) + e * e * _clear_pupil(nu / e) + cross) / (1 - e * e))


def aberration(nu: Floats, rms_waves: float) -> Floats:
    """Return the aberration MTF by Shannon's approximation, for an RMS wavefront error in waves."""
    return np.where(nu < 1, np.maximum(1 - (rms_waves / 0.18) ** 2 * (1 - 4 * (nu - 0.5) ** 2), 0), 0)


def defocus(nu: Floats, peak_waves: float) -> Floats:
    """Return the approximate defocus MTF, 2·J1(z)/z, for a peak wavefront error in waves."""
    from scipy.special import j1

    z = np.maximum(8 * np.pi * peak_waves * nu * (1 - nu), 1e-12)
    return np.asarray(2 * j1(z) / z)


def defocused_clear_pupil(nu: Floats, peak_waves: float) -> Floats:
    """Return the MTF of diffraction and defocus together for an unobscured pupil, by Hopkins's exact integral.

    ``peak_waves`` is the peak wavefront error. The integral is taken by Gauss's rule in θ, where t = cos θ.
    """
    nodes, weights = np.polynomial.legendre.leggauss(32 + int(8 * min(peak_waves, 50)))
    nu = np.minimum(nu, 1)[..., None]
    theta = np.arccos(nu) * (nodes + 1) / 2
    values = np.cos(8 * np.pi * peak_waves * nu * (np.cos(theta) - nu)) * np.sin(theta) ** 2
    return np.asarray(2 / np.pi * (values * np.arccos(nu)) @ weights)


def tdi_mismatch(cycles_per_stage: Floats, stages: int) -> Floats:
    """Return the MTF of a TDI sum whose image slips by ``cycles_per_stage`` from each stage to the next."""
    return np.asarray(np.sinc(stages * cycles_per_stage) / np.sinc(cycles_per_stage))


def silicon_absorption_per_m(wavelength_m: float) -> float:
    """Return silicon's absorption coefficient per metre, by a power law in the wavelength."""
    return float(100 * 1.94861e-15 / (wavelength_m * 1e3) ** 5.71374)


def diffusion(f: Floats, length_m: float, depletion_m: float, absorption_per_m: float) -> Floats:
    """Return the MTF of charge diffusion in the detector, for a diffusion length and a depletion depth."""

    def collected(length: Floats | float) -> Floats:
        # This is 1 - exp(-a·depletion) / (1 + a·length), in a form that keeps its digits for thin layers.
        depth = absorption_per_m * length
        return np.asarray((depth - np.expm1(-absorption_per_m * depletion_m)) / (1 + depth) + 1e-300)

    return collected(length_m / np.sqrt(1 + (2 * np.pi * length_m * f) ** 2)) / collected(length_m)


def charge_transfer(cycles_px: Floats, loss: float, transfers: int, worst: bool) -> Floats:
    """Return the MTF of a CCD that leaves a fraction ``loss`` behind at each transfer, at cycles per pixel.

    It is the mean over a line's pixels or, with ``worst``, that of the pixel which makes every transfer.
    """
    z = transfers * loss * (1 - np.exp(-2j * np.pi * cycles_px)) + 1e-300
    return np.asarray(np.exp(-z.real) if worst else np.abs(np.expm1(-z) / z))


def vibration(cycles: Floats) -> Floats:
    """Return the MTF of a fast sinusoidal vibration; ``cycles`` is its amplitude times the spatial frequency."""
    from scipy.special import j0

    return np.asarray(j0(2 * np.pi * cycles))


def turbulence(cycles_rad: Floats, wavelength_m: float, fried_m: float | None, integral_m13: float) -> Floats:
    """Return the long-exposure MTF of atmospheric turbulence, at frequencies in cycles per radian.

    It uses Fried's parameter r0 if that is given, and else the weighted path integral of Cn², in m^(1/3).
    """
    if fried_m:
        return np.exp(-3.44 * (wavelength_m * cycles_rad / fried_m) ** (5 / 3))
    return np.asarray(np.exp(-57.44 * cycles_rad ** (5 / 3) * wavelength_m ** (-1 / 3) * integral_m13))


def aerosol(cycles_rad: Floats, wavelength_m: float, radius_m: float, depth: float) -> Floats:
    """Return the MTF of aerosol scattering at cycles per radian, for a particle radius and an optical depth."""
    return np.asarray(np.exp(-depth * np.minimum(cycles_rad * wavelength_m / radius_m, 1) ** 2))
