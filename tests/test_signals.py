"""After a signal no scene starts, and whatever was published has its path printed."""

import os
import signal

import pytest
from processes import (
    ENDLESS,
    SMALL,
    assert_paths_of_a_stopped_batch_are_printed,
    copy_disks,
    drafts,
    ending,
    feed,
    listing,
    maps,
    started,
    started_after,
    wait_for,
)
from support import SAMPLES

pytestmark = pytest.mark.slow

SIGNAL_AT_EACH_RENAME = """
import os, signal, sys
sys.addaudithook(lambda event, args: event == "os.rename" and "out/" in str(args[1]) and signal.raise_signal(15))
"""


@pytest.fixture(autouse=True)
def inbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return copy_disks("abcdefghijkl")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["to satcli", "to its workers too"])
def test_no_scene_starts_after_a_signal(inbox, number, send):
    with started("rectify", *inbox, *ENDLESS, "-o", "out/", "-j", "2") as process:
        wait_for(lambda: len(drafts()) == 2)
        send(process.pid, number)
        assert (*ending(process), listing()) == (-number, [], "", [])


def test_what_a_worker_has_published_is_printed():
    with started("rectify", "--res", "5000", "-o", "out/", "-j", "2") as process:
        assert_paths_of_a_stopped_batch_are_printed(process, signal.SIGTERM)


def test_a_busy_batch_prints_exactly_what_it_published(inbox):
    with started("rectify", *SMALL, "-o", "out/", "-j", "2") as process:
        feed(process, *inbox)
        wait_for(maps)
        process.terminate()
        assert ending(process) == (-signal.SIGTERM, maps(), "")
    assert len(listing()) == 2 * len(maps())


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        (["rectify", "a.tif", "b.tif", *SMALL], ["out/a.rectify.tif"]),
        (["destripe", "a.tif", "b.tif", "--plot", "out/"], ["out/a.destripe.tif"]),
        (["simulate-quality", "--design", f"{SAMPLES}/rehearsal.toml"], ["out/rehearsal.simulate-quality.json"]),
    ],
)
def test_a_signal_waits_for_an_output_that_is_being_published(command, printed):
    with started_after(SIGNAL_AT_EACH_RENAME, *command, "-o", "out/") as process:
        assert ending(process) == (-signal.SIGTERM, printed, "")
    assert {name[0] for name in listing()} == {printed[0][4]}


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_signal_ends_the_wait_for_standard_input(jobs):
    with started("rectify", *SMALL, "-o", "out/", "-j", jobs) as process:
        feed(process, "a.tif")
        assert process.stdout.readline() == "out/a.rectify.tif\n"
        process.terminate()
        assert ending(process) == (-signal.SIGTERM, [], "")


def test_a_worker_that_hangs_delays_the_end_only_for_the_grace():
    short_grace = "from satcli.cli import signals; signals.GRACE_S = 1"
    with started_after(short_grace, "rectify", "a.tif", "b.tif", *ENDLESS, "-o", "out/", "-j", "2") as process:
        wait_for(lambda: len(drafts()) == 2)
        os.killpg(process.pid, signal.SIGSTOP)
        process.terminate()
        process.send_signal(signal.SIGCONT)
        assert (*ending(process), maps()) == (-signal.SIGTERM, [], "", [])
