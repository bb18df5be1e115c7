"""Where the bundled catalogues are."""

from pathlib import Path

from .exceptions import QuasarmixError


def example_path(name: str) -> Path:
    """Return the path of a catalogue that ships with quasarmix.

    Parameters
    ----------
    name
        ``"quasar.csv"`` (one simulated quasar), ``"survey.csv"`` (a small simulated survey),
        ``"survey_truth.csv"`` (its labels and true parameters), ``"qso1_SDSS.csv"``,
        ``"qso1_PS1.csv"`` and ``"qso1_ZTF.csv"`` (one simulated quasar in three surveys), or
        ``"hospitals.csv"`` (Table 1 of Tak, Ellis & Ghosh 2019).

    Examples
    --------
    >>> example_path("hospitals.csv").name
    'hospitals.csv'
    """
    package = Path(__file__).parents[1]
    # A wheel holds the catalogues inside the package, a checkout beside it.
    folder = (package if (package / "catalogs").is_dir() else package.parent) / "catalogs"
    names = sorted(path.name for path in folder.glob("*.csv"))
    if name not in names:
        raise QuasarmixError(f"no bundled catalogue {name!r}; there are: {', '.join(names)}")
    return folder / name
