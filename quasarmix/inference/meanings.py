"""The meaning and unit of each column and array that the fit of a light curve stores."""

from functools import cache

from quasarmix.core.units import DATA_UNIT, DAYS, Meaning
from quasarmix.processes import Process
from .summary import curve_parameters

#: The arrays of a record that are on the scale of the epochs' values.
ARRAYS_OF_VALUES = {
    "data/value": Meaning("measured value", DATA_UNIT),
    "data/error": Meaning("stated error", DATA_UNIT),
    "data/fitted_value": Meaning("value that was sampled in the epoch's place", DATA_UNIT),
    "data/fitted_error": Meaning("error that was sampled in the epoch's place", DATA_UNIT),
}
_OF_ANY_PROCESS = ARRAYS_OF_VALUES | {
    "data/time": Meaning("time of the epoch", DAYS),
    "data/fitted_time": Meaning("time that was sampled in the epoch's place", DAYS),
    "baseline": Meaning("time from the first epoch to the last", DAYS),
    "unit": Meaning("unit of the light curve"),
    "redshift": Meaning("redshift"),
    "sigma_verdict": Meaning("whether sigma is measured, or a limit"),
    "tau_verdict": Meaning("whether tau is measured, or a limit"),
    "evidence_constant": Meaning("gain in ln L over a constant"),
    "evidence_white": Meaning("gain in ln L over white noise"),
    "evidence_undamped": Meaning("gain in ln L over a walk without damping"),
    "evidence_periodic": Meaning("gain in ln L from the best sinusoid"),
    "best_period": Meaning("period of the best sinusoid", DAYS),
    "period_amplitude": Meaning("half of that sinusoid's range", DATA_UNIT),
    "period_effect": Meaning("factor by which it raises the changes over half a period"),
    "period_chance": Meaning("chance that noise makes so good a period"),
    "period_aliases": Meaning("other periods that fit about as well"),
    "evidence_flare": Meaning("gain in ln L from the best flare"),
    "flare_time": Meaning("time of that flare's peak", DAYS),
    "flare_length": Meaning("its width at half height", DAYS),
    "flare_size": Meaning("its height", DATA_UNIT),
    "evidence_errors": Meaning("gain in ln L from scaling the stated errors"),
    "error_factor": Meaning("best factor of the stated errors"),
    "evidence_smooth": Meaning("gain in ln L from smoothing the walk"),
    "residual_p": Meaning("p-value of the residuals being uncorrelated"),
    "largest_change": Meaning("largest change of the latent curve", DATA_UNIT),
    "largest_change_error": Meaning("standard error of that change", DATA_UNIT),
    "change_direction": Meaning("direction of that change"),
    "change_start": Meaning("time at which it starts", DAYS),
    "change_end": Meaning("time at which it ends", DAYS),
    "evidence_change": Meaning("how surprising that change is, in ln L"),
}


@cache
def curve_meanings(process: Process) -> dict[str, Meaning]:
    """Return what is known of a fit of `process`. It is shared, and so may only be read."""
    names = [*process.reported, "jitter", "sigma_rest", "tau_rest", "tau_short_rest"]
    meanings = dict(_OF_ANY_PROCESS)
    for parameter in curve_parameters(process, DATA_UNIT):
        if parameter.name in names:
            meanings[parameter.name] = Meaning(parameter.meaning, parameter.unit)
    return meanings
