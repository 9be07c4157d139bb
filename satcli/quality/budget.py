"""The figures of a design review: MTF, signal, noise, ground sample distance and NIIRS."""

import numpy as np

from satcli.arrays import Report
from satcli.earth.ellipsoid import LIGHT_SPEED_M_S, WGS84
from satcli.errors import UsageError
from satcli.notices import argument, warn
from satcli.quality.design import Design
from satcli.quality.mtf import along_axes, design_terms, exposure_s, line_period_s, rer_and_overshoot, system_mtf
from satcli.quality.viewing import View

_PLANCK_J_S = 6.62607015e-34
_INCH_M = 0.0254


def signal_e(design: Design) -> float:
    """Before the full well clips it."""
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


def noise_e(design: Design, signal: float) -> dict[str, float]:
    chip = design.detector
    assert chip
    parts = {
        "photon": signal**0.5,
        "dark": (chip.dark_current_e_s * exposure_s(design)) ** 0.5,
        "read": chip.read_noise_e,
        "video": chip.video_noise_e,
        "quantisation": chip.full_well_e / (2**chip.bits - 1) / 12**0.5,
    }
    random = float(np.linalg.norm(list(parts.values())))
    row, column = chip.row_noise_ratio * random, chip.column_noise_ratio * random
    return parts | {
        "random": random,
        "row": row,
        "column": column,
        "total": float(np.linalg.norm([random, row, column])),
    }


def giqe4(gsd_m: float, elevation_rad: float, rer: float, overshoot: float, noise_gain: float, snr: float) -> float:
    """Leachtenauer and others (1997). ``gsd_m`` is normal to the line of sight."""
    a, b = (3.32, 1.559) if rer >= 0.9 else (3.16, 2.817)
    inches = gsd_m / np.sin(elevation_rad) ** 0.5 / _INCH_M
    return float(10.251 - a * np.log10(inches) + b * np.log10(rer) - 0.656 * overshoot - 0.344 * noise_gain / snr)


def giqe5(gsd_m: float, elevation_rad: float, rers: tuple[float, ...], snr: float) -> float:
    """Harrington and others (2015)."""
    inches, log_rer = gsd_m / np.sin(elevation_rad) ** 0.25 / _INCH_M, np.log10(max(rers) * min(rers) ** 2) / 3
    return float(
        9.57 - 3.32 * np.log10(inches) + 3.32 * (1 - np.exp(-1.9 / snr)) * log_rer - 2 * log_rer**4 - 1.8 / snr
    )


def budget(design: Design) -> Report:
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
    report: Report = {
        "f_number": optics.focal_length_m / optics.aperture_m,
        "q": q,
        "line_period_s": line_period_s(design),
        "mtf_terms": {name: {"across": v[0], "along": v[1]} for name, v in nyquist.items()},
        "mtf_nyquist_across": across,
        "mtf_nyquist_along": along,
        "rer_across": rers[0],
        "rer_along": rers[1],
        "rer": float(np.sqrt(np.prod(rers))),
    }
    if design.scene:
        collected = signal_e(design)
        if collected > chip.full_well_e:
            warn(f"the signal of {collected:,.0f} electrons overflows detector.full_well_e")
        signal = min(collected, chip.full_well_e)
        noise = noise_e(design, signal)
        # GIQE's SNR is that of the step from 7 % to 15 % reflectance.
        bright, dark = (min(collected * share / design.scene.reflectance, chip.full_well_e) for share in (0.15, 0.07))
        report |= {"signal_e": signal, "noise_e": noise, "snr": signal / noise["total"]}
        report["contrast_snr"] = (bright - dark) / noise_e(design, bright)["total"]
    if design.orbit.altitude_km:
        view, pixel_rad = (
            View.of(1000 * design.orbit.altitude_km, design.attitude),
            chip.pitch_um / 1e6 / optics.focal_length_m,
        )
        gsd_m, elevation_rad = pixel_rad * view.range_m, np.pi / 2 - view.incidence_rad
        report |= {
            "gsd_nadir_m": pixel_rad * 1000 * design.orbit.altitude_km,
            "gsd_across_tilt_m": gsd_m,
            "gsd_along_tilt_m": gsd_m / np.cos(view.incidence_rad),
            "range_km": view.range_m / 1000,
            "incidence_deg": np.degrees(view.incidence_rad),
            "ground_offset_km": WGS84.a_m / 1000 * (view.incidence_rad - view.off_nadir_rad),
        }
        if (snr := report.get("contrast_snr", 0)) > 0 and min(rers) > 0:
            report["niirs_giqe4"] = giqe4(
                gsd_m, elevation_rad, report["rer"], float(np.sqrt(np.prod(overshoots))), 1, snr
            )
            report["niirs_giqe5"] = giqe5(gsd_m, elevation_rad, rers, snr)
    return report
