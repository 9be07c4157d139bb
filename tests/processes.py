"""Start satcli as a real process, and watch the folder `out` that it writes to."""

import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE

from support import SAMPLES, SATCLI

SMALL = ["--crs", "EPSG:4326", "--res", "0.5"]
SLOW = ["--crs", "EPSG:4326", "--res", "0.0125"]
# For a scene that must still be running when the test acts. It is always stopped.
ENDLESS = ["--crs", "EPSG:4326", "--res", "0.01"]
# Only a failing test waits so long.
TIMEOUT_S = 120


def copy_disks(names):
    for name in names:
        for suffix in (".tif", ".tif.json"):
            shutil.copy(SAMPLES / f"disk{suffix}", name + suffix)
    return [f"{name}.tif" for name in names]


def run(*args, **options):
    return subprocess.run([SATCLI, *map(str, args)], capture_output=True, text=True, timeout=TIMEOUT_S, **options)


@contextmanager
def started(*args, program=SATCLI, stdout=PIPE, stderr=PIPE):
    # A shell's background jobs ignore SIGINT, and children would inherit that.
    process = subprocess.Popen(
        [program, *args],
        stdin=PIPE,
        stdout=stdout,
        stderr=stderr,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def started_after(code, *args):
    """Start satcli in a Python that has first run this code."""
    return started("-c", f"{code}\nfrom satcli.cli.main import main\nmain()", *args, program=sys.executable)


def feed(process, *paths):
    print(*paths, sep="\n", file=process.stdin, flush=True)


def ending(process):
    """The status, the sorted paths and the errors of a process that ends while its standard input stays open."""
    return process.wait(TIMEOUT_S), sorted(process.stdout.read().split()), process.stderr.read()


def wait_for(condition):
    deadline = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def drafts():
    try:
        return [file for folder in Path().glob("out/.satcli-*") for file in folder.glob("*.tif")]
    except FileNotFoundError:  # a folder went while it was being listed
        return []


def maps():
    return sorted(map(str, Path().glob("out/*.tif")))


def listing():
    return sorted(path.name for path in Path("out").iterdir())


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def assert_paths_of_a_stopped_batch_are_printed(process, number):
    """Let scene a be published while satcli itself is frozen, so that the signal comes before its path is printed."""
    feed(process, "a.tif")
    wait_for(lambda: drafts() or maps())
    process.send_signal(signal.SIGSTOP)
    wait_for(maps)
    feed(process, "b.tif", "c.tif")
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    assert ending(process) == (-number, ["out/a.rectify.tif"], "")
    assert listing() == ["a.rectify.tif", "a.rectify.tif.json"]
