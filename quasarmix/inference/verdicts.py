"""One verdict each on σ and τ, which sums up all the flags of a fit."""

from collections.abc import Collection
from typing import NamedTuple

MEASURED = "measured"
LOWER_LIMIT = "lower limit"
UPPER_LIMIT = "upper limit"
NOT_MEASURED = "not measured"

_IN_A_SENTENCE = {
    MEASURED: "measured",
    LOWER_LIMIT: "only a lower limit",
    UPPER_LIMIT: "only an upper limit",
    NOT_MEASURED: "not measured",
}


class Verdicts(NamedTuple):
    """The fields are columns of the summary row."""

    sigma_verdict: str
    tau_verdict: str

    @property
    def sentence(self) -> str:
        sigma, tau = (_IN_A_SENTENCE[verdict] for verdict in self)
        return f"Verdict: sigma is {sigma}, and tau is {tau}"


# Any other flag, or both of these, leaves neither parameter measured.
_BY_FLAGS: dict[tuple[str, ...], Verdicts] = {
    (): Verdicts(MEASURED, MEASURED),
    ("tau_unconstrained",): Verdicts(MEASURED, LOWER_LIMIT),
    # The data fix σ√τ, so a shorter τ would mean a larger σ.
    ("tau_below_cadence",): Verdicts(LOWER_LIMIT, UPPER_LIMIT),
}


def verdicts_of(flags: Collection[str]) -> Verdicts:
    return _BY_FLAGS.get(tuple(flags), Verdicts(NOT_MEASURED, NOT_MEASURED))
