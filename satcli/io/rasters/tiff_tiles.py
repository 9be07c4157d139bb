"""Fill in the tiles of a GeoTIFF that GDAL has described and left empty.

GDAL passes every pixel through its block cache on one thread. Here the threads pack whole tiles, which go straight to
the file. It takes a little-endian TIFF or BigTIFF with interleaved pixels, plain or deflated with the usual predictor.
"""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
from isal import isal_zlib

from satcli.arrays import Pixels, Window
from satcli.io.rasters.raster import RasterInfo
from satcli.runtime import streamed_map

TILE_PX = 256
_TILE_OFFSETS, _TILE_BYTE_COUNTS = 324, 325
_WHOLE_NUMBERS = {3: "<u2", 4: "<u4", 16: "<u8"}
# ISA-L's own scale. This is about as small as zlib's level 1, and over three times as fast.
_LEVEL = 2


def _table(file: IO[bytes], wanted: int) -> tuple[int, str]:
    """Where the first directory keeps a tag's numbers, and their type."""
    file.seek(0)
    head = file.read(16)
    is_big = head[2] == 43
    entry = struct.Struct("<HHQQ" if is_big else "<HHII")
    file.seek(int.from_bytes(head[8:] if is_big else head[4:8], "little"))
    for _ in range(int.from_bytes(file.read(8 if is_big else 2), "little")):
        tag, kind, count, place = entry.unpack(file.read(entry.size))
        if tag == wanted:
            room = 8 if is_big else 4
            is_inline = count * np.dtype(_WHOLE_NUMBERS[kind]).itemsize <= room
            return file.tell() - room if is_inline else place, _WHOLE_NUMBERS[kind]
    raise OSError("GDAL wrote no table of tiles")


def _whole_tiles(info: RasterInfo, blocks: Iterable[tuple[Window, Pixels]]) -> Iterator[tuple[Window, Pixels]]:
    """Pass on blocks that consist of whole tiles, and gather the parts of any other into those."""
    parts: dict[Window, tuple[Pixels, int]] = {}
    for window, pixels in blocks:
        left, top = window.col // TILE_PX * TILE_PX, window.row // TILE_PX * TILE_PX
        across, down = (-(-side // TILE_PX) * TILE_PX for side in np.add(window[:2], window[2:]) - (left, top))
        covering = Window(left, top, int(across), int(down)).overlap(info.window)
        if covering == window:
            yield window, pixels
            continue
        for tile in covering.tiles(TILE_PX, TILE_PX):
            shape, shared = (len(info.bands), tile.height, tile.width), tile.overlap(window)
            held, area = parts.pop(tile, None) or (np.full(shape, info.nodata or 0, info.dtype), 0)
            held[:, *shared.within(tile)] = pixels[:, *shared.within(window)]
            if area + shared.area < tile.area:
                parts[tile] = held, area + shared.area
            else:
                yield tile, held
    yield from ((tile, held) for tile, (held, _) in parts.items())


def _as_tiles(pixels: Pixels, info: RasterInfo) -> Pixels:
    """(tiles, rows, cols, bands) in one piece of memory, padded to whole tiles."""
    bands, (below, right) = len(pixels), -np.array(pixels.shape[1:]) % TILE_PX
    if below or right:
        pixels = np.pad(pixels, ((0, 0), (0, below), (0, right)), constant_values=info.nodata or 0)
    down, across = np.array(pixels.shape[1:]) // TILE_PX
    if 1 < bands <= 4 and pixels.itemsize < 8:  # NumPy interleaves several times more slowly
        import cv2

        bits = np.ascontiguousarray(pixels).view({1: "u1", 2: "u2", 4: "i4"}[pixels.itemsize])
        tiles = np.empty((down * across, TILE_PX, TILE_PX, bands), bits.dtype)
        for tile, place in zip(tiles, Window(0, 0, *pixels.shape[:0:-1]).tiles(TILE_PX, TILE_PX), strict=True):
            cv2.merge(list(bits[:, *place.slices]), dst=tile)
        return tiles.view(pixels.dtype)
    by_tile = pixels.reshape(bands, down, TILE_PX, across, TILE_PX).transpose(1, 3, 2, 4, 0)
    return np.ascontiguousarray(by_tile).reshape(-1, TILE_PX, TILE_PX, bands)


def _deflated(tile: Pixels) -> bytes:
    """Each value less its left neighbour. Floats are first parted into planes of bytes, the highest first."""
    bands = tile.shape[2]
    rows = tile.reshape(TILE_PX, -1)
    if tile.dtype.kind == "f":
        rows = (
            rows.view(np.uint8).reshape(TILE_PX, -1, tile.itemsize)[:, :, ::-1].transpose(0, 2, 1).reshape(TILE_PX, -1)
        )
    differences = np.empty_like(rows)
    np.subtract(rows.ravel()[bands:], rows.ravel()[:-bands], out=differences.ravel()[bands:])
    differences[:, :bands] = rows[:, :bands]
    return isal_zlib.compress(differences.data, _LEVEL)


def fill_tiles(path: Path, info: RasterInfo, blocks: Iterable[tuple[Window, Pixels]], deflates: bool) -> None:
    """Append the blocks to the file as its tiles. Those that no block covers hold no data."""
    across, down = (-(-side // TILE_PX) for side in info.size)
    offsets, sizes = np.zeros((2, across * down), np.int64)

    def pack(block: tuple[Window, Pixels]) -> tuple[list[int], list[int], bytes | memoryview]:
        window, pixels = block
        indices = [tile.row // TILE_PX * across + tile.col // TILE_PX for tile in window.tiles(TILE_PX, TILE_PX)]
        tiles = _as_tiles(pixels.astype(info.dtype, copy=False), info)
        if not deflates:
            return indices, [tiles[0].nbytes] * len(tiles), tiles.data
        parts = [_deflated(tile) for tile in tiles]
        return indices, list(map(len, parts)), b"".join(parts)

    with path.open("r+b") as file:

        def append(indices: list[int], lengths: list[int], data: bytes | memoryview) -> None:
            offsets[indices], sizes[indices] = file.seek(0, 2) + np.cumsum(lengths) - lengths, lengths
            file.write(data)

        whole = _whole_tiles(info, blocks)
        for packed in streamed_map(pack, whole) if deflates else map(pack, whole):
            append(*packed)
        empty = pack((Window(0, 0, 1, 1), np.full((len(info.bands), 1, 1), info.nodata or 0, info.dtype)))
        for index in np.flatnonzero(sizes == 0).tolist():
            append([index], *empty[1:])
        for tag, numbers in ((_TILE_OFFSETS, offsets), (_TILE_BYTE_COUNTS, sizes)):
            place, kind = _table(file, tag)
            if numbers.max() > np.iinfo(kind).max:
                raise OSError("it is too large for a classic TIFF; give the creation option BIGTIFF=YES")
            file.seek(place)
            file.write(numbers.astype(kind).tobytes())
