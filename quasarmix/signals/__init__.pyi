from .changes import largest_change as largest_change
from .correlation import cross_correlation as cross_correlation
from .dates import from_mjd as from_mjd, on_axis_of as on_axis_of, warn_if_far as warn_if_far
from .departures import departures_of as departures_of, epochs_to_search as epochs_to_search
from .evidence import (
    Evidence as Evidence,
    best_white_noise as best_white_noise,
    likelihood_lost as likelihood_lost,
    weigh_evidence as weigh_evidence,
)
from .kernels.nights import (
    FEWEST_NIGHTS as FEWEST_NIGHTS,
    is_spike as is_spike,
    nightly_means as nightly_means,
    nights_of as nights_of,
)
from .lags import image_names as image_names, remarks_on_lags as remarks_on_lags
from .moon import excess_moonlight as excess_moonlight, remarks_on_moon as remarks_on_moon
from .periods import (
    period_search as period_search,
    power_under as power_under,
    sinusoids as sinusoids,
)
from .red_noise import clean_nights as clean_nights
from .smoothness import SmoothPeak as SmoothPeak, smooth_noise_of as smooth_noise_of
from .space import is_from_space as is_from_space
from .structure import PairBins as PairBins, SpectrumBins as SpectrumBins, lag_edges as lag_edges
from .summary import (
    BLANK_DEPARTURES as BLANK_DEPARTURES,
    EVIDENCE_COLUMNS as EVIDENCE_COLUMNS,
    EVIDENCE_OF_SMOOTHNESS as EVIDENCE_OF_SMOOTHNESS,
    LONGEST_NIGHT as LONGEST_NIGHT,
    PeriodRange as PeriodRange,
    cadence as cadence,
    checked_period_range as checked_period_range,
    needs_single_epochs as needs_single_epochs,
)
from .traits import (
    QUALITIES as QUALITIES,
    SLOW_TRAITS as SLOW_TRAITS,
    TRAITS as TRAITS,
    has_slow_variability as has_slow_variability,
    is_clearly_variable as is_clearly_variable,
    traits_of as traits_of,
)
from .whiteness import ljung_box as ljung_box
