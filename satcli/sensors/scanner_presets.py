"""The scanning radiometers of polar weather satellites, as the keys of camera files.

AVHRR's and APT's constants are those of NOAA's KLM User's Guide. MSU-MR's are nominal, and less sure.
"""

from typing import Any

import numpy as np

_AVHRR_SAMPLES, _AVHRR_HALF_DEG, _AVHRR_SAMPLE_S = 2048, 55.37, 25e-6
APT_COLS, APT_PICTURE_COLS = 2080, 909
APT_FIRST_COL = {"noaa-apt-a": 86, "noaa-apt-b": 1126}
"""Where each channel's picture starts in a line as it is received. The rest is sync and telemetry."""
# APT evens out the ground's scale: each run of columns averages this many of AVHRR's samples.
_APT_RUNS = ((121, 121), (62, 93), (83, 166), (110, 330), (157, 628), (110, 330), (83, 166), (62, 93), (121, 121))

_AVHRR_SCAN_S = (_AVHRR_SAMPLES - 1) * _AVHRR_SAMPLE_S


def apt_camera(first_col: int, cols: int = APT_COLS) -> dict[str, Any]:
    """Return the keys for one channel of APT that starts at this column."""
    edges = np.cumsum([(0, 0), *_APT_RUNS], axis=0) - 0.5
    edges[[0, -1]] += [[0.5], [-0.5]]
    angles_deg = _AVHRR_HALF_DEG * (1 - 2 * edges[:, 1] / (_AVHRR_SAMPLES - 1))
    table = tuple(zip((edges[:, 0] + first_col).tolist(), angles_deg.round(6).tolist(), strict=True))
    return {"cols": cols, "line_period_s": 0.5, "scan_angles_deg": table, "scan_time_s": _AVHRR_SCAN_S}


SCANNERS: dict[str, dict[str, Any]] = {
    "avhrr": {
        "cols": _AVHRR_SAMPLES,
        "line_period_s": 1 / 6,
        "scan_angles_deg": ((0, _AVHRR_HALF_DEG), (_AVHRR_SAMPLES - 1, -_AVHRR_HALF_DEG)),
        "scan_time_s": _AVHRR_SCAN_S,
    },
    **{name: apt_camera(first_col) for name, first_col in APT_FIRST_COL.items()},
    # Decoders leave a lost packet black. The mirror turns once a line, and so spends 110.5 / 360 of that on the Earth.
    "msu-mr-lrpt": {
        "cols": 1568,
        "line_period_s": 1 / 6.5,
        "scan_angles_deg": ((0, 55.25), (1567, -55.25)),
        "scan_time_s": 0.047,
        "nodata": 0,
    },
}
