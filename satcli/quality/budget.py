"""The figures of a design review: MTF, signal, noise, ground sample distance and NIIRS."""

from dataclasses import dataclass, field

import numpy as np

from satcli.earth.ellipsoid import LIGHT_SPEED_M_S, WGS84
from satcli.errors import UsageError
from satcli.notices import argument, warn
from satcli.quality.design import Design
from satcli.quality.mtf import (
    along_axes,
    design_terms,
    exposure_s,
    line_period_s,
    rer_and_overshoot,
    system_mtf,
    tdi_slip,
)
from satcli.quality.viewing import View, image_rates_rad_s
from satcli.reports import MERGED, OPTIONAL

_PLANCK_J_S = 6.62607015e-34
_INCH_M = 0.0254
# GIQE's SNR is that of the step between these reflectances.
_GIQE_REFLECTANCES = (0.15, 0.07)
# The images that GIQE 4 was fitted to (Leachtenauer and others, 1997). A higher SNR changes next to nothing.
_GIQE_GSD_M = (0.076, 2.03)
_GIQE_RER = (0.2, 1.3)
_GIQE_SNR = (2.0, 130.0)
_MAX_NIIRS = 9
_MAX_SLIP_PX = 0.5


def signal_e(design: Design) -> float:
    """Return the electrons that one pixel collects from the design's scene, before the full well clips them."""
    optics, chip, light = design.optics, design.detector, design.scene
    assert optics and chip and light
    area_m2 = (chip.width_um or chip.pitch_um) * (chip.length_um or chip.pitch_um) * 1e-12
    cone = np.pi * (1 - optics.obscuration**2) / (4 * (optics.focal_length_m / optics.aperture_m) ** 2)
    photons = (
        light.radiance_w_m2_sr_um
        * 1e-6
        * (light.band_um[1] ** 2 - light.band_um[0] ** 2)
        / 2
        / (_PLANCK_J_S * LIGHT_SPEED_M_S)
    )
    return float(cone * area_m2 * exposure_s(design) * optics.transmission * chip.quantum_efficiency * photons)


@dataclass(frozen=True)
class Noise:
    """Standard deviations in electrons. ``random`` sums the five before it, and ``total`` adds the fixed patterns."""

    photon: float
    dark: float
    read: float
    video: float
    quantisation: float
    """These are the five random sources."""
    random: float
    """Those five together."""
    row: float
    column: float
    total: float
    """These are the fixed patterns, and all the noise together."""


def noise_e(design: Design, signal: float) -> Noise:
    """Return the detector's noise at a signal of that many electrons."""
    chip = design.detector
    assert chip
    photon = signal**0.5
    dark = (chip.dark_current_e_s * exposure_s(design)) ** 0.5
    quantisation = chip.full_well_e / (2**chip.bits - 1) / 12**0.5
    parts = photon, dark, chip.read_noise_e, chip.video_noise_e, quantisation
    random = float(np.linalg.norm(parts))
    row, column = chip.row_noise_ratio * random, chip.column_noise_ratio * random
    return Noise(*parts, random, row, column, float(np.linalg.norm([random, row, column])))


def giqe4(gsd_m: float, elevation_rad: float, rer: float, overshoot: float, noise_gain: float, snr: float) -> float:
    """Return NIIRS by GIQE 4 (Leachtenauer and others, 1997). ``gsd_m`` is normal to the line of sight."""
    a, b = (3.32, 1.559) if rer >= 0.9 else (3.16, 2.817)
    inches = gsd_m / np.sin(elevation_rad) ** 0.5 / _INCH_M
    return float(10.251 - a * np.log10(inches) + b * np.log10(rer) - 0.656 * overshoot - 0.344 * noise_gain / snr)


def giqe5(gsd_m: float, elevation_rad: float, rers: tuple[float, ...], snr: float) -> float:
    """Return NIIRS by GIQE 5 (Harrington and others, 2015), from the relative edge response of each axis."""
    inches, log_rer = gsd_m / np.sin(elevation_rad) ** 0.25 / _INCH_M, np.log10(max(rers) * min(rers) ** 2) / 3
    return float(
        9.57 - 3.32 * np.log10(inches) + 3.32 * (1 - np.exp(-1.9 / snr)) * log_rer - 2 * log_rer**4 - 1.8 / snr
    )


@dataclass(frozen=True)
class Radiometry:
    """The signal of the design's scene, and its ratio to the noise."""

    signal_e: float
    """The electrons that a pixel collects from the design's scene."""
    noise_e: Noise
    """The noise's standard deviations, in electrons."""
    snr: float
    """The signal over the total noise."""
    contrast_snr: float
    """The same for the difference between two reflectances, which GIQE uses."""


@dataclass(frozen=True)
class Sampling:
    """The ground that a pixel covers, at the nadir and at the design's attitude."""

    gsd_nadir_m: float
    gsd_across_tilt_m: float
    gsd_along_tilt_m: float
    """These are the ground that a pixel covers at the nadir, and at the design's attitude across and along the tilt."""
    range_km: float
    incidence_deg: float
    ground_offset_km: float
    """These are the slant range, the angle from the vertical at the ground, and the distance from the nadir."""


@dataclass(frozen=True)
class Budget:
    """A design's figures. The radiometry needs its [scene], the sampling its [orbit], and NIIRS both."""

    f_number: float
    q: float
    """These are the f-number, and wavelength × f-number / pitch."""
    line_period_s: float | None
    """The time between lines."""
    tdi_slip_across_px: float
    tdi_slip_along_px: float
    """These are how far the image slips against the charge, over all the TDI stages."""
    mtf_terms: dict[str, dict[str, float]]
    """Each cause of blur by name, with its MTF at Nyquist ``across`` and ``along`` the track."""
    mtf_nyquist_across: float
    mtf_nyquist_along: float
    """These are the products of those terms."""
    rer_across: float
    rer_along: float
    rer: float
    """These are the relative edge response on each axis, and their geometric mean."""
    radiometry: Radiometry | None = field(metadata=MERGED)
    sampling: Sampling | None = field(metadata=MERGED)
    niirs_giqe4: float | None = field(metadata=OPTIONAL)
    niirs_giqe5: float | None = field(metadata=OPTIONAL)
    """These are the image's interpretability on the NIIRS scale of 0 to 9, by versions 4 and 5 of the GIQE equation."""
    niirs_note: str | None = field(metadata=OPTIONAL)
    """Where GIQE does not apply, why not."""


def _radiometry(design: Design, full_well_e: float, reflectance: float) -> Radiometry:
    collected = signal_e(design)
    if collected > full_well_e:
        warn(f"the signal of {collected:,.0f} electrons overflows detector.full_well_e")
    signal = min(collected, full_well_e)
    noise = noise_e(design, signal)
    bright, dark = (min(collected * share / reflectance, full_well_e) for share in _GIQE_REFLECTANCES)
    return Radiometry(signal, noise, signal / noise.total, (bright - dark) / noise_e(design, bright).total)


def _sampling(view: View, altitude_km: float, pixel_rad: float) -> Sampling:
    return Sampling(
        gsd_nadir_m=pixel_rad * 1000 * altitude_km,
        gsd_across_tilt_m=pixel_rad * view.range_m,
        gsd_along_tilt_m=pixel_rad * view.range_m / np.cos(view.incidence_rad),
        range_km=view.range_m / 1000,
        incidence_deg=np.degrees(view.incidence_rad),
        ground_offset_km=WGS84.a_m / 1000 * (view.incidence_rad - view.off_nadir_rad),
    )


def _niirs(
    gsd_m: float, view: View, rers: tuple[float, ...], overshoot: float, snr: float
) -> tuple[float | None, float | None, str | None]:
    """Return NIIRS by GIQE 4 and 5 where it is on the scale, and a note if the design is unlike those they were fitted to."""
    rer, elevation_rad = float(np.sqrt(np.prod(np.maximum(rers, 0)))), np.pi / 2 - view.incidence_rad
    outside = "; ".join(
        f"{name} is {value:.3g}{unit}, not {low:g} to {high:g}"
        for name, value, unit, (low, high) in (
            ("the GSD", gsd_m, " m", _GIQE_GSD_M),
            ("the edge response", min(rers), "", _GIQE_RER),
            ("the contrast SNR", min(snr, _GIQE_SNR[1]), "", _GIQE_SNR),
        )
        if not low <= value <= high
    )
    values = [np.nan, np.nan]
    if snr > 0 and min(rers) > 0:
        values = [giqe4(gsd_m, elevation_rad, rer, overshoot, 1, snr), giqe5(gsd_m, elevation_rad, rers, snr)]
    niirs4, niirs5 = (value if 0 <= value <= _MAX_NIIRS else None for value in values)
    if niirs4 is None or niirs5 is None:
        return niirs4, niirs5, f"GIQE does not apply, and falls off the scale of 0 to 9{': ' * bool(outside)}{outside}"
    return niirs4, niirs5, f"GIQE is extrapolated beyond the images it was fitted to: {outside}" if outside else None


def _slip_px(design: Design) -> tuple[float, float]:
    optics, chip = design.optics, design.detector
    assert optics and chip
    across, along = (share * chip.tdi_stages * (chip.tdi_stages > 1) for share in tdi_slip(design))
    if abs(along) > _MAX_SLIP_PX and chip.line_period_s and not chip.tdi_speed_error:
        matched_s = chip.pitch_um / 1e6 / optics.focal_length_m / np.hypot(*image_rates_rad_s(design))
        warn(
            f"the image slips {abs(along):.1f} px along the TDI stages: at this orbit and attitude it needs a "
            f"detector.line_period_s of {matched_s:.4g}; leave that key out to have it matched"
        )
    return across, along


def budget(design: Design) -> Budget:
    """Work out a design's MTF at Nyquist term by term, and its edge response, noise, sampling and NIIRS."""
    optics, chip, mtf = design.optics, design.detector, system_mtf(design)
    if not (optics and chip and mtf):
        raise UsageError(f"a budget needs a {argument('design')} with [optics] and [detector]")
    q = optics.wavelength_um * optics.focal_length_m / optics.aperture_m / chip.pitch_um
    nyquist = {name: np.abs(v) for name, v in design_terms(design, np.array([0.5, 0]), np.array([0, 0.5])).items()}
    across, along = np.prod(list(nyquist.values()), axis=0)
    frequencies = np.linspace(0, min(1 / q, 50), 4000)
    rers, overshoots = zip(
        *(rer_and_overshoot(frequencies, values) for values in along_axes(mtf, frequencies)), strict=True
    )
    rer = float(np.sqrt(np.prod(np.maximum(rers, 0))))
    radiometry = _radiometry(design, chip.full_well_e, design.scene.reflectance) if design.scene else None
    sampling = niirs4 = niirs5 = note = None
    if altitude_km := design.orbit.altitude_km:
        view = View.of(1000 * altitude_km, design.attitude)
        sampling = _sampling(view, altitude_km, chip.pitch_um / 1e6 / optics.focal_length_m)
        if radiometry:
            overshoot = float(np.sqrt(abs(np.prod(overshoots))))
            niirs4, niirs5, note = _niirs(sampling.gsd_across_tilt_m, view, rers, overshoot, radiometry.contrast_snr)
    slip_px = _slip_px(design)
    return Budget(
        f_number=optics.focal_length_m / optics.aperture_m,
        q=q,
        line_period_s=line_period_s(design),
        tdi_slip_across_px=slip_px[0],
        tdi_slip_along_px=slip_px[1],
        mtf_terms={name: {"across": values[0], "along": values[1]} for name, values in nyquist.items()},
        mtf_nyquist_across=across,
        mtf_nyquist_along=along,
        rer_across=rers[0],
        rer_along=rers[1],
        rer=rer,
        radiometry=radiometry,
        sampling=sampling,
        niirs_giqe4=niirs4,
        niirs_giqe5=niirs5,
        niirs_note=note,
    )
