"""The summary's columns that the epochs alone decide. Their names can be had without numba."""

EVIDENCE_COLUMNS = ("evidence_constant", "evidence_white", "evidence_undamped")
DEPARTURE_COLUMNS = (
    *("evidence_periodic", "best_period"),
    *("evidence_flare", "flare_time", "flare_length", "flare_size"),
    *("evidence_errors", "error_factor"),
)
