"""Score a surface model against another by the cases' own program, which is not part of the project."""

import re
import subprocess
import sys

from support import real


def score(surface, truth):
    """The share of all cells within 1 m, and the NMAD in metres, after a 3-D shift."""
    command = [sys.executable, real("cases/stereo/score.py"), surface, truth]
    line = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    print(f"{surface}: {line}", end="")
    return float(re.search(r"(\S+)% of all", line)[1]) / 100, float(re.search(r"NMAD (\S+)", line)[1])
