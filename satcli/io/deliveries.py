"""Find the images in a delivery: a folder, a zip or a volume's index."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath

from satcli import limits
from satcli.errors import BadInputError, suggest
from satcli.io import archive
from satcli.io.rasters.formats import is_one_raster
from satcli.io.rasters.raster import several_datasets
from satcli.io.rasters.readers.envi import envi_pixels, is_envi_header
from satcli.io.registry import Candidate
from satcli.io.text import peek_text, read_xml
from satcli.io.vendors.headers import heads_delivery, read_product
from satcli.io.vendors.product import file_beside
from satcli.io.vendors.rpc_text import rpc_files_beside

# Of several headers of one product, the earlier says more.
_HEADER_SUFFIXES = (".xml", ".dim", ".dat", ".til", ".imd")
_IMAGE_SUFFIXES = (
    *(".tif", ".tiff", ".jp2", ".ntf", ".nitf", ".vrt", ".img", ".pix", ".ers", ".bil", ".bsq", ".bip", ".hgt"),
    *(".h5", ".hdf5", ".he5", ".hdf", ".nc"),
)
_PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".gif")
# Words in the names of the files and folders that come with an image and are none.
_EXTRA_WORDS = {
    *("browse", "br", "preview", "pvi", "thumb", "thumbnail", "th", "icon", "quicklook", "ql", "layout", "logo"),
    *("mask", "masks", "msk", "udm", "udm2", "qa", "bqa"),
}
_EXTRA_FOLDERS = {"browse", "preview", "previews", "thumbnails", "quicklooks", "mask", "masks", "library", "lineage"}
_VOLUME_NAME = re.compile(r"(vol_.+|spot_(vol|list|prod).*)\.(xml|dim)", re.IGNORECASE)


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", name.lower())


def _is_volume(path: Path) -> bool:
    return bool(_VOLUME_NAME.fullmatch(path.name)) and archive.is_file(path)


def is_delivery(path: Path) -> bool:
    """Tell whether a path holds or lists images, and is not one itself."""
    return _is_volume(path) or (archive.is_container(path) and not is_one_raster(path))


def _listed_in(volume: Path, seen: set[Path]) -> list[Path]:
    """The headers that a volume's index names, through any further indexes."""
    seen.add(volume)
    headers = []
    for link in read_xml(volume).iterfind(".//COMPONENT_PATH"):
        name = PurePosixPath(link.get("href", "").replace("\\", "/"))
        if name.suffix.lower() not in _HEADER_SUFFIXES:
            continue
        if name.is_absolute() or ".." in name.parts:
            raise BadInputError(f"{volume}: names {name}, which is outside its own folder")
        if (file := file_beside(archive.link_chain(volume)[-1].parent / name, name.name)) is None:
            raise BadInputError(f"{volume}: names {name}, which is missing; name the folder to use what is there")
        if file not in seen:
            headers += _listed_in(file, seen) if _is_volume(file) else [file] * heads_delivery(file)
    return headers


def _is_own_output(file: Path) -> bool:
    sidecar = file.with_name(file.name + ".json")
    return archive.is_file(sidecar) and '"fingerprint"' in peek_text(sidecar, 1 << 22)


def _files_of(folder: Path) -> list[Path]:
    files = list(islice(archive.files_under(folder), limits.DELIVERY_FILES + 1))
    if len(files) > limits.DELIVERY_FILES:
        raise BadInputError(f"{folder}: holds more than {limits.DELIVERY_FILES:,} files; name one product in it")
    files = [file for file in files if not any(part.startswith((".", "__")) for part in file.relative_to(folder).parts)]
    return [file for file in files if archive.is_file(file)]


def _is_extra(name: Path) -> bool:
    return bool(_EXTRA_WORDS & set(_words(name.name)) or _EXTRA_FOLDERS & set(_words(str(name.parent))))


def _is_placed_picture(picture: Path, rasters: list[Path]) -> bool:
    """A JPEG or PNG is a scene if it has geometry beside it that is no other raster's."""
    if any(picture.stem == raster.stem and picture.parent == raster.parent for raster in rasters):
        return False
    names = [picture.stem + ending for ending in (".jgw", ".pgw", ".wld")] + [picture.name + ".json"]
    notes = file_beside(picture, picture.name + ".aux.xml")
    if notes and re.search(r'<GeoTransform|<GCPList|domain="RPC"', peek_text(notes, 1 << 16)):
        return True
    return any(rpc_files_beside(picture)) or any(file_beside(picture, name) for name in names)


def _found_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's products and images, and the previews, masks and outputs that count only if there are none."""
    files = _files_of(folder)
    headers: dict[Path, Path] = {}
    for suffix in _HEADER_SUFFIXES:
        for file in files:
            if file.suffix.lower() == suffix and "lineage" not in _words(file.parent.name) and heads_delivery(file):
                headers.setdefault(file.with_suffix(""), file)
    products = [product for header in headers.values() if (product := read_product(header))]
    tiles = {tile.path for product in products for tile in product.tiles}
    rasters = [file for file in files if file.suffix.lower() in _IMAGE_SUFFIXES]
    rasters += [envi_pixels(file) for file in files if is_envi_header(Candidate(file))]
    pictures = [file for file in files if file.suffix.lower() in _PICTURE_SUFFIXES]
    plain = [file for file in pictures if not _is_placed_picture(file, [*rasters, *headers.values()])]
    images = {*rasters, *pictures} - tiles - {*plain}
    main = {file for file in images if not _is_extra(file.relative_to(folder)) and not _is_own_output(file)}
    main |= {*headers.values()}
    names = {file.name for file in main}
    for packed in filter(archive.is_zip, files):
        with suppress(*([BadInputError] if main else [])):
            main |= {file for file in _found_in(packed)[0] if file.name not in names}  # unless it was unpacked here
    unnamed = [file for file in plain if not _is_extra(file.relative_to(folder))]
    return sorted(main) or sorted(images) or unnamed, sorted({*images, *plain} - main)


def _matching(names: list[str], wanted: str) -> list[str]:
    """By the whole name, else by a file's or folder's name, else by whole words, else by any part."""
    text = wanted.strip("/").lower()
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: text in (name.lower(), *name.lower().split("/"), PurePosixPath(name.lower()).stem),
        lambda name: f" {' '.join(_words(text))} " in f" {' '.join(_words(name))} ",
        lambda name: text in name.lower(),
    ]
    return next((found for test in tests if (found := list(filter(test, names)))), [])


def pick_image(delivery: Path, dataset: str | None) -> tuple[Path, str | None, bool]:
    """Return the header or raster that ``dataset`` names, any choice left for inside it, and whether it is alone."""
    is_volume = _is_volume(delivery)
    root = archive.link_chain(delivery)[-1].parent if is_volume else delivery
    listed = _listed_in(delivery, set()) if is_volume else []
    found, extras = (listed, []) if listed else _found_in(root)
    if not found:
        zips = [file.name for file in archive.files_under(root) if file.suffix.lower() == ".zip"]
        hint = f"unpack the zip in it, {zips[0]}" if zips else "it needs a raster, a vendor header or xRIT segments"
        raise BadInputError(f"{delivery}: holds no image that satcli can read; {hint}")
    names = [file.relative_to(root).as_posix() for file in found]
    matches = names if dataset is None else _matching(names, dataset)
    if (
        dataset
        and not matches
        and (matches := _matching([file.relative_to(root).as_posix() for file in extras], dataset))
    ):
        found = [*found, *extras]
    if len(found) == 1 and found[0].suffix.lower() in (".h5", ".hdf5", ".he5", ".hdf", ".nc"):
        return found[0], None if dataset == names[0] else dataset, True
    if not matches:
        raise BadInputError(f"{delivery}: has no dataset {dataset!r}; {suggest(dataset or '', names)}")
    if len(matches) > 1:
        raise several_datasets(delivery, matches)
    return root / matches[0], None, len(found) == 1
