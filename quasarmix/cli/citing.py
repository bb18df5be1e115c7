"""The option ``--cite``."""

from collections.abc import Sequence
from typing import Any

import click

from .options import option

cite_option = option("--cite", bool, "Also print the method in a few sentences, and the BibTeX.")


def check_citing(cite: bool, as_json: bool) -> None:
    if cite and as_json:
        raise click.UsageError("--json prints nothing but rows, so it does not go with --cite")


def echo_citation(results: Sequence[Any]) -> None:
    """Print the method of each fit or archive, plain and in LaTeX, and then the works to cite."""
    for result in results:
        click.echo(f"\n{result.methods_text()}")
    click.echo("\n% The same in LaTeX:")
    click.echo("\n\n".join(result.methods_text(latex=True) for result in results))
    click.echo(f"\n{results[0].bibtex()}", nl=False)
