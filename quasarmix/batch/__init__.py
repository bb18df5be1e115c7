"""Many light curves at once: plan the pieces, fit them locally or on Dask, and resume."""

from ._fit_batch import fit_batch
from ._row_fitter import RowFitter
from ._run import Batch
