"""The light curves that ``fit`` and ``check`` are given, and their fits."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from quasarmix.core.choice import Choice
    from quasarmix.core.fit import Fit
    from quasarmix.core.records import Entry, Job, Rejected, Row


def named(files: Sequence[Path]) -> str:
    """Name the input in a message."""
    return " + ".join(map(str, files))


def read_curves(files: Sequence[Path], reading: dict[str, Any], choice: "Choice") -> "list[Entry]":
    """Read the files, with each object's curves together. Files of one object each are of one."""
    from quasarmix.core.choice import flags_choosing
    from quasarmix.core.exceptions import warn
    from quasarmix.photometry import ReadOptions, as_one_object, curves_from_file, without_stray_ids

    is_whole_object = choice.model.fits_whole_objects
    if len(files) > 1 and not is_whole_object:
        raise click.UsageError(
            f"several files need {flags_choosing('fits_whole_objects')}, to fit them as one "
            "object; `quasarmix batch` fits each"
        )
    options = ReadOptions(**reading, **choice.reading, keeps_instruments=is_whole_object)
    found = [curves_from_file(file, options) for file in files]
    if len(files) == 1:
        return found[0]
    cleaned = without_stray_ids(found)
    entries = [entry for each in cleaned for entry in each]
    ids_of_files = [{entry.object_id for entry in each} for each in cleaned]
    if all(len(own) == 1 for own in ids_of_files):
        return as_one_object(entries)
    ids = dict.fromkeys(entry.object_id for entry in entries)
    for number, file in enumerate(files):
        of_others = set().union(*ids_of_files[:number], *ids_of_files[number + 1 :])
        if ids_of_files[number].isdisjoint(of_others):
            warn(
                f"{file} is joined to no other file: some of the files hold several objects, so "
                "they are matched by ID, and no other has its IDs. If all rows are of one object, "
                "add --id-column none"
            )
    order = {object_id: number for number, object_id in enumerate(ids)}
    return sorted(entries, key=lambda entry: order[entry.object_id])


def jobs_of(curves: "list[Entry]", settings: Any) -> "list[Job | Rejected]":
    """Return what will each give one row."""
    from quasarmix.core.registry import model_of

    return list(model_of(settings).jobs(curves, settings))


def fits_or_rows(jobs: "list[Job | Rejected]", settings: Any) -> "Iterator[Fit | Row]":
    """Fit the jobs in turn, each with the random numbers that it would have alone."""
    from quasarmix.core.chains import random_stream
    from quasarmix.core.registry import model_of

    for job in jobs:
        yield model_of(settings).fit_or_row(job, settings, random_stream(settings.seed))
