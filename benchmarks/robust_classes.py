"""What robust errors buy in selecting quasars.

The Stripe 82 quasars and RR Lyrae (g band) are fitted with Gaussian and with mixture errors, as
they are and with 3% of their epochs corrupted.
An object is selected if its τ is probably over 20 days.

    python -m benchmarks.robust_classes --fits FOLDER
"""

from pathlib import Path

import click
import numpy as np

import quasarmix as qm
from quasarmix.classify.report import rates
from quasarmix.core.display import text_table
from ._labelled import archive_of, corrupted, fits_option, stripe82


def selected(fits: Path, errors: str, is_corrupted: bool) -> list[np.ndarray]:
    """Return the quasars' probabilities of a long τ, and the RR Lyrae's."""
    found = []
    for name in ("quasars", "rrlyrae"):
        curves = list(map(corrupted, stripe82(name))) if is_corrupted else stripe82(name)
        path = archive_of(fits, name + "_corrupted" * is_corrupted, curves.copy, errors)
        region = qm.region_probability(path, tau=(20, None))
        found.append(region["p_region"][region["status"] == "ok"])
    return found


@click.command(help=__doc__)
@fits_option
def main(fits: Path) -> None:
    rows = [("curves", "errors", "completeness", "RR Lyrae kept", "contamination")]
    for state in ("as they are", "corrupted"):
        for errors in ("gaussian", "mixture"):
            quasars, stars = selected(fits, errors, state == "corrupted")
            is_quasar = np.arange(len(quasars) + len(stars)) < len(quasars)
            figures = rates(np.concatenate([quasars, stars]), is_quasar, 0.5).values()
            rows.append((state, errors, *(f"{figure:.2%}" for figure in figures)))
    click.echo("\n".join(text_table(rows)))


if __name__ == "__main__":
    main()
