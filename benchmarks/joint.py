"""What joint fits give on real quasars and stars. It needs the survey data.

python -m benchmarks.joint [stripe82] [thinned] [planted] [surveys] [stars] [--objects 400]
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from astropy.table import Table

import quasarmix as qm
from quasarmix.core.arguments import replaced
from quasarmix.core.display import text_table
from quasarmix.lightcurve import some_epochs
from ._data import curves_in, data_folder

Rows = list[list[str]]
PLANTED_OFFSET = 0.3


def batch(inputs: Any, **options: Any) -> Table:
    """Return the summary of a batch's fitted rows, in order of ID."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "run.h5")
        with qm.fit_batch(inputs, output, seed=1, progress=False, **options) as archive:
            summary = archive.summary
            summary["ln_tau_sd"] = np.log(archive.posterior("tau")).std(axis=(1, 2))
    summary.sort("object_id")
    return summary[summary["status"] == "ok"]


def shared_rows(*tables: Table) -> list[Table]:
    ids = set.intersection(*(set(table["object_id"]) for table in tables))
    return [table[np.isin(table["object_id"], list(ids))] for table in tables]


def flagged(table: Table, flag: str) -> Any:
    return np.strings.find(np.asarray(table["flags"]), flag) >= 0


def quantiles(values: Any) -> str:
    return "{1:.2f} ({0:.2f} to {2:.2f})".format(
        *np.nanquantile(np.asarray(values), [0.16, 0.5, 0.84])
    )


def half_width(values: Any) -> float:
    return float(np.ptp(np.quantile(np.asarray(values), [0.16, 0.84])) / 2)


def some_quasars(count: int) -> Iterator[list[qm.LightCurve]]:
    files = sorted((data_folder() / "stripe82/quasars").iterdir())
    return map(qm.read_light_curves, files[:: max(len(files) // count, 1)][:count])


def stripe82(objects: int) -> Rows:
    """All Stripe 82 quasars in five bands: median (16% to 84%)."""
    folder = data_folder() / "stripe82/quasars"
    joint = batch(folder, joint=True, reference_band="g")
    is_short = joint["tau"] < 10
    both, alone = shared_rows(joint, batch(folder, band="g", prior="survey", jitter=True))
    return [
        ["fitted", f"{len(joint):,}"],
        ["converged", f"{1 - flagged(joint, 'not_converged').mean():.2%}"],
        ["τ < 10 d", f"{is_short.mean():.2%}"],
        ["τ < 10 d with no flag", f"{np.mean(is_short & (joint['flags'] == '')):.2%}"],
        ["tau_unconstrained", f"{flagged(joint, 'tau_unconstrained').mean():.0%}"],
        ["ln(σ_u/σ_z)", quantiles(np.log(joint["sigma_u"] / joint["sigma_z"]))],
        *(
            [f"ln {n}, joint minus g alone", quantiles(np.log(both[n] / alone[n]))]
            for n in ("sigma", "tau")
        ),
    ]


def one_band_a_night(curves: list[qm.LightCurve], rng: np.random.Generator) -> list[qm.LightCurve]:
    nights = [np.floor(lc.time + 0.3).astype(int) for lc in curves]
    every = np.unique(np.concatenate(nights))
    chosen = rng.integers(len(curves), size=len(every))
    return [
        some_epochs(lc, np.isin(own, every[chosen == number]))
        for number, (lc, own) in enumerate(zip(curves, nights, strict=True))
    ]


def thinned(objects: int) -> Rows:
    """Quasars thinned to one band a night: the scatter about the joint fit of all their data."""
    rng, quasars = np.random.default_rng(1), list(some_quasars(objects))
    sparse = [lc for curves in quasars for lc in one_band_a_night(curves, rng)]
    full, joint, alone = shared_rows(
        batch([lc for curves in quasars for lc in curves], joint=True, reference_band="g"),
        batch(sparse, joint=True, reference_band="g"),
        batch(sparse, band="g", prior="survey", jitter=True, min_epochs=8),
    )
    rows = [
        [f"{len(full)} quasars", "half 16-84% range of ln σ", "of ln τ", "rms of ln σ", "of ln τ"]
    ]
    for name, table in (("g alone", alone), ("joint", joint)):
        errors = [np.log(table[column] / full[column]) for column in ("sigma", "tau")]
        figures = [*map(half_width, errors), *(np.sqrt(np.mean(each**2)) for each in errors)]
        rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    return rows


def with_planted_offset(lc: qm.LightCurve) -> qm.LightCurve:
    is_second = np.arange(len(lc)) % 2 == 1
    value = lc.value + PLANTED_OFFSET * is_second
    return replaced(
        lc, value=value, instrument=np.where(is_second, "B", "A"), rows=np.arange(len(lc))
    )


def planted(objects: int) -> Rows:
    """0.3 mag added to every other epoch, as a second instrument: median (16% to 84%)."""
    samples = {
        "Stripe 82, five bands": [lc for curves in some_quasars(objects) for lc in curves],
        "Stripe 82 g": curves_in("stripe82/quasars", "g")[:objects],
        "ZTF r": curves_in("ztf/quasars", "r")[:objects],
    }
    rows = [["", "objects", "offset", "truth within 68%", "change in ln σ", "if it is ignored"]]
    for name, curves in samples.items():
        shifted = [with_planted_offset(lc) for lc in curves]
        merged = [replaced(lc, instrument="") for lc in shifted]
        clean, found, ignored = shared_rows(
            batch(curves, joint=True),
            batch(shifted, joint=True),
            batch(merged, joint=True, max_sweeps=3000),  # a misfit, which converges slowly
        )
        covered = (found["offset_B_lo"] < PLANTED_OFFSET) & (found["offset_B_hi"] > PLANTED_OFFSET)
        changes = [quantiles(np.log(each["sigma"] / clean["sigma"])) for each in (found, ignored)]
        offsets = np.nanquantile(np.asarray(found["offset_B"]), [0.16, 0.5, 0.84])
        offset = "{1:.3f} ({0:.3f} to {2:.3f})".format(*offsets)
        rows.append([name, str(len(found)), offset, f"{covered.mean():.0%}", *changes])
    return rows


def surveys(objects: int) -> Rows:
    """Quasars in g and r from SDSS, ZTF and Pan-STARRS: medians over the objects."""
    table = Table.read(data_folder() / "several_surveys/quasars.parquet")
    runs = {
        "SDSS alone": batch(table[table["survey"] == "SDSS"], joint=True),
        "all, free offsets": batch(table, joint=True, offset_scale="free"),
        "all, offset scale 0.1 (default)": batch(table, joint=True),
        "all, offset scale 0.05": batch(table, joint=True, offset_scale=0.05),
    }
    rows = [["", "objects", "converged", "sd of ln τ", "τ (days)", "tau_unconstrained"]]
    for name, run in zip(runs, shared_rows(*runs.values()), strict=True):
        rows.append(
            [
                name,
                str(len(run)),
                str(np.count_nonzero(~flagged(run, "not_converged"))),
                f"{np.median(run['ln_tau_sd']):.2f}",
                f"{np.median(run['tau']):.0f}",
                f"{flagged(run, 'tau_unconstrained').mean():.0%}",
            ]
        )
    return rows


def stars(objects: int) -> Rows:
    """What is no damped random walk, and should be flagged as not variable or too fast."""
    rng, constants = np.random.default_rng(1), []
    for curves in some_quasars(objects):
        # The errors are understated by a third, and one epoch in fifty is far out.
        for lc in curves:
            inflation = np.where(rng.random(len(lc)) < 0.02, 8.0, 1.5)
            constants.append(replaced(lc, value=rng.normal(19.0, inflation * lc.error)))
    rows = [["", "objects", "converged", "not_variable", "tau_below_cadence", "neither"]]
    samples = {"RR Lyrae": data_folder() / "stripe82/rrlyrae", "simulated constants": constants}
    for name, inputs in samples.items():
        run = batch(inputs, joint=True)
        flags = [flagged(run, flag) for flag in ("not_variable", "tau_below_cadence")]
        shares = [~flagged(run, "not_converged"), *flags, ~(flags[0] | flags[1])]
        rows.append([name, str(len(run)), *(f"{share.mean():.1%}" for share in shares)])
    return rows


SECTIONS = {each.__name__: each for each in (stripe82, thinned, planted, surveys, stars)}


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--objects", default=400, show_default=True, help="Where a section takes a sample.")
def main(sections: tuple[str, ...], objects: int) -> None:
    for name in sections or SECTIONS:
        click.echo(f"\n{SECTIONS[name].__doc__}")
        click.echo("\n".join(text_table(SECTIONS[name](objects))))


if __name__ == "__main__":
    main()
