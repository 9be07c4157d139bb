"""Write xRIT segments from the CGMS layout."""

import struct

import numpy as np

SEVIRI_FACTOR, HRV_FACTOR = -13642337, -40927014


def xrit_file(records, data, file_type=0):
    rest = b"".join(struct.pack(">BH", kind, len(body) + 3) + body for kind, body in records.items())
    return struct.pack(">BHBIQ", 0, 16, file_type, 16 + len(rest), 8 * len(data)) + rest + data


def packed(pixels, bits):
    return np.packbits((pixels[..., None] >> np.arange(bits - 1, -1, -1)) & 1).tobytes()


def segment(
    pixels,
    number,
    bits=8,
    navigation=(10233137, 10233137, 50, 30),
    eumetsat=False,
    compression=0,
    channel="IR1",
    first_line=None,
    data=None,
    more=None,
):
    """``data`` replaces the packed pixels, and ``more`` adds or replaces header records."""
    rows, cols = pixels.shape
    cfac, lfac, coff, loff = navigation
    if eumetsat:
        loff -= (number - 1) * rows
        name, identity = (
            f"H-000-MSG2__-{channel}-{number:06}___-2010-__",
            struct.pack(">HBHHHB", 1, 1, number, 1, 8, 0),
        )
    else:
        name, identity = (
            f"IMG_{channel}_2020_{number:03}",
            struct.pack(">BBH", number, 10, first_line or (number - 1) * rows + 1),
        )
    records = {
        1: struct.pack(">BHHB", bits, cols, rows, compression),
        2: struct.pack(">32s4i", b"GEOS(128.2)".ljust(32), cfac, lfac, coff, loff),
        4: name.encode(),
        128: identity,
    }
    return xrit_file(records | (more or {}), data or packed(pixels, bits))


def noaa_segment(pixels, number, first_row, size, factor, offsets, data=None):
    """ABI as a receiver writes it: no longer Rice-coded, but flagged so. ``offsets`` are the whole image's."""
    (rows, cols), (coff, loff) = pixels.shape, offsets
    records = {
        1: struct.pack(">BHHB", 8, cols, rows, 1),
        2: struct.pack(">32s4i", b"geos(-75.0)", factor, factor, coff, loff - first_row),
        3: b"_NAME:=toa_brightness_temperature\n_UNIT:=K\n0:=340.0\n255:=85.0\n",
        4: b"OR_ABI-L2-CMIPF-M6C13_G16_s20200010000000.lrit",
        128: struct.pack(">7H", 7, number, 0, first_row, 4, *size),
        129: b"NOAA" + struct.pack(">HHHB", 16, 13, 0, 1),
    }
    return xrit_file(records, data or packed(pixels, 8))


def _seviri_name(channel, part, time):
    return f"H-000-MSG2__-MSG2________-{channel:_<9}-{part:_<9}-{time}-__"


def write_seviri_segment(folder, pixels, number, time, loff, hrv=False, **options):
    name = _seviri_name("HRV" if hrv else "IR_108", f"{number:06}", time)
    factor, coff = (HRV_FACTOR, 5566) if hrv else (SEVIRI_FACTOR, 1856)
    more = {4: name.encode(), 128: struct.pack(">HBHHHB", 322, 12 if hrv else 9, number, 1, 24, 0)}
    more |= options.pop("more", {})
    (folder / name).write_bytes(segment(pixels, 1, 10, (factor, factor, coff, loff), True, more=more, **options))
    return folder / name


def write_seviri_prologue(folder, time, earth_model, hrv_windows=(0,) * 8):
    data, name = bytearray(425461), _seviri_name("", "PRO", time)
    data[408144] = earth_model
    struct.pack_into(">8i", data, 386947, *hrv_windows)
    (folder / name).write_bytes(xrit_file({4: name.encode()}, bytes(data), file_type=128))
