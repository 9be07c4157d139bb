"""Open a scene from whatever the user names."""

import os
import re
from dataclasses import replace
from pathlib import Path

from satcli.errors import BadInputError, UsageError
from satcli.io.rasters.raster import Raster
from satcli.io.stamps import stamp_of
from satcli.io.text import peek_text
from satcli.io.vendors.headers import header_beside, model_of, read_product
from satcli.io.vendors.product import Product
from satcli.io.vendors.rpc import rpc_from_keys
from satcli.notices import collecting_warnings
from satcli.scene.scene import Scene
from satcli.scene.sidecar import is_valid_name, model_from_plain, read_sidecar, sidecar_path
from satcli.sensors.base import SensorModel
from satcli.sensors.mapped import model_from_georeferencing

_GENERIC_STEM = re.compile(r"metadata|imagery|(lead|imag)_\d+", re.IGNORECASE)
_RPC_SUFFIXES = (".vrt", ".rpb", ".txt", ".rpc")


def model_for_image(model: SensorModel, raster: Raster) -> SensorModel:
    """A full scene's model on an image that may be a part of it.

    Orfeo ToolBox marks a part with a geotransform in the full scene's pixels, and no CRS.
    """
    if raster.info.geotransform and not raster.info.crs:
        first_col, step, _, first_row, _, row_step = raster.info.geotransform
        if step == row_step > 0:
            return model.cropped(first_col, first_row, step)
    return model


def _with_own_model(scene: Scene) -> Scene:
    """The model that the raster itself holds, or that lies beside it."""
    raster = scene.raster
    info, model, sources = raster.info, raster.model, scene.sources
    beside = header_beside(raster.path) if model is None else None
    try:
        if beside and (product := read_product(beside)) and (found := model_of(product, beside)):
            model, sources = model_for_image(found, raster), (*sources, beside)
            scene = replace(scene, name=_name(scene.name, product))
        elif model is None and info.rpc:
            model = rpc_from_keys(info.rpc)
        elif model is None and info.crs and info.geotransform:
            model = model_from_georeferencing(info.crs, info.geotransform, info.cols, info.rows)
    except ValueError as error:
        raise BadInputError(f"{raster.path}: {error}") from None
    except BadInputError:
        # An engineering CRS, or another planet's, still leaves usable pixels.
        if beside:
            raise
    return replace(scene, model=model, sources=sources, dataset=raster.dataset)


def _stem(path: Path) -> str:
    if path.is_dir():
        return path.resolve().name
    return Path(path.stem).stem if path.suffix.lower() == ".bz2" else path.stem


def _from_sidecar(path: Path, dataset: str | None, beside: Path | None) -> Scene:
    sidecar = read_sidecar(path)
    if beside is None and path.with_suffix("").suffix and path.with_suffix("").is_file() and not sidecar.steps:
        beside = None if sidecar.raster else path.with_suffix("")
    # A file that satcli wrote to carry an RPC is not the scene's pixels; its sidecar says where those are.
    carries_rpc = beside is not None and beside.suffix.lower() in _RPC_SUFFIXES and sidecar.fingerprint
    raster_path = None if carries_rpc else beside
    if raster_path is None and sidecar.raster:
        if "://" in sidecar.raster or sidecar.raster.startswith("/vsi"):
            raise BadInputError(f"{path}: its raster is {sidecar.raster[:80]}, but satcli reads local files only")
        folder = (path.resolve() if path.is_symlink() else path).parent
        raster_path = folder / sidecar.raster
        if not raster_path.exists():  # a path typed on Windows
            raster_path = folder / sidecar.raster.replace("\\", "/")
    own = raster_path is not None and sidecar_path(raster_path).name == path.name
    scene = Scene(
        name=sidecar.name or _stem(raster_path if own and raster_path else path),
        path=beside or path,
        model=model_from_plain(sidecar.model, str(path)) if sidecar.model is not None else None,
        raster_path=raster_path,
        dataset=dataset or sidecar.dataset,
        stated_size=(sidecar.cols, sidecar.rows) if sidecar.cols and sidecar.rows else None,
        sources=(path, beside) if beside else (path,),
        steps=sidecar.steps,
        stored_report=sidecar.report or {},
        notes=sidecar.notes,
    )
    if scene.model and scene.model.missing and scene.size:
        return replace(scene, model=scene.model.for_size(scene.size))
    return _with_own_model(scene) if scene.model is None and raster_path else scene


def _name(stem: str, product: Product) -> str:
    identifier = re.sub(r"[^\w.-]+", "_", product.identifier or "").strip("_.")
    return identifier if identifier and _GENERIC_STEM.fullmatch(stem) else stem


def _from_product(path: Path, product: Product) -> Scene:
    scene = Scene(_name(path.stem, product), path, model_of(product, path), product.image, None, product.size, (path,))
    return _with_own_model(scene) if scene.model is None and product.image else scene


def _is_sidecar(path: Path) -> bool:
    """Other tools write x.tif.json too, so a file beside a raster counts only if it says "satcli"."""
    return path.is_file() and '"satcli"' in peek_text(path, 1 << 20).lower()


def require_valid_name(name: str) -> None:
    """Refuse a name for a scene that could not be part of a file's name."""
    if not is_valid_name(name):
        raise UsageError(f"the name {name!r} cannot be used for files; leave out slashes")


def open_scene(path: str | os.PathLike[str], *, dataset: str | None = None, name: str | None = None) -> Scene:
    """Open a raster, a vendor header, a folder of xRIT segments or a sidecar.

    ``dataset`` picks one image of a file that holds several, and ``name`` replaces the file's stem as the scene's name.
    """
    if "://" in str(path) or str(path).startswith("/vsi"):
        raise BadInputError(f"{path}: satcli reads local files only; download it first")
    if name is not None:
        require_valid_name(name)
    file = Path(path)
    with collecting_warnings() as messages:
        if not file.is_dir() and (file.suffix.lower() == ".json" or peek_text(file, 64).lstrip().startswith("{")):
            scene = _from_sidecar(file, dataset, None)
        elif file.name and _is_sidecar(sidecar_path(file)):
            scene = _from_sidecar(sidecar_path(file), dataset, file)
        else:
            scene = open_bare(file, dataset)
    return replace(scene, name=name or scene.name, opening_warnings=tuple(messages), stamp=stamp_of(scene.raster_path))


def open_bare(path: Path, dataset: str | None = None) -> Scene:
    """Open a raster or header by itself, whatever sidecar lies beside it."""
    if not path.is_dir() and (product := read_product(path)):
        return _from_product(path, product)
    return _with_own_model(Scene(_stem(path), path, raster_path=path, dataset=dataset))
