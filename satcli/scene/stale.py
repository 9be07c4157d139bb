"""Has a raster changed since its sidecar was written, and which of the two then holds?"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from satcli.errors import BadInputError
from satcli.io import archive
from satcli.notices import argument
from satcli.scene.ownership import checksum
from satcli.scene.scene import Scene
from satcli.scene.sidecar import Sidecar
from satcli.scene.staging import fingerprint
from satcli.sensors.base import SensorModel
from satcli.sensors.compare import apart_px

_SAME_PLACE_PX = 0.01


def _are_packed_together(file: Path, sidecar_file: Path) -> bool:
    return archive.zip_of(file) is not None and archive.zip_of(file) == archive.zip_of(sidecar_file)


def differs(file: Path, recorded: str | None, sidecar_file: Path) -> bool:
    """Tell whether a file is no longer the one whose fingerprint a sidecar holds."""
    if recorded is None or not archive.is_file(file):
        return False
    if _are_packed_together(file, sidecar_file):  # to reach its last bytes would mean unpacking all of it
        return recorded.partition(":")[0] != str(archive.size_bytes(file))
    return recorded != fingerprint(file)


def may_have_changed(scene: Scene, sidecar: Sidecar, sidecar_file: Path) -> bool:
    """Tell whether the scene's raster differs from what the sidecar recorded of it: its fingerprint, or else its size."""
    file = scene.raster_path
    assert file
    if sidecar.raster_fingerprint:
        if _are_packed_together(file, sidecar_file):
            return differs(file, sidecar.raster_fingerprint, sidecar_file)
        with suppress(BadInputError):  # pixels that cannot be opened are refused when they are needed
            return scene.raster_fingerprint != sidecar.raster_fingerprint
        return False
    if sidecar.fingerprint and not (sidecar.steps and sidecar.steps[-1].step == "fit-rpc"):
        # GDAL lets an .aux.xml place a map elsewhere, and leaves the map's own file as it was.
        is_map = scene.model is not None and scene.model.exact_grid is not None
        has_override = is_map and archive.is_file(file.with_name(file.name + ".aux.xml"))
        # The fingerprint misses a change in mid-file, which only a file newer than its sidecar can have had.
        is_newer = (
            file.is_file() and sidecar_file.is_file() and file.stat().st_mtime_ns > sidecar_file.stat().st_mtime_ns
        )
        is_edited = is_newer and sidecar.checksum is not None and sidecar.checksum != checksum(file)
        return has_override or is_edited or differs(file, sidecar.fingerprint, sidecar_file)
    return sidecar.cols is not None and replace(scene, stated_size=None).size != scene.stated_size


def _is_same_model(old: SensorModel | None, new: SensorModel | None, size: tuple[int, int]) -> bool:
    if old is None or new is None or old.missing or old.type != new.type:
        return False
    return apart_px(new, old, size, old.default_height_m) < _SAME_PLACE_PX


def _refusal(stored: Scene, bare: Scene, sidecar_file: Path, old_size: tuple[int, int] | None) -> str:
    sizes = [f"{cols} × {rows}" for cols, rows in filter(None, (old_size, bare.size))]
    change = f"it had {sizes[0]} pixels and has {sizes[-1]}" if sizes[0] != sizes[-1] else "it is no longer a map"
    own = f", or give {argument('model')} {bare.choice.kind} for the raster's own model" if bare.choice else ""
    return (
        f"{change}. Remove the sidecar{own}; or for a crop, run: "
        f"satcli init {stored.raster_path} --model-from {sidecar_file} --origin COL,ROW"
    )


def reconciled(stored: Scene, bare: Scene, sidecar_file: Path) -> Scene:
    """Return the scene of a raster that has changed: ``stored`` by its sidecar, or ``bare`` by itself."""
    size, old = bare.require_size(), stored.model
    old_size = stored.stated_size or (old.size if old and "physical" in old.kinds and not old.crop else None)
    fits_size = old_size in (None, size)
    if fits_size and _is_same_model(old, bare.model, size):
        return stored  # it gained overviews or tags, or was packed anew
    finding = f"{stored.raster_path}: has changed since {sidecar_file.name} was written"
    afresh = replace(bare, name=stored.name, path=stored.path, sources=(*stored.sources, *bare.sources))
    if bare.choice and bare.choice.is_asked_for:
        return afresh
    if (bare.model and "map" in bare.model.kinds) or (old is None and not fits_size):
        used = "its own georeferencing is used" if bare.model else "that is ignored"
        return replace(afresh, doubts=(f"{finding}, so {used}; remove the sidecar", *bare.doubts))
    if fits_size and not (old and old.exact_grid and bare.model):
        kept = "it has the same size" if old_size else "that does not record its size"
        fresh = sidecar_file.with_suffix(".new.json")
        way_out = (
            f"remove the sidecar, or confirm it: satcli init {sidecar_file} -o {fresh} && mv {fresh} {sidecar_file}"
        )
        return replace(stored, doubts=(f"{finding}; {kept}, so the sidecar is still used; {way_out}",))
    objection = f"{finding}: {_refusal(stored, bare, sidecar_file, old_size)}"
    return replace(afresh, objection=objection, displaced=replace(stored, raster_path=None))
