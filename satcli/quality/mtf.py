"""A system's MTF, by cycles a pixel across the track (x, columns) and along it (y, rows)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from satcli.arrays import Floats
from satcli.quality import mtf_terms as terms
from satcli.quality.design import Design, Detector, Optics
from satcli.quality.viewing import image_rates_rad_s, matched_line_period_s

Mtf = Callable[[Floats, Floats], Floats]

_KNEE = 0.44
CURVE_FREQUENCIES = np.linspace(0, 0.75, 31)


def line_period_s(design: Design) -> float | None:
    """Return the design's line period, or else the one that matches the ground's speed at its altitude, or else None."""
    assert design.optics and design.detector
    altitude_km = design.orbit.altitude_km
    pixel_rad = design.detector.pitch_um / 1e6 / design.optics.focal_length_m
    if design.detector.line_period_s or not altitude_km:
        return design.detector.line_period_s
    if design.detector.tdi_stages > 1:  # the charge must keep pace with the image
        return pixel_rad / float(np.hypot(*image_rates_rad_s(design)))
    return matched_line_period_s(1000 * altitude_km, pixel_rad)


def tdi_slip(design: Design) -> tuple[float, float]:
    """Return the pixels by which the image slips from the charge in each stage, across the track and along it.

    They follow from the line period, orbit and attitude, unless the detector states its own errors.
    """
    assert design.optics and design.detector
    chip, across, along = design.detector, 0.0, 0.0
    if design.orbit.altitude_km and chip.tdi_stages > 1:
        rates_px_s = np.array(image_rates_rad_s(design)) * design.optics.focal_length_m * 1e6 / chip.pitch_um
        across, along = rates_px_s * (chip.line_period_s or 1 / np.hypot(*rates_px_s))
        across, along = across * np.sign(along), abs(along) - 1  # the charge is clocked whichever way the image goes
    return float(np.tan(np.radians(chip.tdi_yaw_error_deg)) or across), float(chip.tdi_speed_error or along)


def exposure_s(design: Design) -> float:
    """Return the integration time summed over all TDI stages, or 0 if the design does not determine it."""
    assert design.detector
    return (design.detector.integration_s or line_period_s(design) or 0) * design.detector.tdi_stages


def vibration_blurs(design: Design) -> bool:
    """Return whether the vibration blurs the picture. One slower than the exposure distorts it instead."""
    hertz = design.motion.vibration_hz
    return hertz is None or (design.detector is not None and hertz * exposure_s(design) >= 1)


def _smear_px(design: Design) -> float:
    """Return how far the image moves while one line integrates."""
    assert design.optics and design.detector
    if not (altitude_km := design.orbit.altitude_km):
        period_s = design.detector.line_period_s
        return exposure_s(design) / period_s if period_s else 1.0
    pixel_rad = design.detector.pitch_um / 1e6 / design.optics.focal_length_m
    return exposure_s(design) / matched_line_period_s(1000 * altitude_km, pixel_rad)


def _optics_terms(optics: Optics, nu: Floats) -> dict[str, Floats]:
    pupil = terms.diffraction(nu, optics.obscuration)
    focus: Floats = np.ones(np.shape(nu))
    if optics.defocus_waves and optics.obscuration:
        focus = terms.defocus(nu, optics.defocus_waves)
    elif optics.defocus_waves:  # a clear pupil has an exact answer
        focus = terms.defocused_clear_pupil(nu, optics.defocus_waves) / np.maximum(pupil, 1e-12)
    return {"diffraction": pupil, "aberration": terms.aberration(nu, optics.wavefront_rms_waves), "defocus": focus}


def _diffusion(chip: Detector, cycles_px: Floats, wavelength_m: float) -> Floats:
    absorption_per_m = 100 * (chip.absorption_per_cm or 0) or terms.silicon_absorption_per_m(wavelength_m)
    cycles_m = cycles_px / (chip.pitch_um / 1e6)
    return terms.diffusion(cycles_m, chip.diffusion_length_um / 1e6, chip.depletion_depth_um / 1e6, absorption_per_m)


def _detector_terms(design: Design, fx: Floats, fy: Floats, wavelength_m: float) -> dict[str, Floats]:
    chip = design.detector
    assert chip
    one = np.ones(fx.shape)
    across = np.sinc(fx * (chip.width_um or chip.pitch_um) / chip.pitch_um)
    along = np.sinc(fy * (chip.length_um or chip.pitch_um) / chip.pitch_um)
    slip_across, slip_along = tdi_slip(design)
    slip = fx * slip_across + fy * slip_along
    transfer_f = fx if chip.transfer_axis == "across" else fy
    is_worst = chip.transfer_case == "worst"
    return {
        "detector": across * along,
        # With TDI the charge follows the image, so the clocking's short smear replaces the scan's.
        "scan": np.sinc(fy * _smear_px(design)) if chip.tdi_stages == 1 else one,
        "tdi": terms.tdi_mismatch(slip, chip.tdi_stages),
        "diffusion": _diffusion(chip, np.hypot(fx, fy), wavelength_m) if chip.diffusion_length_um else one,
        "clocking": np.sinc(fy / chip.clock_phases) if chip.tdi_stages > 1 else one,
        "charge_transfer": terms.charge_transfer(transfer_f, chip.transfer_loss, chip.transfers, is_worst),
    }


def _motion_terms(design: Design, fx: Floats, fy: Floats, px_per_urad: float) -> dict[str, Floats]:
    motion = design.motion
    vibration: Floats = np.ones(fx.shape)
    if motion.vibration_urad and vibration_blurs(design):
        vibration_f = fx if motion.vibration_axis == "across" else fy
        vibration = terms.vibration(px_per_urad * motion.vibration_urad * vibration_f)
    return {
        "linear_motion": np.sinc(px_per_urad * (motion.drift_across_urad * fx + motion.drift_along_urad * fy)),
        "vibration": vibration,
        "jitter": np.exp(-2 * (np.pi * px_per_urad * motion.jitter_urad * np.hypot(fx, fy)) ** 2),
    }


def design_terms(design: Design, fx: Floats, fy: Floats) -> dict[str, Floats]:
    """Return each MTF term by name, at frequencies in cycles per pixel across (``fx``) and along the track."""
    optics = design.optics
    air = design.atmosphere
    assert optics and design.detector
    fx, fy = np.broadcast_arrays(fx, fy)
    f = np.hypot(fx, fy)
    wavelength_m = optics.wavelength_um / 1e6
    px_per_urad = optics.focal_length_m / design.detector.pitch_um
    nu = f * wavelength_m * px_per_urad * 1e6 / optics.aperture_m
    cycles_rad = f * px_per_urad * 1e6
    return {
        **_optics_terms(optics, nu),
        **_detector_terms(design, fx, fy, wavelength_m),
        **_motion_terms(design, fx, fy, px_per_urad),
        "turbulence": terms.turbulence(cycles_rad, wavelength_m, air.fried_r0_m, air.turbulence_integral_m13),
        "aerosol": terms.aerosol(cycles_rad, wavelength_m, air.aerosol_radius_um / 1e6, air.aerosol_depth),
    }


def _of_design(design: Design, fx: Floats, fy: Floats) -> Floats:
    return np.asarray(np.prod(list(design_terms(design, fx, fy).values()), axis=0))


def system_mtf(design: Design, at_nyquist: float | None = None) -> Mtf | None:
    """Return the system's MTF as a function of (fx, fy) in cycles per pixel.

    It is a Gaussian with the value ``at_nyquist`` if that is given, and else the product of the design's terms, or None
    if the design has no optics.
    """
    if at_nyquist is not None:
        return lambda fx, fy: np.asarray(at_nyquist ** (4 * (fx * fx + fy * fy)))
    return partial(_of_design, design) if design.optics else None


def along_axes(mtf: Mtf, f: Floats) -> Floats:
    """Return the MTF across and along the track, as (2, n), at frequencies (n,) in cycles per pixel."""
    return np.stack([mtf(f, 0 * f), mtf(0 * f, f)])


def from_curves(frequencies: Floats, across: Floats, along: Floats) -> Mtf:
    """Return a two-dimensional MTF that blends an across-track and an along-track curve by direction.

    Frequencies are in cycles per pixel. Beyond the last, the curves go on falling as Gaussians.
    """

    def curve(values: Floats, f: Floats) -> Floats:
        logs = np.log(np.maximum(np.abs(values), 1e-4))
        return np.where(f <= frequencies[-1], np.interp(f, frequencies, logs), logs[-1] * (f / frequencies[-1]) ** 2)

    def mtf(fx: Floats, fy: Floats) -> Floats:
        f = np.hypot(fx, fy)
        share = fx * fx / np.maximum(f * f, 1e-30)
        return np.asarray(np.exp(share * curve(across, f) + (1 - share) * curve(along, f)))

    return mtf


def kernel_of(
    mtf: Mtf,
    side: int,
    pixel_axes: Floats | None = None,
    shift_px: float = 0.0,
    later: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Return the point spread function on the input's pixels, as a square kernel of odd size that sums to 1.

    It is exact at ``side`` frequencies on each axis, and has finite reach, so tiles have no seams. The columns of
    ``pixel_axes`` are one sensor column and one sensor row, in the input's pixels. ``shift_px`` moves it on both axes.
    ``later`` is the response on each of the input's axes of a step to come, which is allowed for.
    """
    grid = np.array(np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    phase = np.exp(2j * np.pi * shift_px * grid.sum(axis=0))
    if side % 2 == 0:
        # A filter's response is mirrored at the input's Nyquist. It is levelled off just before, or the corner would ring.
        u = np.maximum(np.abs(grid) - _KNEE, 0) / (0.5 - _KNEE)
        grid += np.sign(grid) * (0.5 - _KNEE) * u * u * (1 - u)
    fx, fy = grid if pixel_axes is None else np.einsum("ji,j...->i...", pixel_axes, grid)
    kernel = np.fft.fftshift(
        np.fft.ifft2(mtf(fx, fy) / phase / (np.outer(along := later(grid[0, 0]), along) if later else 1)).real
    )
    if side % 2 == 0:  # an even grid holds Nyquist itself; its lone outer taps are shared between both ends
        kernel = np.pad(kernel, (0, 1), mode="wrap")
        kernel[[0, -1]] /= 2
        kernel[:, [0, -1]] /= 2
    return np.asarray(kernel / kernel.sum())


def edge_response(frequencies: Floats, values: Floats, x_px: Floats) -> Floats:
    """Return the edge spread function, from 0 to 1, at distances ``x_px`` from an edge, for a sampled MTF curve."""
    return np.asarray(0.5 + 2 * x_px * np.trapezoid(values * np.sinc(2 * frequencies * x_px[:, None]), frequencies))


def rer_and_overshoot(frequencies: Floats, values: Floats) -> tuple[float, float]:
    """Return the relative edge response and the edge overshoot of an MTF curve, as the GIQE defines them.

    The first is the edge's rise from -0.5 to 0.5 px. The second is its peak from 1 to 3 px, or its value at 1.25 px if
    it only rises there.
    """
    beyond = edge_response(frequencies, values, np.arange(1, 3.01, 0.25))
    overshoot = beyond[1] if (np.diff(beyond) >= 0).all() else beyond.max()
    return float(np.diff(edge_response(frequencies, values, np.array([-0.5, 0.5])))[0]), float(overshoot)
