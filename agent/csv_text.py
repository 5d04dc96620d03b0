"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable

Cell = str | int | float | bool | None

# Where a formula could start. A spreadsheet that is set to split at semicolons or tabs may
# begin a cell after each of those too.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def csv_text(rows: Iterable[Iterable[Cell]]) -> str:
    """Numbers stay numbers and None is an empty cell. Text is never a formula.

    Lines end in CR LF, so write the result with `newline=""`.
    """
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: Cell) -> Cell:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
