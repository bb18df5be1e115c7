"""Many light curves at once: plan the pieces, fit them locally or on Dask, and resume."""

from ._fit_batch import fit_batch
from ._merge import merge_archives
from ._row_fitter import RowFitter
from ._run import Batch
