"""Read any file or data frame into named columns, and write tables back to files.

`read_file` and `columns_of` return `Columns` for the kind of table that a `Sought` describes.
`read_table` and `read_keyed_table` build on them to give astropy Tables, as for catalogues.
"""

from .cells import (
    LIMIT_WORDS,
    Labels,
    is_number_like,
    parse_labels,
    parse_numbers,
    refuse_rounded_ids,
    runs_in,
    tidy_labels,
    unreadable_cell,
)
from .columns import Columns
from .containers import open_hdf5, read_file
from .content import container_in, head_of, id_from_path
from .export import (
    COMPANIONS,
    LATEX,
    MRT,
    TABLE_SUFFIXES,
    WEAKLY_MEASURED,
    check_table_path,
    write_table,
)
from .frames import columns_of
from .keyed import read_keyed_table, rows_in
from .large.fits import FitsTable
from .large.parquet import ParquetTable, Partition
from .large.table import SAMPLED_ROWS, LargeTable, joined
from .large.text import TextTable
from .names import DAY_NAMES, converted, days_per, is_unit, key, split_unit, squeezed
from .paper.mark import is_unedited
from .plain import KEY, name_of, read_table
from .sought import Sought, pick_table
from .text.header import lack_of_header
