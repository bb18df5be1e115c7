"""The ``quasarmix`` command: each subcommand parses, calls the public API and prints."""

import errno
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from quasarmix.core.exceptions import QuasarmixError, QuasarmixWarning
from quasarmix.core.version import __version__
from .models import place_in_help

__all__ = ["main"]

# The commands, in the order of use. Each is the function of that name in the module of that name.
# `quasarmix --help` imports all these modules, so they import numpy and models only in functions.
_COMMANDS = (
    "demo",
    "fit",
    "batch",
    "summary",
    "classify",
    "plot",
    "predict",
    "population",
    "structure-function",
    "merge",
    "verify",
    "check",
    "train",
    "simulate",
    "compile",
)
# Other names of commands, which the help does not list.
_ALIASES = {"hierarchical": "population"}


class _Commands(click.Group):
    """Finds the subcommands, and turns users' mistakes into short messages."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        cmd_name = _ALIASES.get(cmd_name, cmd_name)
        if cmd_name not in _COMMANDS:
            return None
        name = cmd_name.replace("-", "_")
        command = getattr(import_module(f".{name}", __name__), name)
        command.params.sort(key=place_in_help)
        return command

    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):  # a legacy code page has no σ
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", QuasarmixWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except QuasarmixError as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                raise click.ClickException(f"out of memory. {error}".strip()) from error
            except OSError as error:
                if error.errno == errno.EPIPE:  # click ends quietly, as for `| head`
                    raise
                raise click.ClickException(_describe(error)) from error


def _describe(error: OSError) -> str:
    if error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _show_warning(message: Warning | str, *details: Any, **named_details: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="quasarmix")
def main() -> None:
    """Measure how quasars vary: outlier-robust damped random walk fits.

    \b
    To see it work:      quasarmix demo
    For one quasar:      quasarmix fit FILE --recipe survey --plot fit.png
    For a whole survey:  quasarmix batch FOLDER --recipe survey -o run.h5
    """
