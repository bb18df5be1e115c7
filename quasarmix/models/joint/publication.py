"""The meanings of a joint fit's own columns, and its method in the words of a paper."""

from collections.abc import Collection

from quasarmix.core.citation import Method
from quasarmix.core.units import CURVE_UNIT, PER_ROOT_DAY, Meaning
from quasarmix.inference import curve_method, flux_in_words
from .settings import FREE, JointSettings

#: By the first word of a name. The rest of the name says of which band or instrument it is.
MEANINGS_BY_PREFIX = {
    "mu": Meaning("long-term mean", CURVE_UNIT),
    "sigma": Meaning("short-term variability", CURVE_UNIT + PER_ROOT_DAY),
    "jitter": Meaning("noise beyond the stated errors", CURVE_UNIT),
    "offset": Meaning("offset from the first instrument", CURVE_UNIT),
    "scale": Meaning("scale against the first instrument"),
}
MEANINGS = {
    "bands": Meaning("bands that were fitted"),
    "instruments": Meaning("instruments that were fitted"),
}


def joint_method(settings: JointSettings, data_units: Collection[str]) -> Method:
    """Describe a joint fit of curves in these units."""
    of_one_curve = curve_method(settings, data_units)
    if settings.offset_scale == FREE:
        offsets = "a flat prior"
    else:
        offsets = f"a Cauchy prior of scale {settings.offset_scale:g} mag"
    own = (
        "All bands and instruments shared the one walk and its τ. Each band had its own mean and "
        f"σ, with a normal prior of standard deviation {settings.amplitude_spread:g} on ln σ about "
        f"the bands' mean. Each further instrument in a band had an offset, with {offsets}."
    )
    if flux_in_words(data_units):
        own += " In flux it also had a scale factor."
    return of_one_curve._replace(details=[*of_one_curve.details, own])
