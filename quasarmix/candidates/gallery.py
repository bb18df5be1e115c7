"""A selection of an archive as pages of small light curves, in one PDF."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from quasarmix.archive import Archive, Sources, opened
from quasarmix.core.arrays import Ints
from quasarmix.core.exceptions import QuasarmixError
from quasarmix.core.files import PathLike, as_path, atomic_write, check_writable
from quasarmix.core.progress import Progress
from quasarmix.core.registry import require_simultaneous
from .columns import Columns
from .selection import Selection, chosen_rows

# The columns that a caption shows, where there are such.
_NAMING = ("object_id", "band", "status", "message", "flags")
_CLASSES = ("class", "label", "p_quasar")


def save_gallery(
    archive: Sources,
    path: PathLike,
    *,
    catalog: Any = None,
    classes: Any = None,
    progress: bool = True,
    **selection: Any,
) -> int:
    """Draw some of an archive's light curves in one PDF, 15 to a page, to be checked by eye.

    Each has its ID, class, σ, τ and flags. Outliers, any flare and the ends of the largest change
    are marked, and a curve that is flagged ``periodic`` is also shown folded.

    Parameters
    ----------
    archive
        What `fit_batch` or a fit's ``save`` wrote: its path, the open `Archive`, or a list.
    path
        The file to write, whose name must end in ``.pdf``. It appears only once it is whole.
    catalog, classes, **selection
        The options of `select`, which choose the curves and their order. By default all are drawn.
    progress
        Show progress on standard error.

    Returns
    -------
    int
        How many light curves were drawn.

    Raises
    ------
    QuasarmixError
        If no row is chosen, or the archive is of lags or was made without its epochs.
    """
    chosen = Selection.of(**selection)
    with opened(archive) as source:
        columns = Columns(source, catalog=catalog, classes=classes)
        return draw_gallery(columns, chosen, as_path("the gallery", path), progress, {})


def draw_gallery(
    columns: Columns, selection: Selection, path: Path, progress: bool, metadata: dict[str, str]
) -> int:
    """Do the work of `save_gallery`. Only one page's fits are in memory at a time."""
    from matplotlib.backends.backend_pdf import PdfPages

    from quasarmix.plots import GalleryPage

    archive = columns.archive
    _check(archive, path)
    rows = chosen_rows(columns, selection)
    if not len(rows):
        raise QuasarmixError(f"no row of {archive._name} is chosen, so there is nothing to draw")

    ranked = [selection.by] if selection.by else []
    names = list(
        dict.fromkeys([*_NAMING, *ranked, *filter(columns.of_classes.__contains__, _CLASSES)])
    )
    page = GalleryPage()
    page_count = math.ceil(len(rows) / page.size)
    with (
        Progress("gallery", len(rows), shown=progress) as bar,
        atomic_write(path) as temporary,
        PdfPages(temporary, metadata=metadata) as pdf,
    ):
        for number in range(page_count):
            first = number * page.size
            own_rows = rows[first : first + page.size]
            table = columns.at(names, own_rows)
            fits = _fits_of(archive, own_rows, table)
            page.clear(f"{archive.path.name}, page {number + 1} of {page_count}")
            for position, (row, fit) in enumerate(zip(table, fits, strict=True)):
                page.draw(
                    position, fit, _heading(first + position + 1, row), _remark(row, selection.by)
                )
                bar.advance(1)
            pdf.savefig(page.figure)
    return len(rows)


def _check(archive: Archive, path: Path) -> None:
    if path.suffix.lower() != ".pdf":
        raise QuasarmixError(f"a gallery has several pages, so the name {path} must end in .pdf")
    check_writable(path)
    require_simultaneous(archive.settings, f"{archive._name}: a gallery")
    if not archive.settings.keep_epochs:
        raise QuasarmixError(
            f"{archive._name} was made with keep_epochs=False (--no-epochs), so it has no light "
            "curves to draw; select the objects, and fit those again from their inputs"
        )


def _fits_of(archive: Archive, rows: Ints, table: Table) -> list[Any]:
    """Return the fit of each row, or None if it was not fitted."""
    fitted = np.unique(rows[table["status"] == "ok"]).tolist()
    by_row = dict(zip(fitted, archive._fits_at(fitted), strict=True))
    return [by_row.get(row) for row in rows.tolist()]


def _heading(rank: int, row: Any) -> str:
    """Return a text such as "3. J0123 g: quasar (p = 0.98)"."""
    heading = f"{rank}. {row['object_id']} {row['band']}".rstrip()
    known = {name: row[name] for name in _CLASSES if name in row.colnames}
    known = {
        name: cell for name, cell in known.items() if cell is not np.ma.masked and cell == cell
    }
    words = [str(known.get("class") or known.get("label") or "")]
    if "p_quasar" in known:
        words.append(f"(p_quasar {known['p_quasar']:.2f})")
    described = " ".join(filter(None, words))
    return f"{heading}: {described}" if described else heading


def _remark(row: Any, by: str | None) -> str:
    """Return why a row has no fit, or else its value in the column that it was ranked by."""
    if row["status"] != "ok":
        return f"Not fitted ({row['status']}): {row['message']}"
    if by is None or by in ("sigma", "tau", "p_quasar") or row[by] is np.ma.masked:
        return ""
    return f"{by} {row[by]:.3g}"
