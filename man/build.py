"""Write what is generated in this folder: man1/ from the commands' help, and the two references.

With --check, only say whether they are current. With --pictures, run the tutorials and keep their pictures.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import python_functions
import report_keys
from PIL import Image
from topic_pages import escaped, topics

from satcli import __version__
from satcli.cli.help import SIDECAR, TOPICS, option_groups
from satcli.cli.main import cli

FOLDER = Path(__file__).parent
PICTURE_PX = 1100


def paragraphs(text):
    return [line for part in text.strip().split("\n\n") if part for line in (".PP", escaped(" ".join(part.split())))]


def entries(pairs):
    return [line for name, text in pairs for line in (".TP", rf"\fB{escaped(name)}\fR", escaped(text))]


def man_page(context):
    command, name = context.command, context.command_path.replace(" ", "-")
    text, _, example = command.help.partition("\b")
    example, _, rest = example.replace("Example:", "").strip("\n ").partition("\n\n")
    lines = [r".\" -*- coding: UTF-8 -*-", f'.TH {name.upper()} 1 "" "{__version__}" "satcli manual"', ".nh", ".ad l"]
    lines += [".SH NAME", rf"{escaped(name)} \- {escaped(command.get_short_help_str(120))}", ".SH SYNOPSIS"]
    lines += [rf"\fB{escaped(context.command_path)}\fR {' '.join(command.collect_usage_pieces(context))}"]
    lines += [".SH DESCRIPTION", *paragraphs(f"{text}\n\n{rest}\n\n{SIDECAR}")]
    if isinstance(command, click.Group):
        records = [param.get_help_record(context) for param in command.get_params(context)]
        listed = [(each, command.get_command(context, each)) for each in command.list_commands(context)]
        lines += [".SH OPTIONS", *entries(records), ".SH COMMANDS"]
        lines += entries((f"satcli-{each}(1)", own.get_short_help_str(120)) for each, own in listed)
        pages = list(topics())
    else:
        for title, records in option_groups(command, context).items():
            lines += [f".SH {escaped(title.upper())}", *entries(records)]
        pages = [*TOPICS[command.name], "reports", "pipelines", "tutorials"]
    lines += [
        ".SH EXAMPLE",
        r"\fBsatcli \-\-copy\-samples\fR puts the files that it reads in the current folder.",
        ".PP",
    ]
    lines += [".nf", escaped(re.sub(r"(?m)^ {1,6}", "", example)), ".fi", ".SH SEE ALSO"]
    lines += entries((f"satcli-{page}(7)", topics()[page].replace("`", "")) for page in pages)
    return "\n".join([*lines, ""])


def generated():
    root = click.Context(cli, info_name="satcli", **cli.context_settings)
    yield "man1/satcli.1", man_page(root)
    for name in cli.list_commands(root):
        command = cli.get_command(root, name)
        yield f"man1/satcli-{name}.1", man_page(click.Context(command, root, name, **command.context_settings))
    yield "reports.md", report_keys.page()
    yield "functions.md", python_functions.page()


def keep_pictures():
    """A picture's title in the page is the file that the tutorial writes."""
    text = (FOLDER / "tutorials.md").read_text()
    script = "\n".join(re.findall(r"(?s)```sh\n(.*?)```", text))
    with tempfile.TemporaryDirectory() as scratch:
        path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        subprocess.run(["bash", "-euo", "pipefail", "-c", script], cwd=scratch, env=os.environ | path, check=True)
        for kept, written in re.findall(r'!\[.*?]\((\S+) "(\S+)"\)', text):
            picture = Image.open(Path(scratch, written)).convert("RGBA")
            picture = Image.alpha_composite(Image.new("RGBA", picture.size, "slategrey"), picture).convert("RGB")
            picture.thumbnail((PICTURE_PX, PICTURE_PX), Image.LANCZOS)
            picture.quantize(256).save(FOLDER / kept, optimize=True)


if __name__ == "__main__":
    wanted = {FOLDER / name: text for name, text in generated()}
    strays = set((FOLDER / "man1").iterdir()) - set(wanted)
    if "--pictures" in sys.argv:
        keep_pictures()
    elif "--check" not in sys.argv:
        for file in strays:
            file.unlink()
        for file, text in wanted.items():
            file.write_text(text)
    elif strays or any(not file.exists() or file.read_text() != text for file, text in wanted.items()):
        sys.exit("the generated pages in man/ are out of date; run: make man")
