"""The ``bayesmix`` command and its list of subcommands."""

from collections.abc import Sequence
from importlib import import_module

import click

from bayesmix._cli.terminal import print_error
from bayesmix._treemix import STAND_INS
from bayesmix._version import __version__

# Each is imported only when it is named, since start-up counts in a short run.
_MODULES = {
    "run": "analyse",
    "search": "analyse",
    "samples": "inputs",
    "compare": "compare",
    "trios": "trios",
    "qpadm": "mixtures",
    "qpwave": "mixtures",
    "convert": "inputs",
    "example": "inputs",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_MODULES, *STAND_INS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in STAND_INS:
            return click.Command(cmd_name, help=STAND_INS[cmd_name])
        if cmd_name not in _MODULES:
            return None
        return getattr(import_module(f"bayesmix._cli.{_MODULES[cmd_name]}"), cmd_name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bayesmix")
def commands() -> None:
    """Admixture graphs from allele frequencies, with calibrated posterior intervals.

    \b
    Try it:        bayesmix run --example -o results
    On your data:  bayesmix run counts.gz --root OUTGROUP -m auto -o results
    """


def main(arguments: Sequence[str]) -> int:
    """Unlike click's own, this leaves interrupts and every error but one of usage to the caller."""
    try:
        with commands.make_context("bayesmix", list(arguments)) as context:
            commands.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "bayesmix"
        print_error(f"{error.format_message()} See '{command} --help'.")
        return error.exit_code
    return 0
