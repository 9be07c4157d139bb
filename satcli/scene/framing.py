"""Which part of a model's image are these pixels? They may be all of it, a tile, a crop or a browse picture."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from satcli.arrays import Floats
from satcli.errors import BadInputError, SatcliError
from satcli.io.rasters.formats import open_raster
from satcli.io.rasters.raster import Raster
from satcli.io.vendors.product import Product, file_beside
from satcli.notices import argument
from satcli.sensors.crop import Crop
from satcli.sensors.rpc import Rpc

# An RPC's offsets and scales tell its image's edges: most vendors' to a pixel, but some only to 8 % of the size.
_EXACT_PX = 2.0
_ROUGH_SHARE = 0.15
_PICTURE_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "WEBP")


@dataclass(frozen=True)
class Framing:
    """The part that the pixels are taken to be, and why that may be wrong."""

    crop: Crop | None = None
    doubt: str | None = None


def marked_crop(raster: Raster) -> Crop | None:
    """Return the part that Orfeo ToolBox marks by a geotransform in the full scene's pixels, with no CRS."""
    if raster.info.crs or not raster.info.geotransform:
        return None
    first_col, col_step, col_by_row, first_row, row_by_col, row_step = raster.info.geotransform
    is_in_pixels = col_step > 0 and row_step > 0 and not (col_by_row or row_by_col)
    return Crop(first_col, first_row, col_step, row_step) if is_in_pixels else None


def extent_px(rpc: Rpc) -> Floats:
    """Return the outer edges of the image that an RPC was made for, as [[left, top], [right, bottom]]."""
    centre, half = np.array([rpc.col_centre_px, rpc.row_centre_px]), np.abs([rpc.col_scale_px, rpc.row_scale_px])
    return np.array([centre - half + 0.5, centre + half + 0.5])


def _edges_px(crop: Crop, size: tuple[int, int]) -> Floats:
    first = np.array([crop.first_col, crop.first_row])
    return np.array([first, first + np.multiply(size, [crop.col_step, crop.row_step])])


def _lies_within(edges: Floats, extent: Floats) -> bool:
    slack = _ROUGH_SHARE * (extent[1] - extent[0])
    return bool((edges[0] >= extent[0] - slack).all() and (edges[1] <= extent[1] + slack).all())


def fills(size: tuple[int, int], extent: Floats, share: float = 0.0) -> bool:
    """Tell whether an image reaches just to these edges, to a pixel or two and that share of their span."""
    return bool((np.abs(_edges_px(Crop(), size) - extent) <= _EXACT_PX + share * (extent[1] - extent[0])).all())


def _way_out(raster: Raster, source: Path) -> str:
    flags = f"{argument('origin')} and {argument('reduction')}"
    donor = "" if source == raster.path else f" --model-from {source}"
    return f"say which part it is with {flags} of satcli init {raster.path}{donor}"


def _full_size_beside(raster: Raster) -> tuple[int, int] | None:
    """The size of the image that a browse picture of the same stem shows."""
    for suffix in (".tif", ".tiff", ".jp2", ".ntf"):
        if (file := file_beside(raster.path, raster.path.stem + suffix)) and file != raster.path:
            with suppress(SatcliError):
                return open_raster(file).info.size
    return None


def _of_another_size(raster: Raster, full_size: Floats, source: Path) -> Framing:
    """A picture of the same shape is a reduced copy. Of any other image, nothing tells where it was cut."""
    cols, rows = raster.info.size
    finding = (
        f"{raster.path}: has {cols} × {rows} pixels, but {source.name} describes "
        f"about {full_size[0]:.0f} × {full_size[1]:.0f}"
    )
    beside = _full_size_beside(raster)
    is_browse = beside is not None and fills(beside, np.array([(0, 0), full_size]), _ROUGH_SHARE)
    col_step, row_step = np.divide(beside if beside and is_browse else full_size, raster.info.size).tolist()
    is_same_shape = min(col_step, row_step) > max(1, (1 - _ROUGH_SHARE) * max(col_step, row_step))
    if is_same_shape and (is_browse or raster.info.format in _PICTURE_FORMATS):
        taken = f"a copy reduced {col_step:.3g} times"
        return Framing(
            Crop(0, 0, col_step, row_step), f"{finding}, so it is taken for {taken}; {_way_out(raster, source)}"
        )
    return Framing(None, f"{finding}, and is taken to start at its first pixel; {_way_out(raster, source)}")


def _marked_or_own(raster: Raster, rpc: Rpc, mark: Crop, source: Path, is_embedded: bool) -> Framing:
    """GDAL shifts an RPC along with a crop and keeps the mark, whereas Orfeo ToolBox only marks."""
    size, extent = raster.info.size, extent_px(rpc)
    marked, own = _edges_px(mark, size), _edges_px(Crop(), size)
    steps = np.array([mark.col_step, mark.row_step])
    starts_px = np.abs(extent[0]).max(), np.abs(extent[0] + marked[0] / steps).max()
    for is_marked, is_own in (
        (False, fills(size, extent)),
        (_lies_within(marked, extent), _lies_within(own, extent)),
        (starts_px[0] <= _EXACT_PX, starts_px[1] <= _EXACT_PX),
        (bool(np.abs(marked - extent).max() <= _EXACT_PX + steps.max()), False),
    ):
        if is_marked != is_own:
            return Framing(mark if is_marked else None)
    is_marked = starts_px[0] < starts_px[1] or (starts_px[0] == starts_px[1] and not is_embedded)
    return Framing(
        mark if is_marked else None,
        f"{raster.path}: its geotransform marks it as a part from column {mark.first_col:g} and row {mark.first_row:g}, "
        f"and the RPC in {source.name} may or may not allow for that; it is taken "
        f"{'not ' * bool(is_marked)}to; {_way_out(raster, source)}",
    )


def _chip(raster: Raster, source: Path) -> Framing | None:
    """NITF's ICHIPB and ENVI's RPC offsets pair a chip's corners with the full image's, whose RPC it keeps."""
    try:
        own, full = (
            np.array(
                [[float(raster.info.tags[f"ICHIP_{of}_{axis}_{at}"]) for axis in ("COL", "ROW")] for at in (11, 22, 12)]
            )
            for of in ("OP", "FI")
        )
        with np.errstate(all="ignore"):
            steps = (full[1] - full[0]) / (own[1] - own[0])
        crop = Crop(*(full[0] - own[0] * steps).tolist(), *steps.tolist())
    except (KeyError, ValueError):
        return None
    if np.abs(own[1] + 0.5 - raster.info.size).max() < 1 and abs(full[2, 1] - full[0, 1]) < 0.5:
        return Framing(crop)
    doubt = (
        f"{raster.path}: is a chip of its RPC's image that was turned, cut or reduced since; {_way_out(raster, source)}"
    )
    return Framing(crop, None if crop == Crop() else doubt)


def frame_rpc(raster: Raster, rpc: Rpc, source: Path, is_embedded: bool) -> Framing:
    """Relate pixels to an RPC that may have been rewritten for them. GDAL keeps an embedded one true to its raster."""
    if mark := marked_crop(raster):
        return _marked_or_own(raster, rpc, mark, source, is_embedded)
    size, extent = raster.info.size, extent_px(rpc)
    span = extent[1] - extent[0]
    if not fills(size, extent) and (chip := _chip(raster, source)):
        return chip
    if is_embedded:  # a crop may run over the edge, but is seldom larger than the whole
        is_sound = (np.array(size) < 1.5 * span).any()
    else:
        is_shifted = (extent[0] < -_ROUGH_SHARE * span).any() and _lies_within(_edges_px(Crop(), size), extent)
        is_sound = is_shifted or fills(size, extent, _ROUGH_SHARE)
    return Framing() if is_sound else _of_another_size(raster, span, source)


def frame_product(raster: Raster, product: Product) -> Framing:
    """Relate pixels to the image that a header describes."""
    size = raster.info.size
    if product.follows_crops and product.rpc:
        return frame_rpc(raster, product.rpc, product.path, is_embedded=False)
    if len(product.tiles) > 1 and (tile := product.tile_named(raster.path)):
        crop, expected = Crop(tile.col, tile.row), product.tile_size(tile)
        if expected is None or (np.array(size) >= expected).all():  # tiles may overlap
            return Framing(crop)
        return Framing(crop, _of_another_size(raster, np.array(expected, float), product.path).doubt)
    if size == product.size:
        return Framing()
    if mark := marked_crop(raster):
        return Framing(mark)
    if not product.size and re.search(r"_R(?!0*1C0*1$)\d+C\d+$", raster.path.stem, re.IGNORECASE):
        raise BadInputError(
            f"{raster.path}: is a tile, and {product.path.name} describes the whole image; put the product's "
            "DIM_ header beside it, which says where the tile starts"
        )
    if product.size:
        return _of_another_size(raster, np.array(product.size, float), product.path)
    return frame_rpc(raster, product.rpc, product.path, is_embedded=False) if product.rpc else Framing()
