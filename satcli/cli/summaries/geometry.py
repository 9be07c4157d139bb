"""The summaries of the commands that make, refine and use sensor models."""

from collections.abc import Iterator, Sequence

from satcli.cli.summaries.words import change, counted, few, ground, length, number, pixels, place, shift, size, some
from satcli.reports import Report

_HOW_KNOWN = {"given": "as given", "file": "as the file states", "detected": "as detected", "default": "assumed"}
_ENOUGH_OBSERVATIONS = 4


def _placement(report: Report) -> Iterator[str]:
    if lack := report.get("incomplete") or report.get("why_no_model"):
        yield f"It cannot be placed yet: {lack}"
    elif area := report.get("footprint"):
        has_view = report["model"]["type"] not in ("map", "gcps", "swath")
        level = f", if the ground is {number(area['height_m'])} m above the ellipsoid" * has_view
        yield f"Centre: {place(area['centre_lon_deg'], area['centre_lat_deg'])}{level}"
        yield f"Bounds: {', '.join(f'{edge:.4f}' for edge in area['bounds_deg'])} (west, south, east and north edges, in degrees)"
        if report.get("gsd_m"):
            seen = f", seen {report['incidence_deg']:.1f}° from the vertical" if has_view else ""
            yield f"A pixel there covers {length(report['gsd_m'])}{seen}"
    elif report["model"]:
        yield "It sees no ground" if "footprint" in report else "Its footprint is unknown, since it has no size"


def _model(report: Report) -> str:
    return f"{report['model']['type'].replace('rpc', 'RPC')} model" if report["model"] else "no sensor model"


def info(report: Report) -> Iterator[str]:
    if "datasets" in report:
        yield "holds several images; pick one with --dataset"
        yield from report["datasets"]
        return
    yield f"{size(report) if report['cols'] else 'no stated size'}, {_model(report)}"
    if "format" in report:
        nodata = (
            "with no value for empty pixels"
            if report["nodata"] is None
            else f"with the no-data value {report['nodata']}"
        )
        yield f"{report['format']}: {counted(report['bands'], 'band')} of {report['dtype']}, {nodata}"
        for key, label in (("name", "Bands"), ("unit", "Units")):
            if words := list(dict.fromkeys(band[key] for band in report["band_details"] if band.get(key))):
                yield f"{label}: {some(words)}"
    else:
        yield "No pixels"
    if choice := report.get("model_choice"):
        others = f"; --model also offers {some(choice['others'])}" if choice["others"] else ""
        yield f"Model from {choice['source']}{others}"
    yield from _placement(report)
    if report["steps"]:
        yield f"Made by: {some(report['steps'])}"


def _reading(report: Report) -> Iterator[str]:
    for key, log in report.get("reading", {}).items():
        parts = [
            f"{log[name]}{noun} ({_HOW_KNOWN.get(log[f'{name}_from'], log[f'{name}_from'])})"
            for name, noun in (
                ("frame", " axes"),
                ("quaternion_order", ""),
                ("quaternion_sense", ""),
                ("time_scale", ""),
            )
            if name in log
        ]
        yield f"{key.capitalize().replace('_', ' ')}: {', '.join([log.get('form') or log['utc'], *parts])}"
    if report.get("off_nadir_deg") is not None:
        yield f"The camera looks {report['off_nadir_deg']:.1f}° off the nadir"


def init(report: Report) -> Iterator[str]:
    yield _model(report)
    yield from _placement(report)
    yield from _reading(report)


def fit_orbit(report: Report) -> Iterator[str]:
    misses = report["residuals"]
    made = "model made; its orbit" if "attitude" in report else "the fitted orbit"
    is_predicted = report.get("reading", {}).get("ephemeris", {}).get("form") == "TLE"
    source = "the TLE's prediction" if is_predicted else f"the {counted(report['records'], 'record')}"
    yield f"{made} follows {source} to {length(misses['position_rms_m'])} RMS"
    yield from _reading(report)
    if centre := report["centre"]:
        below = place(centre["sub_lon_deg"], centre["sub_lat_deg"])
        yield f"At {centre['time']}: {number(centre['altitude_km'])} km over {below}"
        yield f"Semi-major axis {centre['a_km']:,.1f} km, eccentricity {centre['e']:.5f}, inclination {centre['i_deg']:.2f}°"
    faults = {
        "wild record": len(report["outliers"]),
        "repeated record": report["duplicates"],
        "gap": len(report["gaps"]),
    }
    if any(faults.values()):
        yield f"In the ephemeris: {some([counted(count, noun) for noun, count in faults.items() if count])}"


def fit_rpc(report: Report) -> Iterator[str]:
    yield f"the RPC is within {pixels(report['rms_px'])} RMS of the model, and {pixels(report['max_px'])} at worst"
    low, high = map(number, report["heights_m"])
    yield f"Checked on {counted(report['check_points'], 'point')}, at heights from {low} to {high} m"


def _accuracy(report: Report) -> str:
    if report.get("uncertainty_px") is None:
        return "no expected error to state"
    return f"expected error {pixels(report['uncertainty_px'])} ({length(report['uncertainty_m'])}) RMS"


def _fitted(report: Report) -> Iterator[str]:
    fitted = report.get("parameters", {})
    if clear := [
        change(name, p["change"]) for name, p in fitted.items() if abs(p["change"] or 0) > 2 * (p["sigma"] or 0)
    ]:
        yield f"Clear corrections: {some(clear)}"
    if worst := report.get("worst_place"):
        yield f"Least sure at column {worst['col']}, row {worst['row']}: {pixels(worst['uncertainty_px'])}"


def register_landmarks(report: Report) -> Iterator[str]:
    yield f"corrected by the coastline; {_accuracy(report)}"
    dropped = f"; {report['matched'] - report['inliers']:,} poorer matches were left out" * (
        report["matched"] > report["inliers"]
    )
    yield f"{counted(report['inliers'], 'landmark')} fit to {pixels(report['rms_px'])} RMS{dropped}"
    if report.get("shift_px"):
        yield f"The shore lay {shift(*report['shift_px'])} from where the old model put it"
    if "clock_offset_s" in report:
        yield f"The clock is corrected by {report['clock_offset_s']:+.2f} s: the first line was at {report['first_line_time']}"
    yield from _fitted(report)


def match(report: Report) -> Iterator[str]:
    if "pairs" in report:
        yield f"{counted(report['points'], 'tie point')} found"
        yield from few([f"{pair['first']} and {pair['second']}: {pair['matches']:,}" for pair in report["pairs"]])
        return
    yield f"{counted(report['points'], 'control point')} found"
    yield f"Heights from {ground(report['terrain'])}"
    error = length(report["reference_accuracy_m"])
    yield f"The reference's own error, which they share: {error} ({report['reference_accuracy_from']})"
    yield from few([f"{name}: {count:,}" for name, count in report["by_scene"].items()])


def _ground_errors(errors: Report) -> str:
    # Points that one scene sees are put at their true heights, which is no measurement.
    axes = ("east", "north", "up") if errors["rmse_up_m"] > 0.01 * errors["rmse_m"] else ("east", "north")
    parts = ", ".join(f"{length(errors[f'rmse_{axis}_m'])} {axis}" for axis in axes)
    return f"{length(errors['rmse_m'])} RMS ({parts})"


def block(names: Sequence[str], reports: Sequence[Report]) -> Iterator[str]:
    """The figures of all the scenes together are in every report, so they are taken from the first."""
    ranked = sorted(zip(names, reports, strict=True), key=lambda each: -(each[1].get("uncertainty_px") or 0))
    whole = reports[0]
    yield f"adjusted; {_accuracy(ranked[0][1])}" + " in the worst scene" * (len(names) > 1)
    if check := whole.get("check"):
        before = f", from {length(check['before']['rmse_m'])} before" if "before" in check else ""
        yield f"{counted(check['points'], 'check point')}: {_ground_errors(check)}{before}"
    used = " and ".join(
        counted(count, f"{kind} point") for kind in ("control", "tie") if (count := whole[f"{kind}_points"])
    )
    before = "" if whole["rms_before_px"] is None else f", from {pixels(whole['rms_before_px'])} before"
    yield f"{used} fit to {pixels(whole['rms_px'])} RMS{before}"
    if not whole["control_points"]:
        yield "With no control, the scenes now fit each other, but together lie no better than before"
    if whole["observations"] >= _ENOUGH_OBSERVATIONS:
        yield f"The residuals are {whole['sigma_ratio']:.2f} times their stated standard deviation"
    else:
        yield "So few points hardly check each other"
    if whole["rejected"]:
        yield f"Left out as blunders: {some(whole['rejected'])}"
    if len(names) == 1:
        yield from _fitted(whole)
    else:
        yield from few(
            [f"{name}: {_accuracy(own)}; residuals {pixels(own['scene']['rms_px'])}" for name, own in ranked]
        )


def conversion(report: Report) -> Iterator[str]:
    yield f"{report['points'] - report['no_answer']:,} of {counted(report['points'], 'point')} converted"
    yield f"Heights from {'the table' if report.get('heights_from') == 'table' else ground(report['terrain'])}"


def intersect(report: Report) -> Iterator[str]:
    yield f"{report['intersected']:,} of {counted(report['points'], 'point')} intersected"
    if check := report.get("check"):
        yield f"Against the table's own positions: {_ground_errors(check)}"
    if report.get("rms_px") is not None:
        angle, miss = number(report["median_convergence_deg"]), length(report["median_miss_m"])
        yield f"Rays typically meet at {angle}° and miss by {miss}; residuals {pixels(report['rms_px'])} RMS"
    for key, flag in (("near_parallel", "with nearly parallel rays"), ("one_ray", "seen only once")):
        if report.get(key):
            yield f"{counted(report[key], 'point')} {flag}"
