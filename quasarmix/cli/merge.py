"""``quasarmix merge``."""

from pathlib import Path

import click

import quasarmix as qm
from .options import archives_argument, option, quiet_option


@click.command(short_help="Join archives, such as the shards of a batch, into one.")
@archives_argument
@option(
    "-o --output",
    str,
    "The new archive: all.h5, or a folder all/ of parts.",
    required=True,
    metavar="PATH",
)
@option("--overwrite", bool, "Replace an output that exists.")
@quiet_option
def merge(paths: tuple[Path, ...], output: str, overwrite: bool, quiet: bool) -> None:
    """Join archives that have the same settings and seed, without fitting anything.

    An object and band that several of them have must have the same row in each.

    \b
    quasarmix merge shard-1.h5 shard-2.h5 shard-3.h5 -o all.h5
    """
    with qm.merge_archives(paths, output, overwrite=overwrite, progress=not quiet) as archive:
        click.echo(archive)
