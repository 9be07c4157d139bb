"""The pixels of a segment: plain, JPEG, JPEG 2000 or EUMETSAT's wavelets."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from satcli.arrays import Pixels
from satcli.errors import BadInputError
from satcli.io.rasters.xrit.files import Record
from satcli.io.rasters.xrit.segment import Dialect, Segment

Decoder = Callable[[Segment], Pixels]

_JPEG = b"\xff\xd8\xff"
_JPEG_2000_STREAM = b"\xff\x4f\xff\x51"
_JPEG_2000_BOX = b"\x00\x00\x00\x0cjP  "
# From the start of a JPEG 2000 stream to the byte that holds its first component's depth, less one.
_JPEG_2000_DEPTH_OFFSET = 42
_WAVELET = b"\xff\x01"


def _unpack(data: bytes, segment: Segment) -> Pixels:
    bits, shape = segment.bits, (segment.rows, segment.cols)
    packed = np.frombuffer(data, np.uint8)
    if bits in (8, 16):
        return packed.view(f">u{bits // 8}").astype(f"u{bits // 8}").reshape(shape)
    # Eight pixels fill a whole number of bytes, and each spans three bytes at most.
    groups = np.pad(np.pad(packed, (0, -packed.size % bits)).reshape(-1, bits), ((0, 0), (0, 2)))
    pixels = np.empty((len(groups), 8), np.uint8 if bits < 8 else np.uint16)
    for index in range(8):
        byte, skip = divmod(index * bits, 8)
        high, middle, low = (groups[:, byte + k].astype(np.uint32) for k in range(3))
        pixels[:, index] = (high << 16 | middle << 8 | low) >> (24 - skip - bits) & (1 << bits) - 1
    return pixels.ravel()[: segment.cols * segment.rows].reshape(shape)


def read_plain(segment: Segment) -> Pixels:
    """Return pixels that are packed most significant bit first, as (rows, cols)."""
    return _unpack(segment.file.data(segment.plain_bytes), segment)


def _read_picture(segment: Segment) -> Pixels:
    from PIL import Image, UnidentifiedImageError

    data = segment.file.data(segment.file.data_bits // 8, exactly=False)
    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "JPEG2000")) as picture:
            if picture.size != (segment.cols, segment.rows) or picture.mode not in ("L", "I;16"):
                raise ValueError(f"it has {picture.width} × {picture.height} pixels of kind {picture.mode}")
            pixels = np.asarray(picture)
        if not data.startswith(_JPEG):  # Pillow stretches JPEG 2000 to 8 or 16 bits
            depth = data[data.index(_JPEG_2000_STREAM) + _JPEG_2000_DEPTH_OFFSET] + 1
            if depth > 8 * pixels.itemsize:
                raise ValueError("its values are signed or too deep")
            pixels = pixels >> (8 * pixels.itemsize - depth)
        if int(pixels.max()) >> segment.bits:
            raise ValueError(f"its values exceed the header's {segment.bits} bits")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = "only 8-bit JPEG and JPEG 2000 are read" if isinstance(error, UnidentifiedImageError) else error
        raise BadInputError(f"{segment.path}: its JPEG data is truncated, damaged or unusual ({cause})") from None
    return pixels


def _wavelet_decompressor(segment: Segment) -> Any:
    try:
        from pyPublicDecompWT import xRITDecompress
    except ImportError:
        raise BadInputError(
            f"{segment.path}: its pixels are wavelet-compressed; pip install 'satcli[wavelet]', "
            "or run EUMETSAT's xRITDecompress on it first"
        ) from None
    return xRITDecompress()


def _read_wavelets(segment: Segment) -> Pixels:
    decompressor = _wavelet_decompressor(segment)
    # The length is checked first, since the library answers a short file by printing on standard output.
    whole = segment.file.header + segment.file.data(-(-segment.file.data_bits // 8))
    try:
        decompressor.decompress(whole)
        plain = bytes(decompressor.data())
    except RuntimeError:
        plain = b""
    data = plain[int.from_bytes(plain[4:8]) :]
    if len(data) != segment.plain_bytes:
        raise BadInputError(f"{segment.path}: its wavelet data is damaged; get it again or remove it")
    return _unpack(data, segment)


def choose_decoder(segment: Segment) -> Decoder:
    """Return the function that reads a segment's pixels, or refuse the segment with the reason.

    The data decides, since receivers decompress and decrypt without always changing the header.
    """
    file = segment.file
    has_key = any(file.records.get(Record.KEY, b""))
    data = file.data(segment.plain_bytes + 1, exactly=False) if segment.is_flagged_compressed else b""
    if data.startswith((_JPEG, _JPEG_2000_STREAM, _JPEG_2000_BOX)) and len(data) != segment.plain_bytes:
        return _read_picture
    if has_key:
        raise BadInputError(f"{file.path}: its pixels are encrypted; decrypt it with your station's key first")
    if not segment.is_flagged_compressed:
        if segment.bits * segment.cols * segment.rows > file.data_bits:
            raise BadInputError(f"{file.path}: the xRIT header is damaged: the image's size does not fit its data")
        return read_plain
    if len(data) == segment.plain_bytes:
        return read_plain
    if segment.dialect is Dialect.EUMETSAT and data.startswith(_WAVELET):
        _wavelet_decompressor(segment)
        return _read_wavelets
    if len(data) < min(file.data_bits // 8, segment.plain_bytes):
        raise BadInputError(f"{file.path}: the xRIT segment is truncated or damaged; get it again or remove it")
    if file.text(Record.NOAA_PRODUCT).startswith("NOAA"):
        raise BadInputError(
            f"{file.path}: its pixels are still Rice-coded, or packets were lost; the coding can be undone only "
            "packet by packet, so use the files that a receiver such as goestools writes"
        )
    raise BadInputError(f"{file.path}: its pixels are compressed, but not as JPEG, JPEG 2000 or EUMETSAT's wavelets")
