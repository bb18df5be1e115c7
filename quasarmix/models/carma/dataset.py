"""One light curve, as a second-order process is judged on it."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from quasarmix.core.chains import Posterior
from quasarmix.core.records import Row
from quasarmix.inference import CurveSettings, OneCurve
from quasarmix.lightcurve import LightCurve
from .oscillation import OSCILLATION_COLUMNS, oscillation_columns

if TYPE_CHECKING:
    from quasarmix.inference import Weighing
    from quasarmix.signals import Evidence


class SecondOrderCurve(OneCurve):
    def weigh(
        self,
        problem: Any,
        settings: CurveSettings,
        first_look: "Evidence",
        sampler: Any,
        posterior: Posterior,
        row: Row,
    ) -> "Weighing":
        from .evidence import weigh_second_order

        of_walk = super().weigh(problem, settings, first_look, sampler, posterior, row)
        return weigh_second_order(
            self.whole, problem, of_walk.columns, sampler.groups[0], posterior
        )

    @classmethod
    def blank_row(cls, settings: CurveSettings, curves: Sequence[LightCurve]) -> Row:
        row = super().blank_row(settings, curves)
        if "quality" not in settings.process.names:
            return row
        # They go before any rest-frame columns, which must come last.
        names = list(super().blank_row(settings, ()))
        ordered = dict.fromkeys([*names, *OSCILLATION_COLUMNS], math.nan)
        return ordered | row

    def own_columns(self, posterior: Posterior) -> Row:
        return oscillation_columns(posterior) if "quality" in posterior else {}
