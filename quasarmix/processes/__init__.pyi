from .curve import (
    SD_PER_MAD as SD_PER_MAD,
    UNOBSERVED as UNOBSERVED,
    WIDEST_RATIO as WIDEST_RATIO,
    Curve as Curve,
    OutOfRangeError as OutOfRangeError,
    centre_and_scatter as centre_and_scatter,
    describe_epoch as describe_epoch,
    gaps_of as gaps_of,
    interleaved as interleaved,
    is_out_of_range as is_out_of_range,
    refuse_out_of_range as refuse_out_of_range,
    standard_curve as standard_curve,
)
from .interface import (
    EpochPredictions as EpochPredictions,
    FavouredDraws as FavouredDraws,
    LatentCurve as LatentCurve,
    LatentRequest as LatentRequest,
    Peak as Peak,
    Problem as Problem,
    Process as Process,
    Sampler as Sampler,
)
from .rounds import LaneSampler as LaneSampler
from .settings import ProcessSettings as ProcessSettings
