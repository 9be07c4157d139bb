"""The public functions: the same results as the commands, checked arguments, composition, and warnings as data."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SAMPLES, columns_of, read_tif, write_tif
from test_manual import COMMANDS, EXAMPLES, run_example

import satcli as library
from satcli import NoAnswerError, UsageError

DISK = SAMPLES / "disk.tif"
SCRIPTS = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "man/python.md").read_text())
IN_PYTHON = dict(re.findall(r"(?ms)^# ([a-z-]+)\n(.*?)(?=^# |\Z)", SCRIPTS[-1]))
OF_THE_SHELL = {"sources", "dataset", "name", "allow_empty", "output", "as_json", "verbose", "threads", "jobs"}
OF_THE_SHELL |= {"scheduler", "model", "src_nodata"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_a_keyword_with_the_same_default(name):
    function = getattr(library, name.replace("-", "_"))
    keywords = inspect.signature(function).parameters
    own = OF_THE_SHELL | ({"summary", "plot", "overwrite"} if name == "assess" else set())
    assert function.__doc__
    assert name in IN_PYTHON
    for option in (option for option in COMMANDS[name].params if option.name not in own):
        if isinstance(option.default, int | float) or keywords[option.name].default in ("default", "auto"):
            assert keywords[option.name].default == option.default, option.name


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_the_example_in_python_writes_the_same_files(tmp_path, name):
    written = []
    for language, code in (EXAMPLES[name], ("python", "import satcli\n" + IN_PYTHON[name])):
        (folder := tmp_path / language).mkdir()
        run_example(folder, language, code)
        written.append({file.relative_to(folder): file.read_bytes() for file in folder.glob("out/**/*.*")})
    assert written[0].keys() == written[1].keys()
    assert [file for file in written[0] if written[0][file] != written[1][file]] == []


@pytest.mark.slow
def test_a_users_script_passes_strict_mypy_and_a_wrong_one_does_not(tmp_path):
    for index, script in enumerate(SCRIPTS):
        (tmp_path / f"good{index}.py").write_text(script)
    (tmp_path / "bad.py").write_text('import satcli\nsatcli.rectify("a.tif", resampling="lanczos").sise\n')
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", "--follow-imports=silent", "."]
    out = subprocess.run(command, cwd=tmp_path, env={"MYPYPATH": str(ROOT)}, capture_output=True, text=True).stdout
    assert re.findall(r"(?m)^(\S+):\d+: error.*\[(.*)\]$", out) == [("bad.py", "attr-defined"), ("bad.py", "arg-type")]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"resampling": "lanczos"}, "`resampling` must be one of 'nearest'"),
        ({"res": -1}, "`res` must be above 0"),
        ({"res": float("nan")}, "`res` must be a finite number"),
        ({"bounds": (1, 2, 3)}, "`bounds` needs 4 values"),
        ({"crs": "EPSG:0"}, "`crs`"),
        ({"dem_heights": "geoid"}, "give `dem` too"),
        ({"cog": "no"}, "`cog` must be True or False"),
    ],
)
def test_arguments_are_checked_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(UsageError, match=cause):
        library.rectify(DISK, tmp_path / "map.tif", **arguments)
    assert not list(tmp_path.iterdir())


def test_steps_compose_in_memory_as_they_do_through_files(satcli):
    satcli("simulate-quality", DISK, "--mtf", 0.3, "-o", "soft.tif")
    satcli("register-landmarks", "soft.tif", "-o", "placed.json")
    piped = satcli("rectify", "placed.json", "--crs", "EPSG:4326", "--res", 0.5, "-o", "piped.tif", "--json").report
    before = set(Path().iterdir())
    lazy = library.rectify(library.register_landmarks(library.simulate_quality(DISK, mtf=0.3)), crs=4326, res=0.5)
    assert np.array_equal(lazy.read().data[0], read_tif("piped.tif"))
    assert lazy.report == piped
    assert set(Path().iterdir()) == before
    library.save(lazy, "saved.tif")
    steps = json.loads(Path("saved.tif.json").read_text())["steps"]
    assert [step["step"] for step in steps][-3:] == ["simulate-quality", "register-landmarks", "rectify"]


def test_columns_in_memory_give_the_commands_answer(satcli):
    printed = satcli("locate", DISK, stdin="col,row\n500,300\n0,0\n").out
    points = library.locate(DISK, {"col": np.array([500.0, 0]), "row": [300, 0]})
    assert points["lon"] == pytest.approx(columns_of(printed, "lon")[0], abs=1e-8, nan_ok=True)
    assert "1 of 2 points have no answer" in points.warnings[0]


def test_a_warning_is_reported_and_strict_publishes_nothing(satcli):
    write_tif("small.tif", np.ones((40, 50), "u1"))
    result = satcli("init", "small.tif", "--model-from", DISK, "--json", "-o", "a.json")
    assert ["satcli: warning: " + text for text in result.report["warnings"]] == result.err.splitlines() != []
    assert satcli("init", "small.tif", "--model-from", DISK, "--strict", "-o", "b.json", status=4).out == ""
    assert satcli("locate", DISK, "--strict", stdin="col,row\n500,300\n0,0\n", status=4).out == ""
    with pytest.raises(NoAnswerError, match="`strict` refuses"):
        library.init("small.tif", "b.json", model_from=DISK, strict=True)
    assert not Path("b.json").exists()
    assert satcli("rectify", DISK, "--strict", "--json").report["warnings"] == []


def test_opencv_and_matplotlib_keep_their_hosts_settings(tmp_path):
    script = f"""
import cv2, matplotlib
cv2.setNumThreads(3)
style = dict(matplotlib.rcParams.copy())
import satcli
satcli.rectify({str(DISK)!r}, res=1e5).read()
satcli.simulate_quality(design={str(SAMPLES / "reference-camera.toml")!r}, plot="plot.svg")
print(cv2.getNumThreads(), style == dict(matplotlib.rcParams.copy()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "3 True\n"


def test_masked_numbers_and_impossible_latitudes_have_no_answer():
    model = library.open_scene(DISK).model
    hidden = np.ma.array([500, 500], mask=[False, True])
    assert np.isnan(model.locate(hidden, 300)[0]).tolist() == [False, True]
    assert np.isnan(model.locate_on(library.open_terrain(), hidden, 300)[0]).tolist() == [False, True]
    assert np.isnan(model.project(128, 30, hidden)[0]).tolist() == [False, True]
    assert np.isnan(model.project([128, -52], [10, 170])[0]).tolist() == [False, True]


def test_a_scene_never_reads_the_file_that_replaced_its_own(tmp_path):
    first = library.rectify(DISK, tmp_path / "map.tif", res=100_000)
    library.rectify(DISK, tmp_path / "map.tif", res=200_000)
    with pytest.raises(library.BadInputError, match="has been replaced"):
        first.read()


def test_a_scene_outlives_a_change_of_folder(tmp_path, monkeypatch):
    for name, value in (("here", 1), ("there", 2)):
        (tmp_path / name).mkdir()
        write_tif(tmp_path / name / "a.tif", np.full((9, 9), value, "u1"), (9, 0.1, 0, 45, 0, -0.1), crs="EPSG:4326")
    monkeypatch.chdir(tmp_path / "here")
    scene = library.open_scene("a.tif")
    lazy = library.rectify(scene)
    monkeypatch.chdir(tmp_path / "there")
    assert scene.read().mean() == lazy.read().mean() == 1
    assert library.open_scene(library.save(scene, "a.json").path).read().mean() == 1
    library.save(lazy, "b.tif")
    assert json.loads(Path("b.tif.json").read_text())["steps"][0]["inputs"] == ["../here/a.tif"]
