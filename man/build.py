"""Write man1/ from the commands' own help. With --check, only say whether it is current."""

import re
import sys
from pathlib import Path

import click
from click_man.man import ManPage

from satcli import __version__
from satcli.cli.main import cli

FOLDER = Path(__file__).parent / "man1"


def escaped(text):
    return re.sub(r"(?m)^([.'])", r"\\&\1", text.replace("\\", r"\e"))


def page(context):
    command = context.command
    text, _, example = (command.help or "").partition("\b")
    example, _, rest = example.replace("Example:", "").strip().partition("\n\n")
    manual = ManPage(context.command_path)
    manual.version, manual.date = __version__, ""
    manual.short_help = command.get_short_help_str(120)
    manual.description = escaped(re.sub(r"(?m)^ +", "", text + rest).strip())
    manual.synopsis = " ".join(command.collect_usage_pieces(context))
    records = [
        param.get_help_record(context) for param in command.get_params(context) if isinstance(param, click.Option)
    ]
    manual.options = [(flags, escaped(help)) for flags, help in filter(None, records)]
    if isinstance(command, click.Group):
        names = command.list_commands(context)
        manual.commands = [(name, command.get_command(context, name).get_short_help_str(120)) for name in names]
    lines = escaped(re.sub(r"(?m)^ +", "", example)).replace("-", r"\-").replace("'", r"\(aq")
    return f"{manual}.SH EXAMPLE\nIn a checkout of satcli:\n.PP\n.nf\n{lines}\n.fi\n"


def pages():
    root = click.Context(cli, info_name="satcli", **cli.context_settings)
    yield "satcli.1", page(root)
    for name in cli.list_commands(root):
        command = cli.get_command(root, name)
        yield f"satcli-{name}.1", page(click.Context(command, root, name, **command.context_settings))


if __name__ == "__main__":
    wanted = dict(pages())
    if "--check" in sys.argv:
        if wanted != {file.name: file.read_text() for file in FOLDER.iterdir()}:
            sys.exit("man/man1 is out of date; run: make man")
    else:
        for file in FOLDER.iterdir():
            file.unlink()
        for name, text in wanted.items():
            (FOLDER / name).write_text(text)
