"""The summaries of the commands that screen, repair and map pixels."""

from collections import defaultdict
from collections.abc import Iterator

from satcli.cli.summaries.words import counted, few, grid, length, number, percent, pixels, relief, shift, size, some
from satcli.reports import Report

_PROBLEMS = {
    "dark": "too dark",
    "repetition": "repeated rows",
    "saturation": "saturated",
    "size": "wrong size",
    "dropped": "blank rows",
    "dead": "blank columns",
    "stripes": "stripes",
    "gaps": "strips with no data",
}
_FAULTS = {
    "detectors": "uneven detectors",
    "odd-even": "uneven odd and even lines",
    "periodic": "periodic stripes",
    "oblique": "oblique stripes",
    "saved": "saved detector corrections",
    "band": "bright or dark bars",
    "dropped": "blank lines",
    "dead": "blank lines",
    "repeated": "repeated lines",
}


def assess(report: Report) -> Iterator[str]:
    problems = ", ".join(_PROBLEMS[name] for name in report["problems"])
    if report["passed"]:
        yield (
            f"{problems}; passed all the same, since no limit excludes that"
            if problems
            else "passed, with no problem found"
        )
    else:
        yield f"failed the limit on {some(report['failed_for'])}" + f"; {problems}" * bool(problems)
    is_guess = report["cloud_rule"].startswith("crude")
    rule = "a guess from brightness, which misses thin cloud and counts snow" if is_guess else report["cloud_rule"]
    yield f"Cloud: {percent(report['cloud_fraction'])} ({rule})"
    valid, saturated = percent(report["valid_fraction"]), percent(report["saturated_fraction"])
    yield f"{size(report)}: {valid} hold data, of which {saturated} are saturated"


def archive(report: Report) -> Iterator[str]:
    yield f"{report['passed']:,} of {counted(report['scenes'], 'scene')} passed"
    # Nightly jobs have only these lines to read, so each keeps its key and its bare number.
    yield f"scenes: {report['scenes']}"
    yield f"passed: {report['passed']}"
    yield f"sound: {report['sound']} (not dark or saturated, of the right size, and with no repeated rows)"
    yield f"usable: {report['usable']} (sound, and with at most 40 % cloud, whatever --max-cloud says)"
    for name, count in report["problems"].items():
        yield f"{name}: {count}" + (f" ({_PROBLEMS[name]})" if name not in ("dark", "saturation", "stripes") else "")


def quicklook(report: Report) -> Iterator[str]:
    yield f"a picture of {size(report)}"
    yield f"Black to white: {some([f'{number(low, 4)} to {number(high, 4)}' for low, high in report['stretch']])}"


def _where(fault: Report) -> str:
    if "angle_deg" in fault:
        return f"at {fault['angle_deg']:.1f}°"
    if "first" in fault:
        return f"{fault['first']}–{fault['first'] + fault['width'] - 1}"
    if "lines" in fault:
        return some(fault["lines"])
    strength = f"{number(fault['offset_rms'], 2)} RMS in stored values" if "offset_rms" in fault else ""
    return ", ".join(filter(None, [f"a period of {fault['period']}" if "period" in fault else "", strength]))


def destripe(report: Report) -> Iterator[str]:
    faults = report["faults"]
    yield f"{counted(len(faults), 'fault')} repaired" if faults else "no fault repaired, so the pixels are unchanged"
    kinds: dict[tuple[str, str], list[Report]] = defaultdict(list)
    for fault in faults:
        kinds[fault["fault"], fault["direction"]].append(fault)
    lines = []
    for (kind, direction), alike in kinds.items():
        bands = sorted({fault["band"] for fault in alike})
        detail = f"in bands {some(bands)}" if len(bands) > 1 else some([text for text in map(_where, alike) if text])
        band = f" of band {bands[0]}" if len(bands) == 1 and any(fault["band"] > 1 for fault in faults) else ""
        where = "" if kind == "oblique" else f" in the {direction}"
        lines.append(f"{_FAULTS.get(kind, kind).capitalize()}{where}{band}" + f": {detail}" * bool(detail))
    yield from few(lines, 8)
    doubts = (
        f"Left alone: possible {_FAULTS.get(each['fault'], each['fault'])}; {each['reason']}"
        for each in report["skipped"]
    )
    yield from few(list(dict.fromkeys(doubts)), 4)


def _band(band: Report) -> str:
    return f"Band {band['band']}" + (f" ({band['name']})" if band["name"] else "")


def calibrate(report: Report) -> Iterator[str]:
    yield f"{report['quantity']}, by {report['coefficients_from']}"
    if "sun_elevation_deg" in report:
        yield f"The Sun is taken as {report['sun_elevation_deg']:.1f}° high throughout"
    elif "sun_at" in report:
        yield f"Each pixel has its own Sun, as at {report['sun_at']}"
    lines = [
        f"{_band(band)}: {number(band['min'], 4)} to {number(band['max'], 4)}, mean {number(band['mean'], 4)} {band['unit']}"
        for band in report["bands"]
    ]
    yield from few([line.removesuffix(" 1") for line in lines], 10)


def align_bands(report: Report) -> Iterator[str]:
    worst = pixels(max(band["residual_px"] for band in report["bands"]))
    yield f"aligned on band {report['reference_band']}, to {worst} RMS in the worst band"
    lines = [
        f"{_band(band)}: moved {pixels(band['before_px'])} (warp: {band['warp']}); patches match to {pixels(band['residual_px'])}"
        for band in report["bands"]
    ]
    yield from few(lines, 12)


def rectify(report: Report) -> Iterator[str]:
    yield f"a map of {grid(report)}"
    yield f"{percent(report['valid_fraction'])} of it holds data, by {report['resampling']} resampling"
    yield from relief(report)
    if report.get("dem_void_fraction"):
        yield f"The DEM has no height under {percent(report['dem_void_fraction'])} of the scene"
    if "hidden_fraction" in report:
        yield f"{percent(report['hidden_fraction'])} was hidden from the sensor, and is left empty"


def pansharpen(report: Report) -> Iterator[str]:
    bands = counted(len(report["bands"]), "band")
    yield f"{bands} sharpened {number(report['ratio'], 2)} times, by the {report['method']} method"
    if "offset_px" in report:
        fate = "removed" if report["offset_removed"] else "too little to remove"
        yield f"The pan lay {shift(*report['offset_px'])} from the bands, in their pixels: {fate}"
    yield f"The pan's detail correlates with the bands' at {report['correlation']:.3f}"
    yield from few(
        [
            f"{_band(band)}: averaged back to its own pixels, it is {percent(band['consistency'])} RMS from the input"
            for band in report["bands"]
        ]
    )


def mosaic(report: Report) -> Iterator[str]:
    yield f"{counted(len(report['scenes']), 'scene')} on a map of {grid(report)}"
    yield f"{percent(report['valid_fraction'])} of it holds data; overlaps: {report['overlap']}"
    yield from relief(max(report["scenes"], key=lambda scene: scene.get("displacement_m_per_m", 0)))
    if "difference_after" in report:
        before, after = percent(report["difference_before"]), percent(report["difference_after"])
        yield f"Balanced: overlaps differ by {after} RMS, from {before} before"
    lines = [
        f"{scene['name']} covers {percent(scene['covered_fraction'])}"
        + (f"; gain {some([number(gain) for gain in scene['gain']])}" if "gain" in scene else "")
        for scene in report["scenes"]
    ]
    yield from few(lines)


def stereo(report: Report) -> Iterator[str]:
    share, noise = percent(report["completeness"]), length(report["uncertainty_m"])
    yield f"heights for {share} of the overlap, with a typical noise of {noise}"
    low, high = (number(height, 4) for height in report["height_range_m"])
    yield f"{grid(report['grid'])}, from {low} to {high} m above the {report['heights']}"
    if found := report.get("reference"):
        ways = {"east": "west", "north": "south", "up": "down"}
        shifts = {way: metres for way in ways if (metres := found[f"shift_{way}_m"]) is not None}
        moves = [f"{length(abs(metres))} {ways[way] if metres < 0 else way}" for way, metres in shifts.items()]
        yield f"Its offset from the reference{', now removed' * found['removed']}: {some(moves)}"
        yield f"Apart from that, the two differ by {length(found['after']['rms_m'])} RMS"
    else:
        yield "The surface as a whole is only as right as the scenes' models; --reference measures that"
    pairs = [
        f"{pair['first']} and {pair['second']}: {pair['convergence_deg']:.1f}° apart, "
        f"so a pixel is {length(pair['height_per_px_m'])} of height"
        for pair in report["pairs"]
    ]
    yield from few(pairs, 4)
    yield from few(
        [
            f"{view['name']} was moved {shift(view['col_shift_px'], view['row_shift_px'])}"
            for view in report["pointing"]
        ],
        4,
    )
