"""Many light curves at once: plan the pieces, fit them locally or on Dask, and resume."""

from .fit import fit_batch
from .merge import merge_archives
from .row_fitter import RowFitter
from .run import Batch
