"""Tables of numbers, as programs write them and as spreadsheets save them again."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice, pairwise

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.io.files.text import read_lines

_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d{1,3})?|nan|inf|infinity)", re.I | re.A
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|DIV/0!|NAME\?|[A-Z]{3,6}!)")
_MOST_TITLE_LINES = 200
_LONGEST_CELL = 400
_SAMPLE_ROWS = 200
ROUNDING = 0.02  # How far a rotation written with two decimals may be from a true one.
# Vicon starts each section of a file with one of these, and then its rate alone on a line.
_SECTION = re.compile(r"\W*(objects|segments|trajectories|devices|joints|model outputs)\W*", re.I)
_MOTIVE_TITLE = re.compile(r"\W+(id|name|parent)\b", re.I)  # Whose cells may all be numbers.


class Table:
    """Iterates over the rows of numbers, each as its cells. Errors name the current line."""

    def __init__(self, path: AnyPath) -> None:
        self.titles: list[str] = []  # The lines above the first row: comments, title and header.
        self.line_number = 0
        self.line_is_whole = True
        self.width = 0  # Of the current row, with the empty cells at its end.
        self._lines = read_lines(path)
        self._decimal_mark = ""
        self.delimiter: str | None = None

    def __iter__(self) -> Iterator[list[str]]:
        started = False
        for raw in self._lines:
            self.line_number += 1
            self.line_is_whole, line = raw.endswith("\n"), raw.strip()
            if not line.strip(',;"| \t') or line.startswith("```"):
                continue
            if (failed := _SPREADSHEET_ERROR.search(line)) and not line.startswith("# "):
                raise self.error(f"{failed[0]!r} is a spreadsheet's error, not a number")
            if started and _SECTION.fullmatch(line):
                return
            if started:
                if not line.lstrip('"').startswith(("#", "%", "//")) and raw not in self.titles:
                    yield self.cells(raw.partition("#")[0] if " #" in raw else raw)
                continue
            self.delimiter = _delimiter_of(raw, self.titles)
            is_rate = bool(self.titles and _SECTION.fullmatch(self.titles[-1]))
            cells = self.cells(raw.partition("#")[0])
            if started := _is_row(cells) and not (
                _MOTIVE_TITLE.match(raw) or (is_rate and len(cells) == 1)
            ):
                yield cells
            elif len(self.titles) < _MOST_TITLE_LINES:
                self.titles.append(raw)
            else:
                raise InputError(f"has no row of numbers in its first {self.line_number} lines")

    def cells(self, line: str) -> list[str]:
        """A line's cells, split by the delimiter of the rows."""
        if self.delimiter is None:
            words = line.replace('"', "").split()
            self.width = len(words)
            return words
        try:
            quoted = csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)
            cells = next(quoted) if '"' in line else line.split(self.delimiter)
        except csv.Error as error:
            raise self.error(str(error)) from None
        cells, self.width = [cell.strip() for cell in cells], len(cells)
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float:
        """A cell's value, or NaN if it is empty."""
        return float(self._plain(cell)) if cell else math.nan

    def exact_number(self, cell: str) -> Decimal:
        """A cell's value with all its digits, of which a stamp has more than a float holds."""
        return Decimal(self._plain(cell))

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line_number}: {cause}")

    def _plain(self, cell: str) -> str:
        if len(cell) > _LONGEST_CELL or not _NUMBER.fullmatch(cell):
            grouped = re.fullmatch(r"[-+]?\d{1,3}([., ']\d{3})+([.,]\d+)?", cell[:_LONGEST_CELL])
            hint = "; save it without thousands separators" if grouped else ""
            raise self.error(f"{cell[:40]!r} is not a number{hint}")
        mark = "." if "." in cell else "," if "," in cell else self._decimal_mark
        if self._decimal_mark not in ("", mark):
            raise self.error(
                f"{cell!r} is ambiguous: other numbers here have {self._decimal_mark!r} as their "
                "decimal mark; use one mark, and no thousands separators"
            )
        self._decimal_mark = mark
        return cell.replace(",", ".")


def _delimiter_of(line: str, titles: list[str]) -> str | None:
    """The delimiter of a line. None stands for any run of spaces and tabs."""
    # Two tabs together are an empty cell, and not padding, if a header has as many.
    if "\t" in line and " " not in line and any(line.count("\t") == e.count("\t") for e in titles):
        return "\t" if ",\t" not in line else ","
    line = line.strip()
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    words = line.replace('"', "").split()
    if "," in line and not all(map(_NUMBER.fullmatch, words)):
        return "\t" if "\t" in line and ",\t" not in line else ","
    return "\t" if "\t" in line and " " not in line and "\t\t" not in line else None


def _is_row(cells: list[str]) -> bool:
    cells = list(filter(None, cells))
    numbers = sum(bool(_NUMBER.fullmatch(cell[:_LONGEST_CELL])) for cell in cells)
    counts_columns = len(cells) > 3 and cells == [
        str(i) for i in range(len(cells))
    ]  # As in pandas.
    mostly = numbers >= 4 and 2 * numbers >= len(cells)
    return bool(cells) and not counts_columns and (numbers == len(cells) or mostly)


class TablePreview:
    """A table's titles and first rows, to tell what its columns are."""

    def __init__(self, path: AnyPath) -> None:
        table, widths, lines = Table(path), [], []
        self.rows: list[list[str]] = []
        for cells in islice(table, _SAMPLE_ROWS):
            if table.line_is_whole or not self.rows:
                self.rows.append(cells)
                widths.append(table.width)
                lines.append(table.line_number)
        self.titles, self.cells, self.delimiter = table.titles, table.cells, table.delimiter
        self.width, self.first_line = max(widths, default=0), min(lines, default=0)

    def column(self, index: int) -> list[Decimal]:
        """The finite numbers in a column."""
        return [each for each in self._numbers(index) if each is not None]

    def counts(self, index: int) -> bool:
        """Whether a column holds small whole numbers that rise, as an index does."""
        cells = [row[index] for row in self.rows]
        numbers = self.column(index)
        is_rising = all(0 < later - earlier < 100 for earlier, later in pairwise(numbers))
        return all(each.isdigit() and len(each) < 8 for each in cells) and is_rising

    def holds_unit_vectors(self, indices: Sequence[int]) -> bool:
        """Whether those columns make a unit vector in every row that has them."""
        rows = zip(*map(self._numbers, indices), strict=True)
        sizes = [math.hypot(*row) for row in rows if None not in row and any(row)]
        return bool(sizes) and all(abs(size - 1) < ROUNDING for size in sizes)

    def holds_matrices(self) -> bool:
        """Whether its last twelve columns could be a rotation's rows, each with a position."""
        width = len(self.rows[0])
        starts = range(width - 12, width, 4)
        return width >= 12 and all(self.holds_unit_vectors(range(i, i + 3)) for i in starts)

    def _numbers(self, index: int) -> list[Decimal | None]:
        cells = (row[index][:_LONGEST_CELL] if index < len(row) else "" for row in self.rows)
        numbers = (Decimal(e.replace(",", ".")) if _NUMBER.fullmatch(e) else None for e in cells)
        return [e if e is not None and e.is_finite() and abs(e) < 10**25 else None for e in numbers]
