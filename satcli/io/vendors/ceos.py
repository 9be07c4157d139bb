"""SPOT 1 to 4 in CNES's CEOS format: LEAD_nn.DAT and IMAG_nn.DAT. Never tried on a real file."""

from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Pixels
from satcli.earth.time import SECOND_NS, from_1950
from satcli.io.registry import Candidate
from satcli.io.text import first_bytes
from satcli.io.vendors.product import HeaderReader, Product, file_beside, tiles_named
from satcli.io.vendors.spot import spot_camera, spot_telemetry
from satcli.orbit.ephemeris import Ephemeris
from satcli.sensors.telemetry import integrate_rates

RECORD_BYTES = 3960
# TIFF, PNG, HDF and JPEG files, whose ninth to twelfth bytes may happen to be that length.
_RASTER_SIGNATURES = (b"II", b"MM", b"\x89", b"\xff", b"\x0e")


def _is_leader(file: Candidate) -> bool:
    first_record_bytes = int.from_bytes(file.head[8:12])
    is_imagery = leader_of(file.path) is not None
    return first_record_bytes == RECORD_BYTES and not file.head.startswith(_RASTER_SIGNATURES) and not is_imagery


def leader_of(imagery: Path) -> Path | None:
    """Return the LEAD_nn.DAT that lies beside an IMAG_nn.DAT, or None for any other file."""
    if not imagery.name.upper().startswith("IMAG_"):
        return None
    return file_beside(imagery, "LEAD" + imagery.name[4:])


class Record:
    """One record of a leader. Records, and the first and last bytes of a field, are counted from 1."""

    def __init__(self, leader: bytes, number: int) -> None:
        if len(leader) < 3 * RECORD_BYTES:
            raise ValueError("the CEOS leader is truncated")
        self._number = number
        self._text = bytes(byte & 0x7F for byte in leader[(number - 1) * RECORD_BYTES : number * RECORD_BYTES]).decode()

    def text(self, first: int, last: int) -> str:
        """Return a field without its padding."""
        return self._text[first - 1 : last].strip(" \0")

    def number(self, first: int, last: int) -> float:
        """Return a field as a finite number, or raise a ValueError that names its bytes."""
        try:
            if np.isfinite(value := float(self.text(first, last).replace(" ", ""))):
                return value
        except ValueError:
            pass
        raise ValueError(f"bytes {first} to {last} of record {self._number} should be a number")

    def angle_rad(self, first: int, last: int) -> float:
        """Return in radians a field that holds a sign or hemisphere, then degrees, minutes and seconds."""
        first = last + 1 - len(self._text[first - 1 : last].lstrip())
        degrees = (
            self.number(first + 1, first + 3)
            + self.number(first + 4, first + 5) / 60
            + self.number(first + 6, last) / 3600
        )
        return float(np.radians(-degrees if self.text(first, first) in tuple("SWL-") else degrees))

    def time_ns(self, first: int, last: int) -> int:
        """Return as nanoseconds since 1970 a field that holds five digits of days since 1950, then seconds."""
        return from_1950(int(self.number(first, first + 4)), self.number(first + 5, last))

    def table(self, first: int, size: int, count: int, widths: tuple[int, ...]) -> Floats:
        """Return ``count`` entries of ``size`` bytes as (fields, n), without the empty ones.

        ``widths`` gives the bytes of each field of an entry.
        """
        starts = [at for at in range(first, first + size * count, size) if self.text(at, at + size - 1).strip("0+-. ")]
        edges = np.cumsum([0, *widths]).tolist()
        rows = [[self.number(at + edges[k], at + edges[k + 1] - 1) for k in range(len(widths))] for at in starts]
        if not rows:
            raise ValueError(f"the table at byte {first} of record {self._number} is empty")
        return np.array(rows).T


def dimensions(header: Record) -> tuple[int, int, int]:
    """Return the image's columns, rows and bands from a leader's second record."""
    return int(header.number(997, 1012)), int(header.number(1013, 1028)), int(header.number(1045, 1060))


def read_leader(path: Path) -> Product:
    """Return the product that a LEAD_nn.DAT describes. Only levels 0 and 1A have telemetry."""
    data = first_bytes(path, 3 * RECORD_BYTES)
    header = Record(data, 2)
    motion = Record(data, 3)
    cols, rows, _ = dimensions(header)
    identifier = header.text(37, 52) or None
    image = tiles_named(path, [("IMAG" + path.name[4:], 0, 0)])
    if (level := header.text(1317, 1332)) not in ("1A", "0", ""):
        return Product(
            None, None, (cols, rows), identifier, image, f"it is level {level}, so its pixels are resampled; use 1A"
        )

    *state_km, day, seconds = motion.table(21, 100, 9, (12,) * 6 + (5, 23))
    times_ns = np.array([from_1950(int(d), s) for d, s in zip(day, seconds, strict=True)])
    ephemeris = Ephemeris(times_ns, 1000 * np.array(state_km[:3]), 1000 * np.array(state_km[3:]))
    period_s = motion.number(947, 958) / 1000
    centre_ns = motion.time_ns(965, 994)
    centre_line = header.number(117, 132)

    def attitudes(table: Floats) -> tuple[Pixels, Floats]:
        line, yaw, roll, pitch = table
        at_ns = centre_ns + np.rint((line - centre_line) * period_s * SECOND_NS).astype(np.int64)
        return at_ns, np.radians(1e-6 * np.stack([roll, pitch, yaw]))

    start_ns, start = attitudes(motion.table(3001, 32, 2, (8,) * 4))
    attitude = integrate_rates(*attitudes(motion.table(1001, 20, 73, (4, 5, 5, 5))), start_ns[0], start[:, 0])
    first, size = (3065, 12) if motion.text(3065, 3112).strip("0+-. ") else (2461, 8)
    psi = np.array([motion.angle_rad(first + k * size, first + (k + 1) * size - 1) for k in range(4)])
    camera = spot_camera(cols, np.array([0.0, cols - 1]), psi[:2], psi[2:])
    telemetry = spot_telemetry(ephemeris, attitude, "rates", camera, rows, (centre_line - 1, centre_ns), period_s)
    return Product(telemetry, None, (cols, rows), identifier, image)


READER = HeaderReader(
    name="SPOT CEOS leader",
    recognises=_is_leader,
    open=lambda file: read_leader(file.path),
    beside=lambda image: [leader_of(image)],
    heads_delivery=lambda file: file.path.name.upper().startswith("LEAD_") and _is_leader(file),
    priority=-10,
)
