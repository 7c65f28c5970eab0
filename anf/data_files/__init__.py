"""The one reader of tables of numbers: CSV, TSV and xlsx as people save them."""

from anf.data_files.cells import MAX_ROWS
from anf.data_files.table import DataTable, read_table, table_of

__all__ = ["MAX_ROWS", "DataTable", "read_table", "table_of"]
