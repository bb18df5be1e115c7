"""``quasarmix verify``."""

from pathlib import Path

import click

import quasarmix as qm
from .options import archives_argument, quiet_option


@click.command(short_help="Read every checksum of an archive, and name what is damaged.")
@archives_argument
@quiet_option
def verify(paths: tuple[Path, ...], quiet: bool) -> None:
    """Read all of each archive, and name the datasets and objects that are damaged.

    The exit status is 0 if all are sound, and 1 if not.
    """
    is_sound = True
    for path in paths:
        faults = qm.verify_archive(path, progress=not quiet)
        if faults:
            click.echo("\n".join(faults))
            is_sound = False
        else:
            click.echo(f"{path} is sound")
    if not is_sound:
        raise click.exceptions.Exit(1)
