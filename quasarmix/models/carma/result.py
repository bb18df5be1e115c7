"""The result of fitting a second-order process."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from quasarmix.core.fit import Wording
from quasarmix.inference import LEAST_RESIDUAL_P, LOWER_LIMIT, NOT_MEASURED, CurveFit, Verdicts
from quasarmix.signals import EVIDENCE_OF_SMOOTHNESS
from .oscillation import LEAST_PROBABILITY, LEAST_QUALITY

if TYPE_CHECKING:
    from quasarmix.inference import Residuals

# Thousands of precise epochs reject any simple process. The misfit is not flagged if less than this
# share of the residuals' variance could be predicted from the earlier residuals.
_SLIGHT_SHARE = 0.06
# A posterior of τ/tau_short whose median is below this is pressed against its limit of 1.
_NEARLY_CRITICAL = 1.5


class CARMAFit(CurveFit):
    """The posterior of a second-order process, as `fit_carma` and `open_archive` return it.

    It has the attributes and methods of a `DRWFit`, and these further draws.

    Attributes
    ----------
    posterior : dict
        ``sigma`` and ``tau`` are those of the damped random walk that the process follows at long
        lags, and ``tau_short`` is the time over which it is smooth, in days. Order (2, 1) adds
        ``tau_perturb``, below which it is rough again, and the ``quality`` factor. Above a quality
        of 0.5 it oscillates, and ``tau`` and ``tau_short`` are both the time in which that decays.
    derived : dict
        ``response_peak`` is the number of days that a disturbance takes to peak. ``eztao_a1``,
        ``eztao_a2``, ``eztao_b0`` and ``eztao_b1`` are the parameters of EzTao's ``DHO_term``.
        ``celerite_S0``, ``celerite_w0`` and ``celerite_Q`` are those of celerite2's ``SHOTerm``.
        For order (2, 1), add the ``TermDiff`` of the same term, with S0 times ``tau_perturb**2``.
    """

    def _explained_flags(self, residuals: "Residuals") -> list[str]:
        flags = super()._explained_flags(residuals)
        if self._summary.get("oscillation_period", 0) > 0:
            # The errors are tested with a process that cannot oscillate.
            flags += ["periodic", "errors_misstated"]
        # Q/n is the sum of the squared correlations, and chance gives Q one for each lag.
        predictable_share = (residuals.statistic - residuals.lags) / len(residuals.time)
        if predictable_share < _SLIGHT_SHARE:
            flags.append("poor_fit")
        return flags

    def _verdicts(self, flags: Sequence[str]) -> Verdicts:
        verdicts = super()._verdicts(flags)
        # σ belongs to lags beyond tau_short, of which the data may have none.
        is_short_unbounded = self._summary["tau_short_hi"] > self._summary["baseline"]
        if verdicts.tau_verdict == LOWER_LIMIT and is_short_unbounded:
            return verdicts._replace(sigma_verdict=NOT_MEASURED)
        return verdicts

    def _wording(self) -> Wording:
        wording = super()._wording()
        findings = self._findings()
        p_value = self._summary["residual_p"]
        if p_value < LEAST_RESIDUAL_P and not self.flags:
            findings.append(f"Residuals: correlated (p = {p_value:.1g}), but only slightly")
        if self._summary["tau_short_hi"] > self._summary["baseline"]:
            findings.append("Note: the baseline bounds neither tau_short nor, with it, sigma")
        return wording._replace(findings=[*findings, *wording.findings])

    def _findings(self) -> list[str]:
        """Say whether the data need what this process adds to a walk."""
        row = self._summary
        probability = row.get("oscillation_probability")
        if probability is not None and row["oscillation_period"] > 0:
            return [
                f"Oscillation: a period of {row['oscillation_period']:.4g} days; "
                f"P(quality > {LEAST_QUALITY:g}) is {probability:.3f}"
            ]

        gain = row["evidence_smooth"]
        if gain > EVIDENCE_OF_SMOOTHNESS:
            findings = [f"Smoothness: clear, with a gain of {gain:.1f} in ln L over a random walk"]
        else:
            reason = f"a gain of only {gain:.1f} in ln L" if gain >= 0 else "too few nights to test"
            limit = "not measured" if probability is not None else "at best an upper limit"
            findings = [f"Smoothness: not shown ({reason}), so tau_short is {limit}"]
        if probability is None and row["tau"] < _NEARLY_CRITICAL * row["tau_short"]:
            findings.append(
                "Note: tau_short is nearly tau, so the curve may oscillate; compare a fit of "
                "--model carma21 (order (2, 1))"
            )
        if probability is not None:
            findings.append(
                f"Oscillation: none is shown; P(quality > {LEAST_QUALITY:g}) is {probability:.2f}, "
                f"and a claim needs {LEAST_PROBABILITY:g}"
            )
        return findings
