"""Kepler, K2 and TESS, as their pipelines write them and as lightkurve holds them."""

from dataclasses import replace

from .declaration import Cut, Measure, Survey, any_bit

# lightkurve's default masks. Both have attitude tweak, safe mode, coarse and Earth pointing, and
# momentum dump.
_POINTING = 1 + 2 + 4 + 8 + 32
# Manual exclusion, detector anomaly, no data and thruster firing.
_KEPLER_BITS = _POINTING + 256 + 2**14 + 2**16 + 2**20
# Argabrightening, manual exclusion, impulsive outlier and bad calibration.
_TESS_BITS = _POINTING + 16 + 128 + 512 + 2**14


def _cuts(quality_bits: int) -> tuple[Cut, ...]:
    binned = "time_bin_start"  # lightkurve's bin averages the flags, so their bits mean nothing
    return (
        any_bit("sap_quality", _KEPLER_BITS, unless=(binned,)),
        any_bit("quality", quality_bits, unless=(binned, "sap_quality")),
    )


TESS = Survey(
    "Kepler, K2 or TESS",
    marks=("sap_flux", "pdcsap_flux", "kspsap_flux", "time det_flux quality"),
    times={"time": "BJD less the mission's offset"},
    measures=(
        # This comes first because lightkurve's stitch, flatten and bin change only this column.
        Measure("flux", "flux_err", "flux"),
        Measure("sap_flux", "sap_flux_err", "flux", unit="e-/s"),
        # The Quick-Look Pipeline normalises its fluxes, and gives only the detrended one an error.
        Measure("sap_flux", "kspsap_flux_err", "flux"),
        Measure("sap_flux", "det_flux_err", "flux"),
        Measure("pdcsap_flux", "pdcsap_flux_err", "flux", unit="e-/s"),
    ),
    cuts=_cuts(_TESS_BITS),
)
#: For a file whose header names Kepler or K2, and whose flags may be in QUALITY.
KEPLER = replace(TESS, cuts=_cuts(_KEPLER_BITS))
