"""Rebuild egm96_15.npz from egm96_15.gtx, as found in Debian's proj-data package.

EGM96 is the work of NGA and NASA, and is in the public domain. Heights are rounded to centimetres
and stored north first as differences along each row, which compress to a fifth of the source.
"""

import sys

import numpy as np

from satcli.earth.geoid import GRID_FILE

if __name__ == "__main__":
    south_first_m = np.fromfile(sys.argv[1], ">f4", offset=40).reshape(721, 1440)
    height_cm = np.rint(south_first_m[::-1] * 100).astype(np.int16)
    closed_cm = np.hstack([height_cm, height_cm[:, :1]])
    np.savez_compressed(GRID_FILE, steps_cm=np.diff(closed_cm, axis=1, prepend=0).astype("<i2"))
