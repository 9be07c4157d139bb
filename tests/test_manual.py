"""The examples in the README, the manual and each command's help all run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import click
import interface
import pytest
import report_keys
import topic_pages
from support import ROOT, SAMPLES, SATCLI

from satcli.cli.help import TOPICS
from satcli.cli.main import cli

CONTEXT = click.Context(cli)
COMMANDS = {name: cli.get_command(CONTEXT, name) for name in cli.list_commands(CONTEXT)}
EXAMPLES = {
    name: ("sh", c.help.split("Example:")[1].split("\n\n")[0]) for name, c in (COMMANDS | {"satcli": cli}).items()
}
for page in (ROOT / "README.md", *sorted(ROOT.glob("man/*.md"))):
    for index, block in enumerate(re.findall(r"(?s)```(sh|python)\n(.*?)```", page.read_text())):
        if page.stem != "tutorials":  # test_tutorials.py runs those
            EXAMPLES[f"{page.stem}-{index}"] = block


def run_example(folder, language, code):
    """Run an example in a folder that has only the samples, or copies them, and return its standard error."""
    if "| jq" in code and subprocess.run(["which", "jq"], capture_output=True).returncode:
        pytest.skip("jq is not installed")
    if "--copy-samples" not in code:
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


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_the_commands_own_options_first_and_names_its_paper(satcli, name):
    text = satcli(name, "--help").out
    titles = re.findall(r"(?m)^([A-Z][\w' ]+):$", text)
    assert titles[-3:] == ["Opening scenes", "Output", "Running"] and (name == "info" or titles[0] == "Options")
    assert "A sidecar is" in text and all(f"man satcli-{topic}" in text for topic in TOPICS[name])
    words = " ".join(text.split())
    assert not re.search(r"\bpaper\b|et al\.|Seo and Lim", words) or re.search(r', "[A-Z][^"]{30,}"', words)


def test_every_page_is_listed_and_every_link_leads_somewhere():
    pages = {page.stem: page.read_text() for page in ROOT.glob("man/*.md")}
    assert set(topic_pages.topics()) == set(pages) >= {topic for topics in TOPICS.values() for topic in topics}
    assert not set(pages) & set(COMMANDS), "man would show the command's page instead"
    for name, text in (pages | {"README": (ROOT / "README.md").read_text().replace("(man/", "(")}).items():
        for file, anchor in re.findall(r"\]\((?!http)([^#) ]*)#?([^) ]*)", text):
            target = ROOT / "man" / (file or f"{name}.md")
            assert target.is_file(), (name, file)
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                name,
                anchor,
            )


@pytest.mark.slow
def test_the_reference_has_every_key_that_is_printed(satcli):
    listed = {}
    for commands, result in report_keys.RESULTS.items():
        keys = {row.prefix + name for row in report_keys.rows(report_keys.result_class(result)) for name in row.names}
        for command in set(re.split("[ ,]+", commands)) & set(COMMANDS):
            listed.setdefault(command, {"warnings"}).update(keys)
    assert listed.keys() == COMMANDS.keys()
    # Below these, the keys are names or a model's own, which the reference describes in words.
    in_words = re.compile(
        r"(model|band_details|mtf_terms|by_scene|changed_priors|coefficients)\.|^(mtf|fwhm|rer).*_(sigma|across|along)$"
    )
    for call, keys in interface.report_keys().items():
        named = {re.sub(r"^parameters\.\w+\.?", "parameters.NAME.", key) for key in keys if not in_words.search(key)}
        assert named - {"parameters.NAME."} <= listed[call.split()[0]], call
