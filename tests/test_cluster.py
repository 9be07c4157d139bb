"""--scheduler, with a real Dask scheduler and workers that each test starts on 127.0.0.1."""

import json
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path
from subprocess import DEVNULL

import pytest
from processes import (
    ENDLESS,
    SLOW,
    SMALL,
    TIMEOUT_S,
    assert_paths_of_a_stopped_batch_are_printed,
    contents,
    copy_disks,
    drafts,
    ending,
    feed,
    listing,
    maps,
    run,
    started,
    started_after,
    wait_for,
)
from support import SAMPLES, SATCLI

pytestmark = pytest.mark.slow

DASK = str(Path(SATCLI).with_name("dask"))
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "s.json"]
# Each minute becomes three seconds only when a test says so, which a slow start therefore cannot use up.
HURRIED_BY_A_SIGNAL = f"""
import signal
from satcli.cli import cluster
cluster.NO_WORKER_S = cluster.NO_ANSWER_S = {TIMEOUT_S}
signal.signal(signal.SIGUSR1, lambda *_: setattr(cluster, "NO_WORKER_S", 3))
signal.signal(signal.SIGUSR2, lambda *_: setattr(cluster, "NO_ANSWER_S", 3))
"""
HURRY_FOR_A_WORKER, HURRY_FOR_AN_ANSWER = signal.SIGUSR1, signal.SIGUSR2


class Dask:
    def __init__(self, stack):
        self._stack = stack
        self.scheduler = self._start("scheduler", "--port", "0")
        record = Path("s.json")
        wait_for(lambda: record.exists() and record.read_text().endswith("}"))
        self.address = json.loads(record.read_text())["address"]

    def _start(self, *args):
        return self._stack.enter_context(started(*args, *LOCAL, program=DASK, stdout=DEVNULL, stderr=DEVNULL))

    def worker(self):
        return self._start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", str(Path.cwd()))

    def rectify(self, *args):
        command = ["rectify", *args, "-o", "out/", "--scheduler", self.address]
        return self._stack.enter_context(started_after(HURRIED_BY_A_SIGNAL, *command))


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return copy_disks("abc")


@pytest.fixture
def dask(inbox):
    with ExitStack() as stack:
        yield Dask(stack)


def waiting_for_a_worker(dask):
    process = dask.rectify("a.tif", "gone.tif")
    assert "gone.tif" in process.stderr.readline()  # which is looked at only once a has been handed in
    return process


def assert_fails_with(process, cause):
    status, paths, errors = ending(process)
    assert (status, paths, len(errors.splitlines())) == (1, [], 1), errors
    assert cause in errors


def test_a_cluster_and_local_jobs_write_the_same_files(dask, inbox):
    doomed = dask.worker()
    options = [*inbox, *SLOW, "--bounds", "100,-30,160,30"]
    process = dask.rectify(*options)
    wait_for(drafts)
    doomed.kill()
    dask.worker()
    assert ending(process) == (0, [f"out/{name}.rectify.tif" for name in "abc"], "")
    assert "no such file" in run("rectify", "gone.tif", "--scheduler", dask.address).stderr
    on_cluster = contents()
    for jobs in (1, 2):
        shutil.rmtree("out")
        assert run("rectify", *options, "-o", "out/", "--jobs", jobs).returncode == 0
        assert contents() == on_cluster


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_lost_scheduler_ends_the_run_and_its_scenes(dask, inbox, number):
    worker = dask.worker()
    process = dask.rectify(*inbox, *ENDLESS)
    wait_for(drafts)
    dask.scheduler.send_signal(number)
    assert_fails_with(process, f"{dask.address}: the scheduler was lost")
    wait_for(lambda: worker.poll() is not None or not drafts())
    assert [name for name in listing() if name[0] != "."] == []


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "silent"])
def test_a_lost_scheduler_ends_the_wait_for_standard_input(dask, number):
    dask.worker()
    process = dask.rectify(*SMALL)
    feed(process, "a.tif")
    assert process.stdout.readline() == "out/a.rectify.tif\n"
    dask.scheduler.send_signal(number)
    if number == signal.SIGSTOP:
        process.send_signal(HURRY_FOR_AN_ANSWER)
    assert_fails_with(process, "the scheduler was lost")


def test_losing_the_only_worker_ends_the_run(dask, inbox):
    worker = dask.worker()
    process = dask.rectify(*inbox, *ENDLESS)
    wait_for(drafts)
    worker.kill()
    process.send_signal(HURRY_FOR_A_WORKER)
    assert_fails_with(process, "has had no worker for 3 s")


def test_a_scene_that_kills_workers_fails_alone(inbox, monkeypatch):
    from distributed import Client

    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with ExitStack() as stack:
        dask = Dask(stack)
        worker = dask.worker()
        process = dask.rectify(*SMALL)
        feed(process, "a.tif")
        assert process.stdout.readline() == "out/a.rectify.tif\n"
        worker.send_signal(signal.SIGSTOP)
        feed(process, "b.tif")
        with Client(dask.address, set_as_default=False) as client:
            wait_for(lambda: any(client.processing().values()))
        worker.kill()
        assert "b.tif: its worker died" in process.stderr.readline()
        dask.worker()
        feed(process, "c.tif")
        process.stdin.close()
        assert ending(process) == (1, ["out/c.rectify.tif"], "")


def test_a_scheduler_that_never_gets_a_worker_ends_the_run(dask):
    process = waiting_for_a_worker(dask)
    process.send_signal(HURRY_FOR_A_WORKER)
    assert_fails_with(process, "has had no worker for 3 s")


def test_a_late_worker_is_used(dask):
    first = dask.worker()
    process = dask.rectify(*SMALL)
    feed(process, "a.tif")
    assert process.stdout.readline() == "out/a.rectify.tif\n"
    first.send_signal(signal.SIGSTOP)  # it keeps one scene, so only a second worker can finish anything
    feed(process, "b.tif", "c.tif")
    process.stdin.close()
    dask.worker()
    wait_for(lambda: len(maps()) > 1)
    first.send_signal(signal.SIGCONT)
    assert ending(process) == (0, ["out/b.rectify.tif", "out/c.rectify.tif"], "")


def test_signals_cancel_the_scenes_and_leave_the_worker_fit_for_more(dask, inbox):
    dask.worker()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGKILL):
        process = dask.rectify(*inbox, *ENDLESS)
        wait_for(drafts)
        process.send_signal(number)
        assert ending(process) == (-number, [], "")
        assert number == signal.SIGKILL or listing() == []
    wait_for(lambda: listing() == [])
    assert_paths_of_a_stopped_batch_are_printed(dask.rectify("--res", "5000"), signal.SIGTERM)


def test_a_signal_ends_the_wait_for_a_worker(dask):
    process = waiting_for_a_worker(dask)
    process.terminate()
    assert ending(process) == (-signal.SIGTERM, [], "")


def test_the_tiles_of_a_surface_give_the_same_file_there(dask):
    dask.worker()
    command = "stereo", SAMPLES / "fore.tif", SAMPLES / "aft.tif", "--res", 0.3
    assert run(*command, "-o", "here.tif").returncode == 0
    assert run(*command, "-o", "there.tif", "--scheduler", dask.address).returncode == 0
    assert Path("here.tif").read_bytes() == Path("there.tif").read_bytes()
