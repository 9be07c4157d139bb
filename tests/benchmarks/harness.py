"""Time and peak memory of whole commands, each in its own process."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("SATCLI_TEST_DATA", ROOT.parent / "shared" / "data"))
SATCLI = str(Path(sys.executable).with_name("satcli"))

# A child's peak memory starts from its parent's, so a small process stands between.
_METER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stdin=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([time.perf_counter() - start, used.ru_maxrss / 1024, used.ru_utime + used.ru_stime]))
"""


class Unavailable(Exception):
    """A peer or a data file that this benchmark needs is absent."""


@dataclass
class Cost:
    seconds: float
    megabytes: float
    """Of the largest process."""
    cpu_seconds: float = 0.0

    def __str__(self):
        return f"{self.seconds:7.2f} s {self.megabytes:6.0f} MB"


def measure(*command, repeats=3, before=None):
    """The best time and the worst memory of a few runs."""
    if not shutil.which(str(command[0])):
        raise Unavailable(f"{command[0]} is not installed")
    runs = []
    for _ in range(repeats):
        if before:
            before()
        os.sync()
        output = subprocess.run(
            [sys.executable, "-S", "-c", _METER, *map(str, command)], check=True, stdout=subprocess.PIPE
        )
        runs.append(json.loads(output.stdout))
    return Cost(min(run[0] for run in runs), max(run[1] for run in runs), min(run[2] for run in runs))


def in_turns(commands, repeats=5, before=None):
    """Each command's best time, from runs in turns, so that a slow spell of the machine falls on all alike."""
    runs = [[measure(*command, repeats=1, before=before) for command in commands.values()] for _ in range(repeats)]
    return {
        label: Cost(min(c.seconds for c in each), max(c.megabytes for c in each), min(c.cpu_seconds for c in each))
        for label, each in zip(commands, zip(*runs, strict=True), strict=True)
    }


def race(commands, repeats=5, before=None):
    """Show satcli's command, which comes first, and each peer's beside it."""
    (label, ours), *peers = in_turns(commands, repeats, before).items()
    show(label, ours)
    for label, cost in peers:
        show(label, f"{cost}   {cost.seconds / ours.seconds:.2f} × satcli's time")


def best_seconds(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def show(label, value):
    print(f"  {label:62} {value}", flush=True)


def real(relative):
    if not (DATA / relative).exists():
        raise Unavailable(f"{DATA / relative} is absent")
    return DATA / relative


def release(folder, commit):
    """The command that runs an earlier satcli from this clone's history, or None if the history lacks it."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit, "satcli"], capture_output=True)
    if archive.returncode:
        return None
    (folder / commit).mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder / commit], input=archive.stdout, check=True)
    compileall.compile_dir(folder / commit, quiet=1)
    return ["env", f"PYTHONPATH={folder / commit}", sys.executable, "-P", "-m", "satcli"]


def remover(*paths):
    return lambda: [path.unlink(missing_ok=True) for path in paths]


def large_scene(path, cols, rows, spoil=None, **profile):
    """An uncompressed uint16 scene in strips, tiled from a real one by mirroring."""
    with rasterio.open(real("pushbroom/pleiades_reunion_stereo/img_01.tif")) as source:
        tile = source.read(1)
    band = np.pad(tile, ((0, len(tile)), (0, max(cols - tile.shape[1], 0))), mode="symmetric")[:, :cols]
    with rasterio.open(path, "w", "GTiff", cols, rows, 1, dtype="uint16", **profile) as target:
        for row in range(0, rows, len(band)):
            part = band[: rows - row]
            target.write(spoil(part) if spoil else part, 1, window=((row, row + len(part)), (0, cols)))
    return path
