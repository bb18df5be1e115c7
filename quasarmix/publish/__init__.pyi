from .estimates import ESTIMATE_COLUMNS as ESTIMATE_COLUMNS
from .write import (
    paper_columns as paper_columns,
    with_companions as with_companions,
    write_table as write_table,
)
