from .estimates import ESTIMATE_COLUMNS as ESTIMATE_COLUMNS
from .write import paper_columns as paper_columns, write_table as write_table
