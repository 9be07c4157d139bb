"""The examples in the README, the manual and each command's help all run; and stored files still open."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from support import ROOT, SAMPLES, SATCLI, read_tif

from satcli import open_scene
from satcli.cli.main import cli

STORED = ROOT / "tests/stored/v1"
CONTEXT = click.Context(cli)
COMMANDS = {name: cli.get_command(CONTEXT, name) for name in cli.list_commands(CONTEXT)}
EXAMPLES = {
    name: ("sh", c.help.split("Example:")[1].split("\n\n")[0]) for name, c in (COMMANDS | {"satcli": cli}).items()
}
for page in (ROOT / "README.md", *sorted(ROOT.glob("man/*.md"))):
    for index, block in enumerate(re.findall(r"(?s)```(sh|python)\n(.*?)```", page.read_text())):
        EXAMPLES[f"{page.stem}-{index}"] = block


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs_silently(tmp_path, name):
    language, code = EXAMPLES[name]
    if "| jq" in code and subprocess.run(["which", "jq"], capture_output=True).returncode:
        pytest.skip("jq is not installed")
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    command = [sys.executable, "-c"] if language == "python" else ["bash", "-euo", "pipefail", "-c"]
    env = {"PATH": f"{Path(SATCLI).parent}:{os.environ['PATH']}", "HOME": os.environ.get("HOME", "/")}
    result = subprocess.run(
        [*command, code], cwd=tmp_path, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert re.findall("satcli: .*", result.stderr) == re.findall("satcli: .*blunders.*G07", result.stderr)


def test_an_option_has_one_kind_of_value_everywhere():
    kinds = {}
    for command in COMMANDS.values():
        for option in (param for param in command.params if isinstance(param, click.Option)):
            assert option.help
            kinds.setdefault(option.opts[-1], set()).add((option.is_flag, option.nargs, option.multiple))
    assert [flag for flag, found in kinds.items() if len(found) > 1] == []


@pytest.mark.parametrize(("name", "expected"), json.loads((STORED / "expected.json").read_text()).items())
def test_stored_scenes_open_as_they_did(name, expected):
    assert open_scene(STORED / name).model.locate(300, 200, 100) == pytest.approx(expected, abs=1e-9)


def test_stored_corrections_designs_and_hdf5_open(satcli):
    satcli("destripe", STORED / "map.h5", "--corrections", STORED / "corrections.json", "-o", "a.tif")
    assert np.array_equal(read_tif("a.tif"), [[10, 22, 14], [10, 22, 14]])
    assert satcli("simulate-quality", "--design", STORED / "design.toml", "--json").report["snr"] == pytest.approx(
        302.3, abs=0.1
    )
