"""Tables of numbers, as programs write them and as spreadsheets save them again."""

import csv
import math
import re
from collections.abc import Iterator
from decimal import Decimal

from robust_pose_ros.errors import InputError
from robust_pose_ros.files.naming import AnyPath
from robust_pose_ros.files.text import read_lines

_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d{1,3})?|nan|inf|infinity)", re.I | re.A
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|DIV/0!|NAME\?|[A-Z]{3,6}!)")
_MOST_TITLE_LINES = 200
_LONGEST_CELL = 400


class Table:
    """Iterates over the rows of numbers, each as its cells. Errors name the current line."""

    def __init__(self, path: AnyPath) -> None:
        self.titles: list[str] = []  # The lines above the first row: comments, title and header.
        self.line_number = 0
        self.line_is_whole = True
        self._lines = read_lines(path)
        self._decimal_mark = ""
        self._delimiter: str | None = None

    def __iter__(self) -> Iterator[list[str]]:
        started = False
        for raw in self._lines:
            self.line_number += 1
            self.line_is_whole, line = raw.endswith("\n"), raw.strip()
            if not line.strip(',;"| \t') or line.startswith("```"):
                continue
            if (failed := _SPREADSHEET_ERROR.search(line)) and not line.startswith("# "):
                raise self.error(f"{failed[0]!r} is a spreadsheet's error, not a number")
            if started:
                if not line.lstrip('"').startswith(("#", "%", "//")) and line not in self.titles:
                    yield self.cells(raw.partition("#")[0] if " #" in raw else raw)
                continue
            self._delimiter = _delimiter_of(line)
            if started := _is_row(cells := self.cells(raw.partition("#")[0])):
                yield cells
            elif len(self.titles) < _MOST_TITLE_LINES:
                self.titles.append(line)
            else:
                raise InputError(f"has no row of numbers in its first {self.line_number} lines")

    def cells(self, line: str) -> list[str]:
        """A line split as the rows are."""
        if self._delimiter is None:
            return line.replace('"', "").split()
        try:
            quoted = csv.reader([line], delimiter=self._delimiter, skipinitialspace=True)
            cells = next(quoted) if '"' in line else line.split(self._delimiter)
        except csv.Error as error:
            raise self.error(str(error)) from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float:
        """NaN for an empty cell."""
        return float(self._plain(cell)) if cell else math.nan

    def exact_number(self, cell: str) -> Decimal:
        """For stamps, which have more digits than a float holds."""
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


def _delimiter_of(line: str) -> str | None:
    """None stands for any run of spaces and tabs."""
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    words = line.replace('"', "").split()
    if "," in line and not all(map(_NUMBER.fullmatch, words)):
        return "\t" if "\t" in line and ",\t" not in line else ","
    return "\t" if "\t" in line and " " not in line and "\t\t" not in line else None


def _is_row(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell[:_LONGEST_CELL])) for cell in cells)
    counts_columns = len(cells) > 3 and cells == [
        str(i) for i in range(len(cells))
    ]  # As in pandas.
    mostly = numbers >= 4 and 2 * numbers >= len(cells)
    return bool(cells) and not counts_columns and (numbers == len(cells) or mostly)
