"""How often the reader's check of levels warns, when made-up groups are added to real quasars.

Needs QUASARMIX_DATA. With no offset, every warning is a false alarm.
"""

import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import quasarmix as qm

SURVEYS = {"Stripe 82 g": ("stripe82", "g"), "ZTF r": ("ztf", "r"), "MACHO R": ("macho", "R")}
OFFSETS = (0.0, 0.2, 0.5, 1.0)
TRIALS = 600


def alternating(lc, rng):
    return rng.integers(2, size=len(lc))


def successive(lc, rng):
    return np.arange(len(lc)) > rng.integers(len(lc) // 5, 4 * len(lc) // 5)


def seasons(lc, rng):
    return np.r_[0, np.cumsum(np.diff(lc.time) > 100)]


def curves_of(folder, band):
    curves = []
    for path in sorted((Path(os.environ["QUASARMIX_DATA"]) / folder / "quasars").iterdir()):
        with suppress(qm.QuasarmixError):
            curves += [lc for lc in qm.read_light_curves(path, band=band) if len(lc) >= 20]
    return [curves[number % len(curves)] for number in range(TRIALS)]


def is_warned(lc, groups, offset):
    table = {"mjd": lc.time, "mag": lc.value + offset * groups, "magerr": lc.error, "setup": groups}
    return any("levels" in each for each in qm.read_light_curve(table).origin.warnings)


def main():
    warnings.simplefilter("ignore", qm.QuasarmixWarning)
    print("| quasars | groups |", *(f"{offset:g} mag |" for offset in OFFSETS))
    for name, (folder, band) in SURVEYS.items():
        curves, rng = curves_of(folder, band), np.random.default_rng(1)
        for grouping in (alternating, successive, seasons):
            groups = [grouping(lc, rng).astype(int) for lc in curves]
            shares = [
                np.mean([is_warned(*each, offset) for each in zip(curves, groups, strict=True)])
                for offset in (OFFSETS[:1] if grouping is seasons else OFFSETS)
            ]
            print(f"| {name} | {grouping.__name__} |", *(f"{share:.1%} |" for share in shares))


if __name__ == "__main__":
    main()
