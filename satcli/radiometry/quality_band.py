"""A product's own cloud mask."""

from collections.abc import Callable

import numpy as np

from satcli.arrays import Floats, Indices, Mask
from satcli.choices import QualityKind
from satcli.errors import BadInputError
from satcli.notices import argument

# A lossy copy of a mask has at least this share of its values within a tenth of either end.
_MIN_TWO_LEVEL_SHARE = 0.9
_SCL_CLOUD = (8, 9, 10)


def _bits(codes: Indices, first: int, count: int = 1) -> Indices:
    return np.asarray(codes >> first & (1 << count) - 1)


def _says_so_twice(codes: Indices, flag: int, confidence: int) -> bool:
    """Landsat's collections set the flag exactly where the confidence is high, and give every pixel a confidence."""
    levels = _bits(codes, confidence, 2)
    return bool(levels.all() and (_bits(codes, flag) == (levels == 3)).all())


_FITS: dict[QualityKind, Callable[[Indices], bool]] = {
    "landsat-c2": lambda codes: _says_so_twice(codes, 3, 8),
    "landsat-c1": lambda codes: _says_so_twice(codes, 4, 5) and not _bits(codes, 13, 3).any(),
    "landsat-pre": lambda codes: bool(_bits(codes, 14, 2).all() and not _bits(codes, 6, 2).any()),
}
_CLOUD: dict[QualityKind, tuple[Callable[[Indices], Mask], str]] = {
    "landsat-c2": (lambda codes: _bits(codes, 3) == 1, "bit 3 of a Landsat Collection 2 QA_PIXEL band"),
    "landsat-c1": (lambda codes: _bits(codes, 4) == 1, "bit 4 of a Landsat Collection 1 BQA band"),
    "landsat-pre": (lambda codes: _bits(codes, 14, 2) == 3, "bits 14 and 15 of an early Landsat 8 BQA band"),
    "scl": (lambda codes: np.isin(codes, _SCL_CLOUD), "classes 8 to 10 of a Sentinel-2 SCL band"),
    "mask": (lambda codes: codes > codes.max(initial=0) / 2, "the upper value of a mask"),
}


def _kind_of(codes: Indices, label: str) -> QualityKind:
    top = codes.max(initial=0)
    unfilled = np.unique(codes[codes > 1])
    if top > 255 and len(kinds := [kind for kind, fits in _FITS.items() if fits(unfilled)]) == 1:
        return kinds[0]
    if top <= 11 and "scl" in label.lower():
        return "scl"
    if top <= 1 or (
        200 < top <= 255 and np.mean(np.abs(codes / top - 0.5) > 0.4) > _MIN_TWO_LEVEL_SHARE and not _has_classes(codes)
    ):
        return "mask"
    raise BadInputError(
        f"{label}: its values fit no one kind of quality band; say which it is with {argument('quality_kind')}"
    )


def _has_classes(codes: Indices) -> bool:
    """Small codes beside a fill of 255 are classes, whereas a lossy mask scatters at both ends."""
    return bool(((codes > 1) & (codes < 32)).any() and not ((codes >= 32) & (codes < codes.max())).any())


def cloud_in_quality_band(values: Floats, kind: QualityKind | None, label: str) -> tuple[Mask, Mask, str]:
    """Return which values of a quality band are cloud, which are no fill, and the rule in words. NaN is fill."""
    known = np.isfinite(values)
    if (values[known] % 1).any() or (values[known] < 0).any():
        raise BadInputError(f"{label}: is no quality band, since its values are not whole codes")
    codes = np.where(known, values, 0).astype(np.int64)
    kind = kind or _kind_of(codes[known], label)
    top = codes.max(initial=0)
    if (kind == "scl" and top > 11) or (kind.startswith("landsat") and 1 < top <= 255):
        raise BadInputError(
            f"{label}: its values reach {top}, so it is no {kind} band; check {argument('quality_kind')}"
        )
    if kind.startswith("landsat"):
        known &= (_bits(codes, 0) == 0) & (codes > 0)
    elif kind == "scl":
        known &= codes > 0
    is_cloud, words = _CLOUD[kind]
    return is_cloud(codes), known, words
