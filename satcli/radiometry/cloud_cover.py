"""The share of a scene that is cloud, by the best rule that its bands allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from satcli.arrays import Floats, Mask, Window
from satcli.choices import CloudSide, QualityKind
from satcli.errors import BadInputError
from satcli.io.rasters.raster import Raster
from satcli.notices import argument, warn
from satcli.radiometry.quality_band import cloud_in_quality_band
from satcli.radiometry.spectral import Channel
from satcli.scene.cloud import CloudRule, kelvin_scale, rule_for_counts, thermal_rule
from satcli.scene.collar import find_collar

_MAX_SAMPLED = (1024, 512)
_MAX_SHAPE_ERROR = 0.02
# Cloud is bright in the visible and, unlike snow, near 1.6 µm. Of bands that are not known, so many are used.
_VISIBLE_UM = (0.4, 0.72)
_SWIR_UM = (1.5, 1.8)
_MAX_VISIBLE_BANDS = 3
_MAX_UNKNOWN_BANDS = 6
# The values below were chosen on the scenes that man/figures.md lists.
# The least reflectance of cloud, by how many bands must agree on it: one, or more.
_MIN_REFLECTANCE = (0.25, 0.15)
_MIN_VISIBLE_REFLECTANCE = 0.2
# Sand is over this many times brighter in its brightest band than in its darkest, and cloud is not.
_MAX_COLOUR_RATIO = 2.2
# Bright ground may be warmer than any cloud.
_MAX_CLOUD_KELVIN = 300.0
_KELVIN = (170, 345)
_MIN_THERMAL_UM = 3
_MIN_QUALITY_SHARE = 0.9


@dataclass(frozen=True)
class CloudSources:
    """What the user gives to judge cloud by. The fields are ``satcli.assess``'s arguments, with files opened."""

    band: int | None = None
    other_bands: Sequence[Raster] = ()
    quality_band: Raster | None = None
    quality_kind: QualityKind | None = None
    reflectance: tuple[float, float] | None = None
    threshold: float | None = None
    cloud_is: CloudSide | None = None


@dataclass(frozen=True)
class CloudCover:
    """The share of the valid pixels that is cloud, or None if there are none; and the rule in words."""

    fraction: float | None
    rule: str


def _require_same_ground(raster: Raster, scene: Raster) -> None:
    own, wanted = raster.info, scene.info
    is_alike = abs(own.cols * wanted.rows / (own.rows * wanted.cols) - 1) < _MAX_SHAPE_ERROR
    if is_alike and own.geotransform and wanted.geotransform:
        ends = [
            [t[0], t[3], t[0] + t[1] * cols, t[3] + t[5] * rows]
            for t, (cols, rows) in ((own.geotransform, own.size), (wanted.geotransform, wanted.size))
        ]
        is_alike = np.abs(np.subtract(ends[0], ends[1])).max() < _MAX_SHAPE_ERROR * abs(ends[1][2] - ends[1][0])
    if not is_alike:
        raise BadInputError(f"{raster.path}: does not cover the same ground as {scene.path}")


def _sampled(raster: Raster, bands: list[int], scene: Raster, has_collar: bool = True) -> Floats:
    """Return some bands at the same places in every file of a scene, as (bands, n), with NaN for no data and collar."""
    _require_same_ground(raster, scene)
    info = raster.info
    cols, rows = (
        ((np.arange(count := min(whole, most)) + 0.5) / count * side).astype(int)
        for side, whole, most in zip(info.size, scene.info.size, _MAX_SAMPLED, strict=True)
    )
    only = bands[0] if len(bands) == 1 else None
    lines = (raster.read_planes(Window(0, row, info.cols, 1), only) for row in rows.tolist())
    values = np.concatenate([(line if len(bands) == 1 else line[bands])[:, :, cols] for line in lines], axis=1)
    if has_collar and (collar := find_collar(raster, bands[0])) is not None:
        values[:, values[0] == collar] = np.nan
    return values.reshape(len(bands), -1)


def _within(channel: Channel, limits_um: tuple[float, float]) -> bool:
    return limits_um[0] < (channel.wavelength_um or 0) < limits_um[1]


def _chosen(channels: list[Channel]) -> tuple[list[Channel], Channel | None]:
    """Return the bands in which cloud is bright, and one of temperature."""
    thermal = [channel for channel in channels if thermal_rule(channel.raster, channel.band)]
    solar = [channel for channel in channels if channel not in thermal and channel.details.colour != "alpha"]
    visible = [channel for channel in solar if _within(channel, _VISIBLE_UM)]
    swir = sorted(
        (channel for channel in solar if _within(channel, _SWIR_UM)),
        key=lambda own: abs((own.wavelength_um or 0) - 1.61),
    )
    # Beside bands that are known, a file's others may be anything, such as aerosol or quality.
    described = {channel.raster for channel in visible}
    unknown = [channel for channel in solar if channel.wavelength_um is None and channel.raster not in described]
    unknown = unknown[: _MAX_UNKNOWN_BANDS if len(unknown) <= _MAX_UNKNOWN_BANDS else _MAX_VISIBLE_BANDS]
    bright = visible[:: -(-len(visible) // _MAX_VISIBLE_BANDS) or 1] + swir[:1] + unknown
    # The window at 11 µm sees the ground best.
    window = min(thermal, key=lambda own: abs((own.wavelength_um or 11) - 11), default=None)
    return bright or solar[: 0 if window else 1], window


def _counted(count: int) -> str:
    return "one band" if count == 1 else f"each of {count} bands"


def _by_brightness(channels: list[Channel], values: Floats, stated: tuple[float, float] | None) -> tuple[Mask, str]:
    scales = [stated or channel.reflectance_scale(own) for channel, own in zip(channels, values, strict=True)]
    if not all(scales):
        darkest = values.min(axis=0)
        rule = rule_for_counts(channels[0].raster, darkest[np.isfinite(darkest)])
        return rule.mask(
            darkest
        ), f"crude: {rule.basis}, at a stored value of {rule.threshold:.6g} in {_counted(len(values))}"
    factor, offset = np.array(scales).T[:, :, None]
    reflectance, least = values * factor + offset, _MIN_REFLECTANCE[len(values) > 1]
    if len(values) > 1 and all(_within(channel, _VISIBLE_UM) for channel in channels):
        least = _MIN_VISIBLE_REFLECTANCE
    is_white = reflectance.max(axis=0) < _MAX_COLOUR_RATIO * reflectance.min(axis=0)
    is_cloud = (reflectance.min(axis=0) > least) & (is_white | (reflectance[0] > 2 * _MIN_REFLECTANCE[0]))
    return is_cloud, f"reflectance above {least} in {_counted(len(values))}"


def _kelvin(channel: Channel, values: Floats) -> Floats:
    if (table := channel.raster.kelvin) is not None:
        return np.asarray(np.interp(values, np.arange(len(table)), table))
    factor, offset = kelvin_scale(channel.raster, channel.band) or (1.0, 0.0)
    return values * factor + offset


def _share(is_cloud: Mask, known: Mask, rule: str) -> CloudCover:
    return CloudCover(float(is_cloud[known].mean()) if known.any() else None, rule)


def _by_threshold(channel: Channel, values: Floats, given: CloudSources) -> CloudCover:
    thermal, known = thermal_rule(channel.raster, channel.band), np.isfinite(values)
    bright = given.cloud_is == "bright" if given.cloud_is else thermal is None or thermal.bright
    if given.threshold is not None:
        rule = CloudRule(given.threshold, bright, "the given threshold")
    else:
        rule = thermal or rule_for_counts(channel.raster, values[known], bright)
    return _share(rule.mask(values), known, f"crude: {rule.basis}, at a stored value of {rule.threshold:.6g}")


def _by_quality_band(first: Channel, band: Raster, kind: QualityKind | None) -> CloudCover:
    is_valid = np.isfinite(_sampled(first.raster, [first.band], first.raster)[0])
    codes = _sampled(band, [0], first.raster, has_collar=False)[0][is_valid]
    # A mask is often tagged with one of its own two values as no data.
    if band.info.nodata in (0, 1, 255) and np.unique(codes[np.isfinite(codes)]).tolist() in ([0], [1], [255]):
        codes = np.nan_to_num(codes, nan=band.info.nodata)
    is_cloud, known, rule = cloud_in_quality_band(codes, kind, str(band.path))
    if known.size and known.mean() < _MIN_QUALITY_SHARE:
        warn(
            f"{band.path}: says nothing of {1 - known.mean():.0%} of the scene, which is left out of the cloud fraction"
        )
    return _share(is_cloud, known, rule)


def _warn_of_temperature(channel: Channel, values: Floats, given: CloudSources) -> None:
    known = values[np.isfinite(values)]
    is_like_kelvin = (
        channel.raster.info.dtype.kind == "f" and known.size and _KELVIN[0] < known.min() < known.max() < _KELVIN[1]
    )
    if ((channel.wavelength_um or 0) > _MIN_THERMAL_UM or is_like_kelvin) and not given.cloud_is:
        warn(
            f"{channel.raster.path}: seems to be a thermal band with no unit, in which the bright side is not cloud; "
            f"give {argument('cloud_threshold')} with {argument('cloud_is')} dark"
        )


def cloud_cover(scene: Raster, given: CloudSources) -> CloudCover:
    """Estimate a scene's cloud from a quality band, a given threshold, reflectance and temperature, or else its counts."""
    first = Channel(scene, given.band or 0)
    if given.quality_band:
        return _by_quality_band(first, given.quality_band, given.quality_kind)
    own = [first] if given.band is not None else [Channel(scene, band) for band in range(len(scene.info.bands))]
    others = [Channel(raster, band) for raster in given.other_bands for band in range(len(raster.info.bands))]
    bright, thermal = _chosen(own + others)
    if given.threshold is not None or given.cloud_is == "dark" or not bright:
        alone = thermal if thermal and not bright and given.threshold is None else first
        return _by_threshold(alone, _sampled(alone.raster, [alone.band], scene)[0], given)
    channels = [*bright, *filter(None, [thermal])]
    read: dict[tuple[Raster, int], Floats] = {}
    for raster in dict.fromkeys(channel.raster for channel in channels):
        bands = [channel.band for channel in channels if channel.raster is raster]
        read |= {(raster, band): plane for band, plane in zip(bands, _sampled(raster, bands, scene), strict=True)}
    values = np.array([read[channel.raster, channel.band] for channel in channels])
    has_data = np.isfinite(values).any(axis=1)
    if has_data[: len(bright)].any() and not has_data.all():
        warn(f"{scene.path}: {np.sum(~has_data)} of the bands that show cloud hold no data, and are left out")
        bright, thermal = list(compress(bright, has_data)), thermal if has_data[-1] else None
        values = values[has_data]
    _warn_of_temperature(bright[0], values[0], given)
    is_cloud, rule = _by_brightness(bright, values[: len(bright)], given.reflectance)
    if thermal and (cold := thermal_rule(thermal.raster, thermal.band)):
        # At night only the temperature shows cloud, and by day snow is cold too.
        is_lit = np.nanmean(is_cloud) > 0 or np.nanmean(cold.mask(values[-1])) == 0
        is_cloud = is_cloud & (_kelvin(thermal, values[-1]) < _MAX_CLOUD_KELVIN) if is_lit else cold.mask(values[-1])
        rule = (
            f"{rule}, and colder than {_MAX_CLOUD_KELVIN:g} K" if is_lit else f"crude: {cold.basis}, as no band is lit"
        )
    return _share(is_cloud, np.isfinite(values).all(axis=0), rule)
