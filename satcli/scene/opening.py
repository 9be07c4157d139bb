"""Open a scene from whatever the user names."""

import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from satcli.choices import ModelKind
from satcli.errors import BadInputError, UsageError
from satcli.io import archive
from satcli.io.deliveries import is_delivery, pick_image
from satcli.io.mtl import mtl_beside
from satcli.io.rasters.raster import Raster, fits
from satcli.io.rasters.readers.envi import envi_pixels, is_envi_header
from satcli.io.registry import Candidate
from satcli.io.stamps import stamp_of
from satcli.io.text import peek_text
from satcli.io.vendors.headers import headers_beside, read_product
from satcli.io.vendors.product import Product, file_beside
from satcli.notices import argument, collecting_warnings
from satcli.scene import stale
from satcli.scene.choice import Choice, choose, no_such_model
from satcli.scene.offers import Offers
from satcli.scene.scene import Scene
from satcli.scene.sidecar import Sidecar, is_valid_name, model_from_plain, read_sidecar, sidecar_path

_GENERIC_STEM = re.compile(r"metadata|imagery|(lead|imag)_\d+", re.IGNORECASE)
_RPC_SUFFIXES = (".vrt", ".rpb", ".txt", ".rpc")


def _stem(path: Path) -> str:
    if path.is_dir():
        return path.resolve().name
    return Path(path.stem).stem if path.suffix.lower() == ".bz2" else path.stem


def _name(stem: str, products: list[Product]) -> str:
    identifier = re.sub(r"[^\w.-]+", "_", (products[0].identifier if products else None) or "").strip("_.")
    return identifier if identifier and _GENERIC_STEM.fullmatch(stem) else stem


def _products_beside(raster: Raster) -> tuple[list[Product], list[str]]:
    """The headers of an image, and what is wrong with any that cannot be read but is not needed."""
    products: list[Product] = []
    faults = []
    for header in [] if raster.model else headers_beside(raster.path):
        try:
            product = read_product(header)
        except BadInputError as error:
            # GDAL finds no RPC in a file that is damaged, so one that it did find came from elsewhere.
            if not products and not (raster.info.rpc and header.suffix.lower() == ".xml"):
                raise
            faults.append(f"{error}; it is not used")
            continue
        if product and (len(product.tiles) < 2 or product.tile_named(raster.path)):
            products.append(product)
    return products, faults


def _with_choice(scene: Scene, offers: Offers, wanted: ModelKind | None, is_header_named: bool) -> Scene:
    choice = choose(offers, wanted, is_header_named)
    if wanted and choice is None:
        raise no_such_model(scene.path, wanted, offers.kinds, offers.why_none)
    headers = [file for product in offers.products for file in (product.path, *product.companions)]
    stated = [product.nodata for product in offers.products if product.nodata is not None]
    stated += [0] if offers.raster and mtl_beside(offers.raster.path) else []  # Landsat's fill
    is_unmarked = offers.raster and offers.raster.stored_info.nodata is None
    nodata = (
        stated[0] if stated and offers.raster and is_unmarked and fits(stated[0], offers.raster.info.dtype) else None
    )
    return replace(
        scene,
        name=_name(scene.name, offers.products),
        model=choice.offer.model if choice and choice.offer else None,
        choice=choice,
        why_no_model=offers.why_none,
        doubts=(*scene.doubts, *(choice.offer.warnings if choice and choice.offer else ())),
        sources=tuple(dict.fromkeys(map(archive.on_disk, (*scene.sources, *headers)))),
        headers=tuple(product.path for product in offers.products),
        src_nodata=nodata if scene.src_nodata is None else scene.src_nodata,
    )


def _from_product(scene: Scene, product: Product, wanted: ModelKind | None) -> Scene:
    scene = replace(scene, raster_path=product.pixels, dataset=None, stated_size=product.size)
    raster = None
    if product.pixels:
        # The header alone still places points. Whatever is wrong with the pixels is said when they are needed.
        with suppress(*([BadInputError] if product.rpc or product.telemetry else [])):
            raster = scene.raster
    elif product.missing_tiles:
        scene = replace(scene, missing_tile=product.missing_tiles[0])
    return _with_choice(scene, Offers(raster, [product]), wanted, is_header_named=True)


def _with_own_model(scene: Scene, wanted: ModelKind | None) -> Scene:
    """The scene with the model that its raster holds, or that lies beside it."""
    assert scene.raster_path
    if not scene.raster_path.is_dir() and (product := read_product(scene.raster_path)):
        return _from_product(scene, product, wanted)
    raster = scene.raster
    products, faults = _products_beside(raster)
    scene = replace(scene, dataset=raster.dataset, doubts=(*scene.doubts, *faults))
    return _with_choice(scene, Offers(raster, products), wanted, is_header_named=False)


def open_bare(path: Path, dataset: str | None = None, wanted: ModelKind | None = None) -> Scene:
    """Open a raster or header by itself, whatever sidecar lies beside it."""
    return _with_own_model(Scene(_stem(path), path, raster_path=path, dataset=dataset), wanted)


def _raster_of(sidecar: Sidecar, path: Path) -> Path | None:
    if not sidecar.raster:
        return None
    if "://" in sidecar.raster or sidecar.raster.startswith("/vsi"):
        raise BadInputError(f"{path}: its raster is {sidecar.raster[:80]}, but satcli reads local files only")
    folder = (path.resolve() if path.is_symlink() else path).parent
    written = folder / sidecar.raster
    return written if archive.exists(written) else folder / sidecar.raster.replace("\\", "/")  # typed on Windows


def _as_stored(sidecar: Sidecar, path: Path, dataset: str | None, beside: Path | None, raster: Path | None) -> Scene:
    own = raster is not None and path.name in (sidecar_path(home).name for home in archive.link_chain(raster))
    folder = (path.resolve() if path.is_symlink() else path).parent
    model = model_from_plain(sidecar.model, str(path), folder) if sidecar.model is not None else None
    return Scene(
        name=sidecar.name or _stem(raster if own and raster else path),
        path=beside or path,
        model=model,
        choice=Choice(model.kinds[-1], path) if model else None,
        raster_path=raster,
        dataset=dataset or sidecar.dataset,
        stated_size=(sidecar.cols, sidecar.rows) if sidecar.cols and sidecar.rows else None,
        src_nodata=sidecar.src_nodata,
        sources=tuple(dict.fromkeys(map(archive.on_disk, (path, beside) if beside else (path,)))),
        steps=sidecar.steps,
        stored_report=sidecar.report or {},
        notes=sidecar.notes,
    )


def _from_sidecar(path: Path, dataset: str | None, beside: Path | None, wanted: ModelKind | None) -> Scene:
    sidecar = read_sidecar(path)
    if beside is None and path.with_suffix("").suffix and archive.is_file(path.with_suffix("")) and not sidecar.steps:
        beside = None if sidecar.raster else path.with_suffix("")
    # A file that satcli wrote to carry an RPC is not the scene's pixels; its sidecar says where those are.
    is_carrier = beside is not None and beside.suffix.lower() in _RPC_SUFFIXES and sidecar.fingerprint
    if beside and is_carrier and stale.differs(beside, sidecar.fingerprint, path):
        bare = open_bare(beside, dataset, wanted)
        doubt = f"{beside}: has changed since {path.name} was written, so that is ignored; remove the sidecar"
        return replace(bare, doubts=(doubt, *bare.doubts))
    raster = _raster_of(sidecar, path) if is_carrier or beside is None else beside
    scene = _as_stored(sidecar, path, dataset, beside, raster)
    if raster and scene.has_pixels and stale.may_have_changed(scene, sidecar, path):
        scene = stale.reconciled(scene, _bare_of_kind(raster, scene.dataset, wanted), path)
    if scene.model and wanted and wanted not in scene.model.kinds and not scene.objection:
        own = _bare_of_kind(raster, scene.dataset, wanted) if raster and scene.has_pixels else None
        if own is None or own.choice is None or not own.choice.is_asked_for:
            others = [own.choice.kind, *own.choice.others] if own and own.choice else []
            raise no_such_model(scene.path, wanted, [*scene.model.kinds, *others])
        return _with_own_model(replace(scene, doubts=()), wanted)
    if scene.model and scene.model.missing and scene.size:
        return replace(scene, model=scene.model.for_size(scene.size))
    return _with_own_model(scene, wanted) if scene.model is None and raster and not scene.objection else scene


def _bare_of_kind(raster: Path, dataset: str | None, wanted: ModelKind | None) -> Scene:
    """The raster by itself, with a model of the wanted kind if it has one."""
    with suppress(*([BadInputError] if wanted else [])):
        return open_bare(raster, dataset, wanted)
    return open_bare(raster, dataset)


def _sidecar_beside(file: Path) -> Path | None:
    """Other tools write x.tif.json too, so a file beside a raster counts only if it says "satcli"."""
    paths = (sidecar_path(home) for home in archive.link_chain(file) if home.name)
    return next(
        (path for path in paths if archive.is_file(path) and '"satcli"' in peek_text(path, 1 << 20).lower()), None
    )


def _sidecars_passed_over(scene: Scene) -> list[str]:
    """A product has several names and a VRT has sources. A better model in the sidecar of one is not the others'."""
    others = [*scene.headers, *scene.sources, *filter(None, [scene.raster_path])]
    others += [
        twin
        for header in scene.headers
        for suffix in (".TIL", ".IMD")
        if (twin := file_beside(header, header.stem + suffix))
    ]
    with suppress(BadInputError):
        others += scene.raster.files if scene.has_pixels and scene.raster.info.format == "VRT" else ()
    for other in dict.fromkeys(others):
        with suppress(BadInputError):
            if (path := _sidecar_beside(other)) and (sidecar := read_sidecar(path)).model:
                is_in_file = sidecar.fingerprint and not model_from_plain(sidecar.model, str(path)).is_corrected
                if not is_in_file:
                    return [
                        f"{scene.path}: does not follow the sidecar {path.name}; name {other} to use that, "
                        f"or give {argument('model')} to take the product's own model"
                    ]
    return []


def _open_file(file: Path, dataset: str | None, wanted: ModelKind | None) -> Scene:
    if not file.is_dir():
        if file.suffix.lower() == ".json" or peek_text(file, 64).lstrip().startswith("{"):
            return _from_sidecar(file, dataset, None, wanted)
        if is_envi_header(Candidate(file)):
            file = envi_pixels(file)
    if sidecar := _sidecar_beside(file):
        return _from_sidecar(sidecar, dataset, file, wanted)
    scene = open_bare(file, dataset, wanted)
    return scene if wanted or not scene.model else replace(scene, doubts=(*scene.doubts, *_sidecars_passed_over(scene)))


def require_valid_name(name: str) -> None:
    """Refuse a name for a scene that could not be part of a file's name."""
    if not is_valid_name(name):
        raise UsageError(f"the name {name!r} cannot be used for files; leave out slashes")


def open_scene(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    name: str | None = None,
    model: ModelKind | None = None,
    src_nodata: float | None = None,
) -> Scene:
    """Open a scene, and keep back what speaks against its model until ``Scene.vouched`` is called."""
    if "://" in str(path) or str(path).startswith("/vsi"):
        raise BadInputError(f"{path}: satcli reads local files only; download it first, or name a zip by its own path")
    if name is not None:
        require_valid_name(name)
    file = Path(path)
    with collecting_warnings() as messages:
        if is_delivery(file):
            image, dataset, is_alone = pick_image(file, dataset)
            scene = _open_file(image, dataset, model)
            if is_alone and archive.is_container(file) and not scene.steps:
                scene = replace(scene, name=_stem(file) if is_valid_name(_stem(file)) else scene.name)
        else:
            scene = _open_file(file, dataset, model)
    if src_nodata is not None:
        scene = replace(scene, src_nodata=None if math.isnan(src_nodata) else src_nodata)
    stamp = stamp_of(scene.raster_path and archive.on_disk(scene.raster_path))
    return replace(scene, name=name or scene.name, opening_warnings=tuple(messages), stamp=stamp, wanted=model)
