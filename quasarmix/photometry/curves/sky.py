"""Where on the sky a table's rows lie, and which of them are of one source."""

import re
from typing import NamedTuple

import numpy as np

from quasarmix.core.arrays import Floats, Ints
from quasarmix.tables import Columns, Labels, parse_numbers
from ..roles.usual_names import position_columns

#: Arcseconds. No survey's positions of one source differ by as much.
FAR_APART = 60.0
_ARCSEC_PER_RADIAN = 206_264.8
_ARCSEC_PER_DEGREE = 3600
_DEGREES_PER_HOUR = 15.0
_CELLS_PER_RADIUS = 10
_SEXAGESIMAL = re.compile(r"([-+−]?)(\d+)[:hd ] ?(\d+)[:m ] ?(\d+(?:\.\d*)?)s?")


class Positions(NamedTuple):
    """Each row's right ascension and declination in degrees; NaN where it has none."""

    ra: Floats
    dec: Floats

    def of(self, rows: Ints) -> "Positions":
        return Positions(self.ra[rows], self.dec[rows])

    def offsets(self) -> Floats:
        """Return the arcseconds from a typical one of the known positions to each of them."""
        points = self._points()
        if not len(points):
            return np.empty(0)
        middle = np.argsort(points.sum(axis=1))[len(points) // 2]
        chords = np.linalg.norm(points - points[middle], axis=1)
        sines = np.minimum(chords / (2 * _ARCSEC_PER_RADIAN), 1)
        return 2 * _ARCSEC_PER_RADIAN * np.arcsin(sines)

    def are_within(self, arcsec: float) -> bool:
        """Whether all positions are surely this close. Nearly every light curve passes quickly."""
        if not len(self.ra):
            return True
        ra_span = np.fmax.reduce(self.ra) - np.fmin.reduce(self.ra)
        dec_span = np.fmax.reduce(self.dec) - np.fmin.reduce(self.dec)
        # If no position is known, the spans are NaN and the answer is true.
        return not (ra_span + dec_span) * _ARCSEC_PER_DEGREE > arcsec

    def sources(self, radius: float) -> Ints:
        """Number the sources, linking positions within `radius` arcseconds; −1 if unknown."""
        placed = np.isfinite(self.ra)
        sources = np.where(placed, 0, -1)
        points = self._points()
        if not len(points) or np.linalg.norm(points - points[0], axis=1).max() <= radius:
            return sources

        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        # One point for each small cell, or thousands of detections give millions of pairs.
        cells = np.round(points * _CELLS_PER_RADIUS / radius)
        _, first_in_cell, cell_of_point = np.unique(
            cells, axis=0, return_index=True, return_inverse=True
        )
        tree = KDTree(points[first_in_cell])
        near = tree.sparse_distance_matrix(tree, radius, output_type="coo_matrix")
        _, source_of_cell = connected_components(near, directed=False)
        sources[placed] = source_of_cell[cell_of_point.ravel()]
        return sources

    def _points(self) -> Floats:
        """Return the known positions on a sphere on which the unit of length is an arcsecond."""
        placed = np.isfinite(self.ra)
        ra = np.radians(self.ra[placed])
        dec = np.radians(self.dec[placed])
        directions = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)
        return np.column_stack(directions) * _ARCSEC_PER_RADIAN


def positions_in(table: Columns, names: tuple[str, ...]) -> Positions | None:
    """Return the positions of a table whose columns have these bare `names`, if it has any."""
    columns = position_columns(names)
    if columns is None:
        return None
    ra_column, dec_column = columns
    ra = _degrees(table, ra_column, sexagesimal_unit=_DEGREES_PER_HOUR)
    dec = _degrees(table, dec_column, sexagesimal_unit=1.0)
    # The rest are marks for "no data", such as −99 and (0, 0).
    is_known = (np.abs(ra) <= 360) & (np.abs(dec) <= 90) & ((ra != 0) | (dec != 0))
    return Positions(np.where(is_known, ra, np.nan), np.where(is_known, dec, np.nan))


def _degrees(table: Columns, column: int, *, sexagesimal_unit: float) -> Floats:
    """Return a column of angles in degrees. `sexagesimal_unit` is the degrees in 01:00:00."""
    if any(map(_SEXAGESIMAL.fullmatch, table.first_cells(column, 5))):
        labels = table.labels(column)
        angles = [_from_sexagesimal(text) for text in labels.names]
        return sexagesimal_unit * np.array(angles)[labels.codes]

    cells = table.fetch(column)
    if isinstance(cells, Labels):  # an object's one position, repeated for each of its epochs
        distinct = parse_numbers(cells.names, decimal_comma=table.decimal_comma)
        values = distinct.values[cells.codes]
    else:
        values = table.numbers(column).values
    unit = table.unit(column)
    if unit.startswith("rad"):
        return np.degrees(values)
    return values * _DEGREES_PER_HOUR if unit.startswith("h") else values


def _from_sexagesimal(text: str) -> float:
    """Parse an angle such as 12:30:05, which astropy does too slowly for every row of a file."""
    match = _SEXAGESIMAL.fullmatch(text)
    if not match:
        return np.nan
    sign, whole, minutes, seconds = match.groups()
    size = float(whole) + float(minutes) / 60 + float(seconds) / 3600
    return size if sign in ("", "+") else -size
