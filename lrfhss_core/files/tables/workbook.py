"""An .xlsx workbook as comma-separated text, so that one reader serves both."""

import csv
import io
import re
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

from ..text import MIB

_LIMIT_CELLS = 20_000_000
_LIMIT_MIB = 1024
_NUMBER_OR_DATE = re.compile(r"[-−]?\d")

Page: TypeAlias = list[dict[int, Any]]  # for each row, the cells that are not empty, by column


def is_workbook(raw: bytes) -> bool:
    return raw.startswith(b"PK\3\4")


def workbook_as_csv(path: Path, raw: bytes) -> str:
    """The workbook's one visible sheet of data, without its empty columns."""
    try:
        pages = _visible_pages(raw)
    except MemoryError:
        raise _too_large(path) from None
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
        raise ValueError(f"{path} is not an .xlsx workbook that can be read; save it as CSV") from error

    page = _page_of_data(path, pages)
    columns = sorted(set().union(*page))
    filled_rows = sum(1 for row in page if row)
    if len(columns) * filled_rows > _LIMIT_CELLS:
        raise _too_large(path)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in page:
        writer.writerow(map(row.get, columns) if row else ())
    return text.getvalue()


def _too_large(path: Path) -> ValueError:
    return ValueError(f"{path} is over the limit of {_LIMIT_CELLS:,} cells or {_LIMIT_MIB} MiB")


def _visible_pages(raw: bytes) -> dict[str, Page]:
    """Each visible sheet, by its title. pandas would fill the gaps, and one far cell could then exhaust the memory."""
    import openpyxl  # not at the top: it would slow the import of the package

    parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    if sum(part.file_size for part in parts) > _LIMIT_MIB * MIB:
        raise MemoryError

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    pages: dict[str, Page] = {}
    cells_seen = 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some programs state too few rows
        pages[sheet.title] = []
        for row in sheet.values:
            cells_seen += len(row) + 1
            if cells_seen > _LIMIT_CELLS:
                raise MemoryError
            pages[sheet.title].append({column: cell for column, cell in enumerate(row) if cell is not None})
    return pages


def _page_of_data(path: Path, pages: dict[str, Page]) -> Page:
    """The one sheet that has numbers or dates. The others hold notes."""
    titles = [title for title, page in pages.items() if _has_numbers(page)]
    if not titles:
        titles = [title for title, page in pages.items() if any(page)]
    if len(titles) > 1:
        raise ValueError(f"{path} has several sheets, {titles}; hide or delete all but one, or save that as CSV")
    return pages[titles[0]] if titles else []


def _has_numbers(page: Page) -> bool:
    return any(_NUMBER_OR_DATE.match(str(cell)) for row in page for cell in row.values())
