"""Make the page of Python functions from their signatures and docstrings."""

import inspect
import re
import textwrap

import satcli
from satcli.cli.main import COMMANDS

INTRODUCTION = """# Python functions

[Using satcli from Python](python.md) says what they have in common. A keyword means what the command's flag of that name
does, and `None` stands for the default that the command's `--help` gives.
"""


def signature(name, function):
    full = inspect.signature(function)
    bare = full.replace(
        parameters=[parameter.replace(annotation=parameter.empty) for parameter in full.parameters.values()],
        return_annotation=full.empty,
    )
    returned = re.sub(r"[\w.]+\.", "", inspect.formatannotation(full.return_annotation).strip("'"))
    return textwrap.fill(f"satcli.{name}{bare} -> {returned}", 70, subsequent_indent="    ", break_on_hyphens=False)


def page():
    """Return the page in Markdown, with the commands' functions first and in the commands' order."""
    first = [command.replace("-", "_") for commands in COMMANDS.values() for command in commands]
    lines = [INTRODUCTION]
    for name in dict.fromkeys([*first, *satcli.__all__]):
        if inspect.isfunction(function := getattr(satcli, name)):
            doc = inspect.getdoc(function).replace("``", "`")
            lines += [f"## {name}", "", "```text", signature(name, function), "```", "", doc, ""]
    return "\n".join(lines)
