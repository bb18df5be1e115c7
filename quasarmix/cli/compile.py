"""``quasarmix compile``."""

import click

from quasarmix.core.exceptions import QuasarmixError
from .options import quiet_option


@click.command(short_help="Compile everything in advance, for an image or a cluster.")
@quiet_option
def compile(quiet: bool) -> None:
    """Compile every feature for this model of CPU, on all cores, and say where the code is kept.

    Without this command, each feature is compiled when it is first used. Set NUMBA_CACHE_DIR to
    choose the folder.
    """
    from quasarmix.core.compiled.ahead import rehearse_all
    from quasarmix.core.compiled.cache import folders_used, unsaved_kernels
    from quasarmix.core.compiled.notices import compiling_shown
    from .rehearsals import for_everything

    with compiling_shown(not quiet):
        has_compiled = rehearse_all(for_everything())
    if unsaved_kernels:
        raise QuasarmixError(
            "the compiled code could not be saved; set NUMBA_CACHE_DIR to a folder that has room"
        )
    click.echo("Everything is compiled." if has_compiled else "Everything was compiled already.")
    for folder in sorted(folders_used):
        click.echo(f"The cache is in {folder}")
