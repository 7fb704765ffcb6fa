"""Tables as spreadsheets, R, pandas and GIS programs save them. docs/tables.md has the rules.

`read_table` is the way in. A file passes through these modules:

    text.py, workbook.py  the rows as they are stored
    reader.py             which of them are the header and the data
    model.py              the `Table`, whose columns are read as names, IDs or numbers
    cells.py              what the text of one cell means

`places.py` and `pairs.py` find the columns of two kinds of table that several commands read.
`coded.py` reads a table of counts that is too large to hold as text.
"""

from otuclust.files.table.model import Table, table_of_columns
from otuclust.files.table.places import ID_NAMES, LATITUDE_NAMES, LONGITUDE_NAMES
from otuclust.files.table.reader import TableSource, read_header, read_table
from otuclust.files.table.text import as_text, write_table

__all__ = [
    "ID_NAMES",
    "LATITUDE_NAMES",
    "LONGITUDE_NAMES",
    "Table",
    "TableSource",
    "as_text",
    "read_header",
    "read_table",
    "table_of_columns",
    "write_table",
]
