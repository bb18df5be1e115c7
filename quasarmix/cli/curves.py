"""The light curves that ``fit`` and ``check`` are given, and their fits."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from quasarmix.core.choice import Choice
    from quasarmix.core.fit import Fit
    from quasarmix.core.records import Entry, Job, Rejected, Row


def input_name(files: Sequence[Path]) -> str:
    """Name the input in a message."""
    return " + ".join(map(str, files))


def read_curves(files: Sequence[Path], reading: dict[str, Any], choice: "Choice") -> "list[Entry]":
    """Read the files, and return their curves with those of each object together."""
    from quasarmix.core.choice import flags_choosing
    from quasarmix.photometry import ReadOptions, curves_from_file

    is_whole_object = choice.model.fits_whole_objects
    if len(files) > 1 and not is_whole_object:
        raise click.UsageError(
            f"several files need {flags_choosing('fits_whole_objects')}, to fit them as one "
            "object; `quasarmix batch` fits each"
        )
    options = ReadOptions(**reading, **choice.reading, keeps_instruments=is_whole_object)
    entries_by_file = [curves_from_file(file, options) for file in files]
    if len(files) == 1:
        return entries_by_file[0]
    return _joined(files, entries_by_file)


def _joined(files: Sequence[Path], entries_by_file: "list[list[Entry]]") -> "list[Entry]":
    """Join the curves of several files by their IDs.

    If every file holds just one object, all are taken to be the same object, whatever its IDs.
    """
    from quasarmix.core.exceptions import warn
    from quasarmix.photometry import as_one_object, without_stray_ids

    entries: list[Entry] = []
    ids_by_file = []
    for of_file in without_stray_ids(entries_by_file):
        entries += of_file
        ids_by_file.append({entry.object_id for entry in of_file})
    if all(len(ids) == 1 for ids in ids_by_file):
        return as_one_object(entries)

    for number, file in enumerate(files):
        of_other_files = ids_by_file[:number] + ids_by_file[number + 1 :]
        if all(ids_by_file[number].isdisjoint(ids) for ids in of_other_files):
            warn(
                f"{file} is joined to no other file: some of the files hold several objects, so "
                "they are matched by ID, and no other has its IDs. If all rows are of one object, "
                "add --id-column none"
            )

    ids_in_order = dict.fromkeys(entry.object_id for entry in entries)
    position = {object_id: number for number, object_id in enumerate(ids_in_order)}
    return sorted(entries, key=lambda entry: position[entry.object_id])


def jobs_of(curves: "list[Entry]", settings: Any) -> "list[Job | Rejected]":
    """Group the curves into the model's jobs, each of which gives one row of results."""
    from quasarmix.core.registry import model_of

    return list(model_of(settings).jobs(curves, settings))


def fits_or_rows(jobs: "list[Job | Rejected]", settings: Any) -> "Iterator[Fit | Row]":
    """Fit the jobs in turn, each with the random numbers that it would have alone.

    A job that cannot be fitted yields its summary row, a dict whose message says why.
    """
    from quasarmix.core.chains import random_stream
    from quasarmix.core.compiled.ahead import compiling_for
    from quasarmix.core.progress import progress_within_fits
    from quasarmix.core.registry import model_of

    for job in jobs:
        with compiling_for(settings), progress_within_fits(shown=True):
            result = model_of(settings).fit_or_row(job, settings, random_stream(settings.seed))
        yield result
