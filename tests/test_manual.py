"""The examples in the README, the manual and each command's help all run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest
from support import ROOT, SAMPLES, SATCLI

from satcli.cli.main import cli

CONTEXT = click.Context(cli)
COMMANDS = {name: cli.get_command(CONTEXT, name) for name in cli.list_commands(CONTEXT)}
EXAMPLES = {
    name: ("sh", c.help.split("Example:")[1].split("\n\n")[0]) for name, c in (COMMANDS | {"satcli": cli}).items()
}
for page in (ROOT / "README.md", *sorted(ROOT.glob("man/*.md"))):
    for index, block in enumerate(re.findall(r"(?s)```(sh|python)\n(.*?)```", page.read_text())):
        EXAMPLES[f"{page.stem}-{index}"] = block


def run_example(folder, language, code):
    """Run an example in a folder that has only the samples, and return its standard error."""
    if "| jq" in code and subprocess.run(["which", "jq"], capture_output=True).returncode:
        pytest.skip("jq is not installed")
    (folder / "sample_data").symlink_to(SAMPLES)
    command = [sys.executable, "-c"] if language == "python" else ["bash", "-euo", "pipefail", "-c"]
    env = {"PATH": f"{Path(SATCLI).parent}:{os.environ['PATH']}", "HOME": os.environ.get("HOME", "/")}
    env |= {"OPENBLAS_NUM_THREADS": "1"} if language == "python" else {}  # as the command line sets for itself
    result = subprocess.run(
        [*command, code], cwd=folder, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs_silently(tmp_path, name):
    printed = run_example(tmp_path, *EXAMPLES[name])
    assert re.findall("satcli: .*", printed) == re.findall("satcli: .*blunders.*G07", printed)


def test_an_option_has_one_kind_of_value_everywhere():
    kinds = {}
    for command in COMMANDS.values():
        for option in (param for param in command.params if isinstance(param, click.Option)):
            assert option.help
            kinds.setdefault(option.opts[-1], set()).add((option.is_flag, option.nargs, option.multiple))
    assert [flag for flag, found in kinds.items() if len(found) > 1] == []
