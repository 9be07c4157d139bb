"""A system's MTF, by cycles a pixel across the track (x, columns) and along it (y, rows)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from satcli.arrays import Floats
from satcli.quality import mtf_terms as terms
from satcli.quality.design import Design
from satcli.quality.viewing import matched_line_period_s

Mtf = Callable[[Floats, Floats], Floats]

_KNEE = 0.44
CURVE_FREQUENCIES = np.linspace(0, 0.75, 31)


def line_period_s(design: Design) -> float | None:
    assert design.optics and design.detector
    altitude_km, pixel_rad = design.orbit.altitude_km, design.detector.pitch_um / 1e6 / design.optics.focal_length_m
    return design.detector.line_period_s or (altitude_km and matched_line_period_s(1000 * altitude_km, pixel_rad))


def exposure_s(design: Design) -> float:
    """Over all stages; 0 where the design does not tell."""
    assert design.detector
    return (design.detector.integration_s or line_period_s(design) or 0) * design.detector.tdi_stages


def vibration_blurs(design: Design) -> bool:
    """A vibration slower than the exposure bends the picture instead."""
    hertz = design.motion.vibration_hz
    return hertz is None or (design.detector is not None and hertz * exposure_s(design) >= 1)


def _smear_px(design: Design) -> float:
    """How far the image moves while one line integrates."""
    assert design.optics and design.detector
    if not (altitude_km := design.orbit.altitude_km):
        period_s = design.detector.line_period_s
        return exposure_s(design) / period_s if period_s else 1.0
    return exposure_s(design) / matched_line_period_s(
        1000 * altitude_km, design.detector.pitch_um / 1e6 / design.optics.focal_length_m
    )


def design_terms(design: Design, fx: Floats, fy: Floats) -> dict[str, Floats]:
    """All fourteen, each along its own axis."""
    optics, chip, motion, air = design.optics, design.detector, design.motion, design.atmosphere
    assert optics and chip
    fx, fy = np.broadcast_arrays(fx, fy)
    f, one, axis = np.hypot(fx, fy), np.ones(fx.shape), {"across": fx, "along": fy}
    pitch_m, wavelength_m = chip.pitch_um / 1e6, optics.wavelength_um / 1e6
    per_urad = optics.focal_length_m / chip.pitch_um
    nu = f * wavelength_m * per_urad * 1e6 / optics.aperture_m
    pupil = terms.diffraction(nu, optics.obscuration)
    focus: Floats = one
    if optics.defocus_waves and optics.obscuration:
        focus = terms.defocus(nu, optics.defocus_waves)
    elif optics.defocus_waves:  # a clear pupil has an exact answer
        focus = terms.defocused_clear_pupil(nu, optics.defocus_waves) / np.maximum(pupil, 1e-12)
    slip = fy * chip.tdi_speed_error + fx * np.tan(np.radians(chip.tdi_yaw_error_deg))
    absorption = (
        100 * chip.absorption_per_cm if chip.absorption_per_cm else terms.silicon_absorption_per_m(wavelength_m)
    )
    shakes = motion.vibration_urad and vibration_blurs(design)
    return {
        "diffraction": pupil,
        "aberration": terms.aberration(nu, optics.wavefront_rms_waves),
        "defocus": focus,
        "detector": np.sinc(fx * (chip.width_um or chip.pitch_um) / chip.pitch_um)
        * np.sinc(fy * (chip.length_um or chip.pitch_um) / chip.pitch_um),
        # With TDI the charge follows the image, so the clocking's short smear replaces the scan's.
        "scan": np.sinc(fy * _smear_px(design)) if chip.tdi_stages == 1 else one,
        "tdi": terms.tdi_mismatch(slip, chip.tdi_stages),
        "diffusion": terms.diffusion(
            f / pitch_m, chip.diffusion_length_um / 1e6, chip.depletion_depth_um / 1e6, absorption
        )
        if chip.diffusion_length_um
        else one,
        "clocking": np.sinc(fy / chip.clock_phases) if chip.tdi_stages > 1 else one,
        "charge_transfer": terms.charge_transfer(
            axis[chip.transfer_axis], chip.transfer_loss, chip.transfers, chip.transfer_case == "worst"
        ),
        "linear_motion": np.sinc(per_urad * (motion.drift_across_urad * fx + motion.drift_along_urad * fy)),
        "vibration": terms.vibration(per_urad * motion.vibration_urad * axis[motion.vibration_axis]) if shakes else one,
        "jitter": np.exp(-2 * (np.pi * per_urad * motion.jitter_urad * f) ** 2),
        "turbulence": terms.turbulence(f * per_urad * 1e6, wavelength_m, air.fried_r0_m, air.turbulence_integral_m13),
        "aerosol": terms.aerosol(f * per_urad * 1e6, wavelength_m, air.aerosol_radius_um / 1e6, air.aerosol_depth),
    }


def _of_design(design: Design, fx: Floats, fy: Floats) -> Floats:
    return np.asarray(np.prod(list(design_terms(design, fx, fy).values()), axis=0))


def system_mtf(design: Design, at_nyquist: float | None = None) -> Mtf | None:
    """A Gaussian with that value at Nyquist if one is given, else the design's, if it has optics."""
    if at_nyquist is not None:
        return lambda fx, fy: np.asarray(at_nyquist ** (4 * (fx * fx + fy * fy)))
    return partial(_of_design, design) if design.optics else None


def along_axes(mtf: Mtf, f: Floats) -> Floats:
    """As (across, along)."""
    return np.stack([mtf(f, 0 * f), mtf(0 * f, f)])


def from_curves(frequencies: Floats, across: Floats, along: Floats) -> Mtf:
    """Blended by direction. Beyond the last frequency the curves fall on as Gaussians."""

    def curve(values: Floats, f: Floats) -> Floats:
        logs = np.log(np.maximum(np.abs(values), 1e-4))
        return np.where(f <= frequencies[-1], np.interp(f, frequencies, logs), logs[-1] * (f / frequencies[-1]) ** 2)

    def mtf(fx: Floats, fy: Floats) -> Floats:
        f = np.hypot(fx, fy)
        share = fx * fx / np.maximum(f * f, 1e-30)
        return np.asarray(np.exp(share * curve(across, f) + (1 - share) * curve(along, f)))

    return mtf


def kernel_of(mtf: Mtf, side: int, pixel_axes: Floats | None = None, shift_px: float = 0.0) -> Floats:
    """The PSF on the input's pixels, exact at ``side`` frequencies an axis. It has finite reach, so tiles have no seams.

    The columns of ``pixel_axes`` are one sensor column and one sensor row, in the input's pixels.
    """
    grid = np.array(np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    phase = np.exp(2j * np.pi * shift_px * grid.sum(axis=0))
    if side % 2 == 0:
        # A filter's response is mirrored at the input's Nyquist. It is levelled off just before, or the corner would ring.
        u = np.maximum(np.abs(grid) - _KNEE, 0) / (0.5 - _KNEE)
        grid += np.sign(grid) * (0.5 - _KNEE) * u * u * (1 - u)
    fx, fy = grid if pixel_axes is None else np.einsum("ji,j...->i...", pixel_axes, grid)
    kernel = np.fft.fftshift(np.fft.ifft2(mtf(fx, fy) / phase).real)
    if side % 2 == 0:  # an even grid holds Nyquist itself; its lone outer taps are shared between both ends
        kernel = np.pad(kernel, (0, 1), mode="wrap")
        kernel[[0, -1]] /= 2
        kernel[:, [0, -1]] /= 2
    return np.asarray(kernel / kernel.sum())


def edge_response(frequencies: Floats, values: Floats, x_px: Floats) -> Floats:
    return np.asarray(0.5 + 2 * x_px * np.trapezoid(values * np.sinc(2 * frequencies * x_px[:, None]), frequencies))


def rer_and_overshoot(frequencies: Floats, values: Floats) -> tuple[float, float]:
    beyond = edge_response(frequencies, values, np.arange(1, 3.01, 0.25))
    overshoot = beyond[1] if (np.diff(beyond) >= 0).all() else beyond.max()
    return float(np.diff(edge_response(frequencies, values, np.array([-0.5, 0.5])))[0]), float(overshoot)
