"""Print the paper's tables and studies as Markdown; benchmarks/paper/README.md discusses them."""

from collections.abc import Iterator

import click

import quasarmix as qm
from .._data import macho_path
from . import _hospitals, _quasar

SECTIONS = {
    "table2": _hospitals.table_2,
    "hospitals": _hospitals.replicated,
    "b2": _hospitals.appendix_b2,
    "b3": _hospitals.appendix_b3,
}
MACHO_SECTIONS = {"table4": _quasar.table_4, "table3": _quasar.table_3, "c2": _quasar.appendix_c2}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice([*SECTIONS, *MACHO_SECTIONS]))
@click.option(
    "--replicates",
    type=click.IntRange(8),
    default=400,
    show_default=True,
    help="Simulated data sets per case; the appendices use a quarter as many.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
def main(sections: tuple[str, ...], replicates: int, seed: int) -> None:
    """Reproduce the paper: all of it, or the named SECTIONS. The last three need QUASARMIX_DATA."""
    names = sections or (*SECTIONS, *MACHO_SECTIONS)
    macho = qm.read_light_curve(macho_path(), band="R") if MACHO_SECTIONS.keys() & names else None
    for name in names:
        parts: Iterator[str]
        if name in SECTIONS:
            parts = SECTIONS[name](replicates, seed)
        else:
            parts = MACHO_SECTIONS[name](macho, replicates, seed)
        for part in parts:
            click.echo(part + "\n")


if __name__ == "__main__":
    main()
