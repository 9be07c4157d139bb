"""Screen a scene as Lee, Kim, Lee and Choi (1996) did, and for the faults that destripe repairs."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Report
from satcli.io.rasters.raster import Raster
from satcli.radiometry.diagnosis import diagnose, fault_list
from satcli.scene.cloud import CloudRule, full_scale

# Nearly all of a dark frame lies in this share of the sensor's range.
_DARK_SHARE = 0.1
_SATURATED_SHARE = 0.1
PROBLEMS = ("dark", "repetition", "saturation", "size", "dropped", "dead", "stripes")


@dataclass(frozen=True)
class ScreeningLimits:
    max_cloud: float | None = None
    max_saturation: float | None = None
    exclude: tuple[str, ...] = ()
    size: tuple[int, ...] | None = None


def assess(raster: Raster, band: int, cloud: CloudRule, limits: ScreeningLimits) -> Report:
    info, diagnoses = raster.info, diagnose(raster)
    faults, levels, sample = fault_list(diagnoses), diagnoses[band].levels, diagnoses[band].sample.pixels
    sample = sample.ravel()[:: max(sample.size // 3_000_000, 1) | 1]
    values = sample[info.valid(sample)].astype(np.float32)
    bright = float(np.percentile(values, 99)) if values.size else 0.0
    saturated = float(np.mean(values == levels.ceiling)) if values.size else 0.0
    is_physical = info.dtype.kind != "u"

    def lines(kind: str) -> list[int]:
        return sorted({int(line) for fault in faults if fault["fault"] == kind for line in fault["lines"]})

    stripes = [
        {key: fault.get(key) for key in ("band", "fault", "direction", "period")}
        | {
            "strength": (size := abs(fault.get("offset_rms") or fault.get("offset") or 0.0)),
            "share_of_range": size / diagnoses[fault["band"] - 1].levels.span,
        }
        for fault in faults
        if "lines" not in fault
    ]
    found = {
        "dark": not values.size or (not is_physical and bright < _DARK_SHARE * full_scale(raster, bright)),
        "repetition": bool(lines("repeated")),
        "saturation": saturated > (_SATURATED_SHARE if limits.max_saturation is None else limits.max_saturation),
        "size": limits.size not in (None, info.size, info.size[:1]),
        "dropped": bool(lines("dropped")),
        "dead": bool(lines("dead")),
        "stripes": bool(stripes),
    }
    cloud_fraction = float(cloud.mask(values).mean()) if values.size else None
    excluded = {*limits.exclude, *["size"] * bool(limits.size), *["saturation"] * (limits.max_saturation is not None)}
    failures = [name for name, present in found.items() if present and (name in excluded or "any" in excluded)]
    # A dark frame shows no cloud, but no ground either.
    if limits.max_cloud is not None and (found["dark"] or (cloud_fraction or 0) > limits.max_cloud):
        failures = list(dict.fromkeys([*failures, "dark" if found["dark"] else "cloud"]))
    return {
        "passed": not failures,
        "failed_for": failures,
        "problems": [name for name, present in found.items() if present],
        "cols": info.cols,
        "rows": info.rows,
        "dark": found["dark"],
        "wrong_size": found["size"],
        "valid_fraction": values.size / sample.size,
        "saturated_fraction": saturated,
        "cloud_fraction": cloud_fraction,
        "cloud_rule": f"crude: {cloud.basis}, at a stored value of {cloud.threshold:.6g}",
        "repeated_rows": lines("repeated"),
        "dropped_rows": lines("dropped"),
        "dead_columns": lines("dead"),
        "stripes": stripes,
    }


def summarise(reports: list[Report]) -> Report:
    """Of an archive. As in the paper, a scene is usable with no fatal fault and at most 40 % cloud."""
    sound = [r for r in reports if not set(r["problems"]) & set(PROBLEMS[:4])]
    return {
        "scenes": len(reports),
        "passed": sum(r["passed"] for r in reports),
        "sound": len(sound),
        "usable": sum(r["cloud_fraction"] <= 0.4 for r in sound),
        "problems": {name: sum(name in r["problems"] for r in reports) for name in PROBLEMS},
        "sound_by_cloud_tenths": np.histogram([r["cloud_fraction"] for r in sound], 10, (0, 1))[0].tolist(),
    }
