from .problem import StateSpaceProblem as StateSpaceProblem
from .proposal import Component as Component
from .sampler import StateSpaceSampler as StateSpaceSampler
