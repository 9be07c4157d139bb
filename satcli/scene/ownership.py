"""Which files a step may replace: never an input, and only with leave one that satcli cannot prove its own."""

import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from isal import isal_zlib

from satcli.errors import SatcliError, UsageError
from satcli.io.text import first_bytes, read_json, read_xml
from satcli.notices import argument
from satcli.scene.seals import SEALED_SUFFIXES, quicklook_record, sealed_step
from satcli.scene.sidecar import Sidecar, Step, format_json, read_sidecar, seal_of, sidecar_path
from satcli.scene.staging import fingerprint

# GDAL would apply these to whatever file takes the name.
_AUX, _OVERVIEWS, _MASK = ".aux.xml", ".ovr", ".msk"
# What GDAL, QGIS and ArcGIS note in an .aux.xml when they merely show a raster.
_CACHE_DOMAINS = ("IMAGE_STRUCTURE", "Esri")
# This release sealed neither sidecars nor pictures, and listed no companions.
_UNSEALED_RELEASE = "0.1.0"
_BLOCK_BYTES = 1 << 20


def checksum(path: Path) -> str:
    """Return a checksum of a whole file."""
    value = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            value = isal_zlib.crc32(block, value)
    return f"{value:08x}"


def companions_of(path: Path, co: Iterable[tuple[str, str]]) -> list[str]:
    """Return the names that a raster with these creation options is known to write, beside its sidecar."""
    if path.suffix.lower() in (".h5", ".hdf5"):
        return [path.name + _AUX]
    is_asked = any(key.upper() == "TFW" and value.upper() not in ("NO", "FALSE", "OFF", "0") for key, value in co)
    return [path.with_suffix(".tfw").name] if is_asked else []


def _sidecar_at(path: Path) -> Sidecar | None:
    with suppress(SatcliError, OSError):
        if path.is_file():
            return read_sidecar(path)
    return None


def _is_described(path: Path, sidecar: Sidecar) -> bool:
    if sidecar.fingerprint != fingerprint(path):
        return False
    # The fingerprint misses an edit in mid-file. The sidecar is written last, so only a newer file can have had one.
    is_older = path.stat().st_mtime_ns < sidecar_path(path).stat().st_mtime_ns
    return is_older or sidecar.checksum is None or sidecar.checksum == checksum(path)


def intact_sidecar(path: Path) -> Sidecar | None:
    """Return the sidecar that a file is, or else the one beside it if the file is still as that describes it."""
    if path.suffix.lower() == ".json":
        return _sidecar_at(path)
    sidecar = _sidecar_at(sidecar_path(path))
    with suppress(OSError):
        return sidecar if sidecar and _is_described(path, sidecar) else None
    return None


def last_step(path: Path) -> Step | None:
    """Return the step that wrote an output, as its seal or sidecar records it."""
    if path.suffix.lower() not in SEALED_SUFFIXES:
        sidecar = intact_sidecar(path)
        return sidecar.steps[-1] if sidecar and sidecar.steps else None
    if (step := sealed_step(path)) or not (record := quicklook_record(path)):
        return step
    step, report, size = record
    return step if step.version == _UNSEALED_RELEASE and size == (report.get("cols"), report.get("rows")) else None


def _is_own_sidecar(path: Path, step: str) -> bool:
    if (sidecar := _sidecar_at(path)) is None or not sidecar.steps:
        return False
    data = read_json(path)
    if sidecar.steps[-1].version != _UNSEALED_RELEASE:
        return sidecar.seal == seal_of(data)
    is_as_written = path.read_bytes() == (format_json(data) + "\n").encode(errors="backslashreplace")
    return is_as_written and (sidecar.steps[-1].step == step or sidecar.fingerprint is not None)


def _is_only_statistics(node: Element) -> bool:
    if node.tag == "MDI":
        return node.get("key", "").startswith("STATISTICS_")
    if node.tag == "Histograms" or (node.tag == "Metadata" and node.get("domain") in _CACHE_DOMAINS):
        return True
    return node.tag in ("PAMDataset", "Subdataset", "PAMRasterBand", "Metadata") and all(map(_is_only_statistics, node))


def _is_cache(file: Path, was_written_by_satcli: bool) -> bool:
    """Whether GDAL can compute the file again. It rewrites the whole of an .aux.xml to add statistics to it."""
    with suppress(SatcliError, OSError):
        if file.name.endswith(_AUX):
            root = read_xml(file)
            has_statistics = any(node.get("key", "").startswith("STATISTICS_") for node in root.iter("MDI"))
            has_statistics |= root.find(".//Histograms") is not None
            return _is_only_statistics(root) or (was_written_by_satcli and has_statistics)
    return file.name.endswith(_OVERVIEWS)


def _recorded_companions(target: Path) -> dict[str, str | None]:
    """The fingerprints of the files that were written with the target, by name; None where none was recorded."""
    sidecar = _sidecar_at(sidecar_path(target))
    if sidecar is None or not sidecar.steps:
        return {}
    if sidecar.steps[-1].version != _UNSEALED_RELEASE:
        return dict(sidecar.companions)
    with suppress(TypeError, ValueError, AttributeError):
        return dict.fromkeys(companions_of(target, sidecar.steps[-1].options.get("co", ())))
    return {}


def _erdas_overviews(target: Path) -> list[Path]:
    """The other form of external overviews: an .aux file, which names the raster that it belongs to."""
    files = (file for file in (target.with_suffix(".aux"), target.with_name(target.name + ".aux")) if file.is_file())
    heads = {file: first_bytes(file, _BLOCK_BYTES) for file in files}
    name = os.fsencode(target.name) + b"\0"
    return [file for file, head in heads.items() if head.startswith(b"EHFA_HEADER_TAG") and name in head]


@dataclass(frozen=True)
class Guard:
    """Decides for one step what may be replaced."""

    step: str
    inputs: tuple[Path, ...]
    overwrite: bool

    def _is_input(self, file: Path) -> bool:
        def is_same(source: Path) -> bool:
            with suppress(OSError, ValueError):  # a member of a zip is no file
                return file.samefile(source)
            return False

        return any(map(is_same, self.inputs))

    def _require_replaceable(self, file: Path) -> None:
        if file.exists() and not file.is_file():
            raise UsageError(f"{file}: is not a regular file; choose another name")
        if self._is_input(file):
            raise UsageError(f"{file}: is an input, and inputs are never changed; choose another name")

    def _check(self, file: Path) -> None:
        if not os.path.lexists(file):
            return
        self._require_replaceable(file)
        if self.overwrite:
            return
        with suppress(SatcliError, OSError):
            if _is_own_sidecar(file, self.step) if file.suffix.lower() == ".json" else last_step(file):
                return
        raise UsageError(
            f"{file}: exists and was not written by satcli, or has been changed since; "
            f"give {argument('overwrite')} to replace it"
        )

    def files_in_the_way(self, target: Path, companions: Collection[str]) -> list[Path]:
        """Return what must be removed when the target is written with files of these names, or refuse to write it.

        The target and its sidecar are checked too, but are not in the list, since they are replaced.
        """
        self._check(target)
        if sidecar_path(target).name in companions:
            self._check(sidecar_path(target))
        recorded = _recorded_companions(target)
        applied = [target.name + suffix for suffix in (_AUX, _OVERVIEWS, _MASK)]
        found = []
        for name in dict.fromkeys([*companions, *applied, *recorded]):
            file = target.with_name(name)
            if file in (target, sidecar_path(target)) or not os.path.lexists(file):
                continue
            is_own = name in recorded and file.is_file() and recorded[name] in (None, fingerprint(file))
            if name in companions or name in applied:
                self._require_replaceable(file)
                if not (self.overwrite or is_own or _is_cache(file, name in recorded)):
                    fate = "be replaced with" if name in companions else "be applied by GDAL to the new"
                    raise UsageError(
                        f"{file}: was not written by satcli, or has been changed since, and would {fate} "
                        f"{target.name}; move it, or give {argument('overwrite')} to discard it"
                    )
            elif not is_own or self._is_input(file):
                continue
            found.append(file)
        return found + _erdas_overviews(target)
