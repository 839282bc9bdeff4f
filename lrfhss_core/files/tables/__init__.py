"""Tables as users save them.

`sheet` splits a text or a workbook into rows, `cells` reads their columns as numbers or times, and `named` finds the
header and gives each column its meaning.
"""

from .named import Column, read_table
from .sheet import Sheet
from .traffic import read_traffic

__all__ = ["Column", "Sheet", "read_table", "read_traffic"]
