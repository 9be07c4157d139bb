"""Write xRIT segments from the CGMS layout."""

import struct

import numpy as np


def segment(
    pixels,
    number,
    bits=8,
    navigation=(10233137, 10233137, 50, 30),
    eumetsat=False,
    compression=0,
    channel="IR1",
):
    rows, cols = pixels.shape
    data = np.packbits((pixels[..., None] >> np.arange(bits - 1, -1, -1)) & 1).tobytes()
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
            struct.pack(">BBH", number, 10, (number - 1) * rows + 1),
        )
    records = {
        1: struct.pack(">BHHB", bits, cols, rows, compression),
        2: struct.pack(">32s4i", b"GEOS(128.2)".ljust(32), cfac, lfac, coff, loff),
        4: name.encode(),
        128: identity,
    }
    rest = b"".join(struct.pack(">BH", kind, len(body) + 3) + body for kind, body in records.items())
    return struct.pack(">BHBIQ", 0, 16, 0, 16 + len(rest), 8 * len(data)) + rest + data
