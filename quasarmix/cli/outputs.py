"""Which files a command may replace.

Without ``--overwrite``, a command replaces only an empty file or an earlier output of the same
`Kind`, and never one of its inputs.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import click

from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike, as_path, atomic_write, check_writable
from quasarmix.core.open_files import identity_of
from .kinds import Kind
from .options import option

overwrite_option = option(
    "--overwrite", bool, "Also replace an input, or a file that is not this kind of output."
)


def check_outputs(
    *outputs: tuple[PathLike | None, Kind],
    overwrite: bool,
    inputs: Sequence[PathLike | None] = (),
    remedy: str = "choose another name, or add --overwrite",
) -> None:
    """Refuse outputs that cannot be written, or that would lose a file. Call it before the work.

    A path of None is an option that was not given. An archive among `inputs` stands also for the
    files that it was made from.
    """
    wanted = [(as_path("the output", path), kind) for path, kind in outputs if path is not None]
    input_paths = [as_path("an input", path) for path in inputs if path]
    check_distinct(path for path, _ in wanted)
    for path, kind in wanted:
        kind.check_name(path)
        check_writable(path)
        if overwrite:
            continue
        reason = _reason_to_keep(path, kind, input_paths)
        if reason:
            raise QuasarmixError(f"{path} {reason}; {remedy}")


def check_distinct(outputs: Iterable[PathLike | None]) -> None:
    """Refuse two outputs in one file, as the second would replace the first."""
    seen = set()
    for path in filter(None, outputs):
        identity = file_identity(path)
        if identity in seen:
            raise QuasarmixError(
                f"{path} is given for two outputs; each needs its own name, even with --overwrite"
            )
        seen.add(identity)


def file_identity(path: PathLike) -> object:
    """Return a key that is the same for every path to one file, whether or not it exists yet."""
    return identity_of(as_path("a file", path))


def save_output(save: Callable[[Path], object], path: Path, *, overwrite: bool) -> None:
    """Write `path` with a result's ``save``, and say so.

    A ``save`` replaces only its own kind of file. So to overwrite, it is given a temporary path,
    which then takes the place of the old file.
    """
    if overwrite and as_path("the output", path).exists():
        with atomic_write(path) as temporary:
            save(temporary)
    else:
        save(path)
    click.echo(f"Wrote {path}", err=True)


def _reason_to_keep(path: Path, kind: Kind, inputs: Sequence[Path]) -> str:
    """Return why `path` must not be replaced, or "" if it may be."""
    from quasarmix.tables import LATEX, MRT

    identity = file_identity(path)
    if identity in map(file_identity, inputs):
        return "is an input of this command"
    if not path.exists():
        return ""
    for archive in inputs:
        if identity in map(file_identity, _similar_batch_inputs(path, archive)):
            return f"is an input of the batch in {archive}"

    # Each library fails in its own way on a foreign file, and what cannot be read is not ours.
    with suppress(Exception):
        if not path.stat().st_size or kind.matches(path):
            return ""
    if path.suffix.lower() in (LATEX, MRT):
        return "exists, and has been edited or is not a table that quasarmix wrote"
    return f"exists and is not {kind.description}"


def _similar_batch_inputs(path: Path, archive: Path) -> Iterator[str]:
    """Yield the inputs of any batch in `archive` that have the name or the size of `path`."""
    from quasarmix.archive import MANIFEST, Manifest, OwnFile

    try:
        if archive.is_dir():
            archive /= Manifest.read(archive / MANIFEST).inputs_name
        if not archive.is_file():  # reading a pipe would use it up
            return
        with OwnFile(archive) as file:
            listed = file.inputs()
    except QuasarmixError:
        return

    # There may be millions, too many to ask the file system about each.
    size = path.stat().st_size
    names = (os.fsencode(path.name), os.fsencode(path.resolve().name))
    for row in listed:
        if row["size"] == size or row["name"].endswith(names):
            yield os.fsdecode(row["name"])
