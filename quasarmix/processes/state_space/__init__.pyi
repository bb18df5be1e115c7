from .problem import StateSpaceProblem as StateSpaceProblem
from .proposal import (
    Component as Component,
    broad_proposal as broad_proposal,
    fitted_proposal as fitted_proposal,
    importance_sample as importance_sample,
)
from .sampler import StateSpaceSampler as StateSpaceSampler
