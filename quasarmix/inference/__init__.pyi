from .comparison import compare_fits as compare_fits
from .dataset import (
    Dataset as Dataset,
    OneCurve as OneCurve,
    StoredCurves as StoredCurves,
    check_curve as check_curve,
)
from .flags import (
    EXPLANATIONS as EXPLANATIONS,
    LEAST_RESIDUAL_P as LEAST_RESIDUAL_P,
    passes_screen as passes_screen,
)
from .judge import (
    Weighing as Weighing,
    judged as judged,
    pull_on_walk as pull_on_walk,
    weigh_one_curve as weigh_one_curve,
)
from .limits import (
    GROUNDS_OF_VERDICTS as GROUNDS_OF_VERDICTS,
    as_limit as as_limit,
    may_be_limit as may_be_limit,
    verdict_on as verdict_on,
)
from .meanings import ARRAYS_OF_VALUES as ARRAYS_OF_VALUES
from .method import (
    curve_method as curve_method,
    flux_in_words as flux_in_words,
    noise_in_words as noise_in_words,
)
from .model import CURVE_PLOTS as CURVE_PLOTS, ProcessModel as ProcessModel
from .period_chance import searched_fit as searched_fit
from .periodicity import SAMPLING_FREQUENCIES as SAMPLING_FREQUENCIES
from .pipeline import (
    Prepared as Prepared,
    finished as finished,
    fit_dataset as fit_dataset,
    fitted_row as fitted_row,
    prepare as prepare,
    sampled as sampled,
    with_warning as with_warning,
)
from .predict import (
    Prediction as Prediction,
    latent_curves as latent_curves,
    prediction_of as prediction_of,
)
from .record import record_of as record_of, restored_fit as restored_fit
from .rehearsals import (
    TINY_TIMES as TINY_TIMES,
    WITHOUT_CHAINS as WITHOUT_CHAINS,
    brief as brief,
    rehearse_fit as rehearse_fit,
    tiny_curve as tiny_curve,
)
from .residuals import (
    Residuals as Residuals,
    leave_one_out_log_likelihood as leave_one_out_log_likelihood,
)
from .result import (
    CorrectedFit as CorrectedFit,
    CurveFit as CurveFit,
    DRWFit as DRWFit,
    as_sampled as as_sampled,
    dataset_of as dataset_of,
)
from .settings import CurveOptions as CurveOptions, CurveSettings as CurveSettings
from .stored_curve import (
    curve_details as curve_details,
    has_relative_values as has_relative_values,
    restored_curve as restored_curve,
    stored_id_columns as stored_id_columns,
)
from .summary import (
    advice_on_recipe as advice_on_recipe,
    blank_row as blank_row,
    curve_parameters as curve_parameters,
    curve_wording as curve_wording,
    derived_draws as derived_draws,
    dropped_rows as dropped_rows,
    outlier_share as outlier_share,
    remarks_of as remarks_of,
    rest_frame as rest_frame,
)
from .variability import (
    Estimate as Estimate,
    Replicas as Replicas,
    UsedEpochs as UsedEpochs,
    checked_lag_edges as checked_lag_edges,
    structure_function_of_curve as structure_function_of_curve,
    with_units_of_structure_function as with_units_of_structure_function,
)
from .verdicts import (
    LOWER_LIMIT as LOWER_LIMIT,
    MEASURED as MEASURED,
    NOT_MEASURED as NOT_MEASURED,
    Verdicts as Verdicts,
)
