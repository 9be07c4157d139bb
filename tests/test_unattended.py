"""Batches and faults, with real processes and signals."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path
from subprocess import DEVNULL

import psutil
import pytest
from processes import ENDLESS, SLOW, SMALL, contents, copy_disks, drafts, feed, listing, run, started, wait_for
from support import SAMPLES, SATCLI

from satcli import open_scene
from satcli.scene.staging import fingerprint


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return copy_disks("abc")


def assert_paired(path):
    sidecar = json.loads(Path(f"{path}.json").read_text())
    assert sidecar["fingerprint"] == fingerprint(Path(path))
    assert open_scene(path).size == (sidecar["report"]["cols"], sidecar["report"]["rows"])


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_one_bad_scene_does_not_stop_the_rest(inbox, jobs):
    Path("b.tif").write_bytes(Path("b.tif").read_bytes()[:90_000])
    result = run("rectify", *inbox, "gone.tif", *SMALL, "-o", "out/", "--jobs", jobs)
    assert (result.returncode, sorted(result.stdout.split())) == (3, ["out/a.rectify.tif", "out/c.rectify.tif"])
    assert sorted(line.split(": ")[2] for line in result.stderr.splitlines()) == ["b.tif", "gone.tif"]
    assert len(listing()) == 4


def test_two_inputs_cannot_share_an_output(satcli, inbox):
    Path("other").mkdir()
    for file in Path().glob("a.tif*"):
        shutil.copy(file, "other")
    assert "would also be the output of a.tif" in satcli("rectify", "a.tif", "other/a.tif", *SMALL, status=2).err
    assert "name a folder" in satcli("rectify", *inbox, "-o", "one.tif", status=2).err


@pytest.mark.parametrize(
    ("command", "options", "other"), [("rectify", SMALL, ["--res", "0.6"]), ("quicklook", [], ["--no-coastline"])]
)
def test_skip_existing_redoes_only_what_changed(satcli, inbox, command, options, other):
    def skipped(*more):
        lines = satcli(command, *inbox, *options, *more, "-o", "out/", "--skip-existing", "--json").out.splitlines()
        return [json.loads(line)["report"].get("skipped", False) for line in lines]

    assert skipped() == [False] * 3
    assert skipped() == [True] * 3
    time.sleep(0.02)
    shutil.copy2(SAMPLES / "disk.tif", "a.tif")  # an older file takes its place
    next(Path("out").glob("b.*.[tp]??")).unlink()
    assert skipped() == [False, False, True]
    assert skipped(*other) == [False] * 3


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_scene_starts_as_soon_as_its_path_arrives(inbox, jobs):
    with started("rectify", *SMALL, "--jobs", jobs) as process:
        for name in "ab":
            print(f"{name}.tif", file=process.stdin, flush=True)
            assert process.stdout.readline() == f"{name}.rectify.tif\n"
        assert process.communicate() == ("", "")


@pytest.mark.parametrize("jobs", ["1", "2"])
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
@pytest.mark.slow
def test_a_signal_leaves_the_old_pair_and_a_rerun_finishes(satcli, inbox, number, jobs):
    satcli("rectify", "a.tif", *SMALL, "-o", "out/")
    before = contents()
    with started("rectify", *ENDLESS, "-o", "out/", "--jobs", jobs) as process:
        print("a.tif", file=process.stdin, flush=True)
        wait_for(drafts)
        process.send_signal(number)
        assert (process.wait(), process.stdout.read(), process.stderr.read()) == (-number, "", "")
    assert {name: Path("out", name).read_bytes() for name in listing() if name[0] != "."} == before
    assert number == signal.SIGKILL or listing() == sorted(before)
    satcli("rectify", "a.tif", "--res", 50000, "-o", "out/")
    assert listing() == sorted(before)
    assert_paired("out/a.rectify.tif")


@pytest.mark.parametrize("name", ["m.tif", "m.h5"])
@pytest.mark.parametrize("limit", [3000, 150_000])
def test_a_full_disk_exits_1_and_keeps_the_old_pair(satcli, inbox, name, limit):
    satcli("rectify", "a.tif", *SMALL, "-o", f"out/{name}")
    before = contents()
    result = run(
        "rectify",
        "a.tif",
        "-o",
        f"out/{name}",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert (result.returncode, result.stdout, contents()) == (1, "", before)
    assert result.stderr == f"satcli: error: a.tif: out/{name}: cannot be written: File too large\n"


@pytest.mark.slow
def test_a_lost_worker_loses_one_scene(inbox):
    with started("rectify", *inbox, *SLOW, "--bounds", "90,-40,170,40", "-o", "out/", "--jobs", "2") as process:
        wait_for(drafts)
        children = psutil.Process(process.pid).children()
        wait_for(lambda: [c for c in children if any(".satcli-" in f.path for f in c.open_files())])[0].kill()
        out, err = process.communicate()
    assert (process.returncode, len(out.split()), err.count("its worker died")) == (1, 2, 1)
    assert run("rectify", *inbox, *SLOW, "--bounds", "90,-40,170,40", "-o", "out/", "--skip-existing").returncode == 0
    assert len(listing()) == 6


@pytest.mark.slow
def test_racing_runs_leave_one_whole_pair(inbox):
    racers = [
        subprocess.Popen([SATCLI, "rectify", "a.tif", "--res", str(5000 + 100 * k), "-o", "out/m.tif"], stdout=DEVNULL)
        for k in range(4)
    ]
    assert [racer.wait() for racer in racers] == [0] * 4
    assert listing() == ["m.tif", "m.tif.json"]
    assert_paired("out/m.tif")


@pytest.mark.slow
def test_a_full_standard_output_ends_a_batch_whose_input_is_still_open(inbox):
    with open("/dev/full", "w") as full, started("rectify", *SMALL, "-j", "2", stdout=full) as process:
        feed(process, "a.tif")
        assert (process.wait(), process.stderr.read()) == (1, "satcli: error: No space left on device\n")


def test_a_closed_pipe_ends_quietly(inbox):
    Path("p.csv").write_text("col,row\n" + "500,500\n" * 100_000)
    with started("locate", "a.tif", "--points", "p.csv") as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (-signal.SIGPIPE, "")


@pytest.mark.slow
def test_an_empty_environment_read_only_folders_and_korean_names(inbox):
    folder = Path("받은 영상")
    folder.mkdir()
    for file in Path().glob("a.tif*"):
        shutil.copy(file, folder / file.name.replace("a", "천리안 1", 1))
    folder.chmod(0o555)
    script = f'{SATCLI} register-landmarks "{folder}/천리안 1.tif" --plot out/ -o out/'
    script += f' | {SATCLI} rectify -o "out/지도 1.h5" | {SATCLI} quicklook -o out/'
    # No one, not even root, can write in this home.
    result = subprocess.run(
        ["/bin/bash", "-o", "pipefail", "-c", script], env={"HOME": "/proc"}, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "out/천리안 1.quicklook.png\n", "")
    assert len(list(folder.iterdir())) == 2


@pytest.mark.slow
def test_the_crontab_runs_silently(inbox):
    command = (SAMPLES / "crontab").read_text().splitlines()[-1].split(maxsplit=5)[5]
    env = {"PATH": f"{Path(SATCLI).parent}:/usr/bin:/bin", "INBOX": str(SAMPLES), "MAPS": "out"}
    result = subprocess.run(["/bin/bash", "-c", command], env=env, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert "disk.rectify.tif" in listing()


def test_completion_and_version():
    env = os.environ | {"_SATCLI_COMPLETE": "bash_complete", "COMP_WORDS": "satcli rectify --dem-h", "COMP_CWORD": "2"}
    assert run(env=env).stdout == "plain,--dem-heights\n"
    assert "GDAL 3" in run("--version").stdout
