"""The summaries of the commands that simulate, measure and restore sharpness."""

from collections.abc import Iterator, Sequence

from satcli.cli.summaries.words import counted, length, number, percent, pixels, size, some
from satcli.reports import Report

# A cause of blur that leaves more of the contrast than this is not worth a mention.
_NEGLIGIBLE_MTF = 0.98


def _by_axis(values: Sequence[float]) -> str:
    across, along = (number(round(value, 3)) for value in values)
    return across if across == along else f"{across} across and {along} along"


def _headline(budget: Report) -> str:
    niirs = next(
        (f"NIIRS {budget[key]:.1f} (GIQE {key[-1]})" for key in ("niirs_giqe5", "niirs_giqe4") if budget.get(key)), ""
    )
    parts = [
        f"{length(budget['gsd_nadir_m'])} pixels at the nadir" if "gsd_nadir_m" in budget else "",
        f"MTF {min(budget['mtf_nyquist_across'], budget['mtf_nyquist_along']):.2f} at Nyquist",
        f"SNR {number(budget['snr'])}" if "snr" in budget else "",
        niirs,
    ]
    return ", ".join(filter(None, parts))


def _budget(budget: Report) -> Iterator[str]:
    yield _headline(budget)
    yield f"Optics: f/{number(budget['f_number'])}, Q {number(budget['q'], 2)}; relative edge response {budget['rer']:.2f}"
    yield f"MTF at Nyquist: {_by_axis([budget['mtf_nyquist_across'], budget['mtf_nyquist_along']])}"
    terms = sorted((min(term.values()), name.replace("_", " ")) for name, term in budget["mtf_terms"].items())
    yield f"Its main causes: {some([f'{name} {value:.2f}' for value, name in terms if value < _NEGLIGIBLE_MTF])}"
    if noise := budget.get("noise_e"):
        parts = sorted(
            ((value, name) for name, value in noise.items() if value and name not in ("random", "total")), reverse=True
        )
        causes = some([f"{name} {number(value)}" for value, name in parts])
        yield f"Signal: {number(budget['signal_e'])} electrons. Noise: {number(noise['total'])} ({causes})"
    if budget.get("incidence_deg", 0) > 0.05:
        sides = " × ".join(length(budget[f"gsd_{axis}_tilt_m"]) for axis in ("across", "along"))
        yield f"At its tilt, {budget['incidence_deg']:.1f}° from the vertical on the ground, a pixel is {sides}"
    if note := budget.get("niirs_note"):
        yield f"NIIRS: {note}"


def simulate(report: Report) -> Iterator[str]:
    if "f_number" in report and not isinstance(report["f_number"], list):
        yield from _budget(report)
        return
    if "stages" not in report:
        yield f"a budget for each of {counted(len(next(iter(report.values()))), 'design')}"
        return
    yield f"simulated, with {some(report['stages']).replace('mtf', 'blur') or 'no stage'}"
    if budget := report.get("budget"):
        yield f"The design: {_headline(budget)}"
    if strip := report.get("geometry"):
        yield f"The camera's raw picture has {size(strip)}"
    if blur := report.get("mtf_nyquist"):
        yield f"MTF at Nyquist: {_by_axis(blur['achieved'])}; intended {_by_axis(blur['asked'])}"
    if noise := report.get("snr"):
        clipped = (
            f"; {percent(noise['clipped_fraction'])} of the pixels are clipped" if noise["clipped_fraction"] else ""
        )
        yield f"This picture's RMS signal over RMS noise: {number(noise['achieved'])}; intended {number(noise['asked'])}{clipped}"
    if packing := report.get("compression"):
        ratio, asked = number(packing["achieved"]), number(packing["asked"])
        yield f"Compression: {ratio} to 1, against {packing['bits']} bits; asked for {asked}"


def measure(report: Report) -> Iterator[str]:
    if report["mtf_nyquist"] is None:
        yield "sharpness could not be measured"
    else:
        mtf, sigma = f"{report['mtf_nyquist']:.3f}", f"{max(report['mtf_nyquist_sigma'] or 0, 0.001):.3f}"
        figure, kind = (f"at least {mtf}", "ordinary edge") if report["lower_bound"] else (f"{mtf} ± {sigma}", "edge")
        yield f"MTF {figure} at Nyquist, from {counted(len(report['edges']), kind)}"
        if "mtf_nyquist_across" in report and "mtf_nyquist_along" in report:
            yield f"Across the track {report['mtf_nyquist_across']:.3f}, and along it {report['mtf_nyquist_along']:.3f}"
        yield f"The MTF is a half at {number(report['mtf50'])} cycles a pixel"
        yield f"Relative edge response {number(report['rer'], 2)}; line spread {pixels(report['fwhm_px'])} wide at half height"
    yield f"Noise in flat areas: {number(report['noise'])} in stored values; SNR there {number(report['snr'])}"
    if "psnr_db" in report:
        yield f"Against the reference: {'identical' if report['psnr_db'] is None else f'''PSNR {report['psnr_db']:.1f} dB'''}"


def restore(report: Report) -> Iterator[str]:
    yield f"sharpened, with {number(report['noise_gain'], 2)} times the noise"
    yield f"MTF at Nyquist: {_by_axis(report['mtf_nyquist_after'])}, from {_by_axis(report['mtf_nyquist_before'])}"
    yield f"Assumed SNR: {number(report['snr_used'])}, from {report['snr_from']}"
