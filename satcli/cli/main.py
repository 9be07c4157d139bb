"""The entry point: finds the command, and turns every failure into a line and an exit status."""

import os
import signal
import sys
from importlib import import_module

import click

from satcli import __version__
from satcli.cli import console, signals
from satcli.cli.help import SIDECAR

COMMANDS = {
    "Look": ("info", "assess", "quicklook"),
    "Repair": ("destripe", "restore", "calibrate", "align-bands"),
    "Model": ("init", "fit-orbit", "fit-rpc"),
    "Refine": ("register-landmarks", "match", "bundle-adjust"),
    "Use": ("locate", "project", "intersect", "rectify", "pansharpen", "mosaic", "stereo"),
    "Design a camera": ("simulate-quality", "measure-quality"),
}


class _Commands(click.Group):
    """Loads a command's module only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in COMMANDS.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"satcli.cli.commands.{cmd_name.replace('-', '_')}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in self.list_commands(ctx) and not (args[0].startswith("-") or ctx.resilient_parsing):
            from satcli.errors import suggest

            ctx.fail(f"no command {args[0]!r}; {suggest(args[0], self.list_commands(ctx))}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for job, names in COMMANDS.items():
            commands = [command for name in names if (command := self.get_command(ctx, name))]
            with formatter.section(job):
                formatter.write_dl([(f"{c.name:18}", c.get_short_help_str(80)) for c in commands])


def _print_version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        from satcli.io.rasters.binding import binding
        from satcli.resampling.compiled import kernel_name

        click.echo(f"satcli {__version__} ({binding().NAME}; {kernel_name()})")
        ctx.exit()


def _copy_samples(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        from satcli.cli.samples import copy_samples

        click.echo(copy_samples())
        ctx.exit()


@click.group(
    "satcli",
    cls=_Commands,
    epilog=f"{SIDECAR}\n\nTo begin, read: man satcli-tutorials. The manual's other pages are listed in: man satcli.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_print_version,
    help="Show the version, and the GDAL binding and resampling kernel in use.",
)  # fmt: skip
@click.option(
    "--copy-samples", is_flag=True, expose_value=False, callback=_copy_samples,
    help="Copy the simulated files that the examples read into ./sample_data.",
)  # fmt: skip
def cli() -> None:
    """Turn raw satellite images into accurate maps.

    A scene is an image with its sensor model, which ties each pixel to the ground. Each command prints the paths of its
    outputs, and reads paths from standard input when it is given none.

    \b
    Example:
      satcli --copy-samples
      satcli register-landmarks sample_data/disk.tif | satcli rectify -o out/map.tif | satcli quicklook -o out/

    Exit status: 0 done, 1 the system failed, 2 usage, 3 bad input, 4 no trustworthy answer.
    """


def _die_by(number: int) -> None:
    """End as the signal itself would, so that shells and Make see an interruption."""
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)


def run(args: list[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        with cli.make_context("satcli", list(args)) as ctx:
            return int(cli.invoke(ctx) or 0)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "satcli"
        console.print_error(f"{error.format_message().rstrip('.')} (see {path} --help)")
        return 2
    except BrokenPipeError:
        raise
    except Exception as error:
        status, message = console.explain(error)
        console.print_error(message)
        return status


def main() -> None:
    """Run the command line of this process, and exit with its status."""
    console.prepare_process()
    if "_SATCLI_COMPLETE" in os.environ:
        cli.main(prog_name="satcli")
    signals.stop_on_signals()
    try:
        status = run(sys.argv[1:])
        console.flush()
        signals.release()
    except BrokenPipeError:
        _die_by(signal.SIGPIPE)
    except signals.Stopped as stopped:
        _die_by(stopped.args[0])
    else:
        console.exit_with(status)
