"""The rows of a table of text, below its titles and its header. Shots, matrices and priors are all read through it."""

import csv
import re
from collections.abc import Callable

from toric_dist.storage.shots.columns import Columns, columns_of
from toric_dist.storage.shots.words import NUMBER, TRUTH, bits_of, words_of
from toric_dist.support.errors import InputError

COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|##+[,;\t])")  # a spreadsheet's #REF! or #N/A is a damaged row
_MOST_HEADINGS = 3
_STANDS_FOR_A_ROW = re.compile(
    r"^\W*(shot\W*\d|err(or)?\b(?! (syndrome|correct|model|rate|prob))|warning|exception|traceback)"
    r"|\b(n/?a|nan|null|none|nil|inf|time ?out|timed out|fail(ed)?|lost|missing|invalid|abort(ed)?|dropped|skipped)\b",
    re.IGNORECASE,
)
"""What programs write in place of a result."""


class Table:
    """A line that may stand for a lost row is refused, because skipping it would shift all the rows below."""

    def __init__(self, width: int, observables: int = 0, *, reorders: bool = True) -> None:
        """Unless it `reorders` a row's values by the header, that is left to the caller."""
        self._reorders = reorders
        self.rows = 0
        self.headings: list[str] = []
        self.columns: Columns | None = None
        self._width, self._observables = width, observables
        self._delimiter = ","
        self._empty_row = 0

    def row(self, line: str, number: int) -> list[str] | None:
        """Its values, in the order that a header gives them; None for a heading or a blank line."""
        words = words_of(line)
        if not words:
            if not self._empty_row and line.strip().strip("\x1a\ufeff"):
                self._empty_row = number
            return None
        if not self.rows and self.takes_heading(line):
            return None
        self.count_row()
        return self._by_header(line, words, self.columns) if self.columns and self._reorders else words

    def count_row(self) -> None:
        """Spreadsheets leave empty rows above a header and at the end, where they shift nothing."""
        if self._empty_row:
            raise InputError(
                f"line {self._empty_row} is a row of empty cells, and may be a lost one; fill or delete it"
            )
        self.rows += 1

    def takes_heading(self, line: str, *, may_number: bool = True) -> bool:
        """Unless it `may_number` the columns, a line of numbers is a row."""
        delimiter = max(",;\t|", key=line.count)
        cells, words = cells_of(line, delimiter), words_of(line)
        is_numbered = may_number and _numbers_columns(cells)
        if len(self.headings) == _MOST_HEADINGS or not (
            is_numbered or self._is_text(words, _is_value if may_number else NUMBER.fullmatch)
        ):
            return False
        columns = columns_of(cells, self._width) if may_number else None
        is_header = is_numbered or (columns and len(set(cells)) == len(cells) > 1)
        if not is_header:
            self.require_title(line)
            if len(cells) >= max(2, self._width) and len(set(cells)) == 1:
                raise self._may_be_lost(line)
        self.headings.append(line)
        self.columns, self._delimiter, self._empty_row = columns, delimiter, 0
        return True

    def require_title(self, line: str) -> None:
        is_below_header = self.columns is not None and self._width > 1
        if is_below_header or line in self.headings or _STANDS_FOR_A_ROW.search(line):
            raise self._may_be_lost(line)

    def holds_a_row(self, words: list[str]) -> bool:
        values = sum(len(word) if not word.strip("01") else _is_value(word) for word in words)
        return values >= max(2, self._width - 1)

    @property
    def header(self) -> list[str]:
        """The cells of the last heading."""
        return cells_of(self.headings[-1], self._delimiter) if self.headings else []

    def _is_text(self, words: list[str], is_value: Callable[[str], object]) -> bool:
        """A row with a few bad cells must not pass for a heading."""
        are_names = [
            word[0].isalpha() and word not in TRUTH and not re.fullmatch("[a-z]?[01]{8,}", word) for word in words
        ]
        values = sum(bool(is_value(word)) for word in words)
        is_damaged = len(words) == self._width and any(word in TRUTH for word in words)
        is_named = any(are_names[:2]) and not is_value(words[0]) and sum(are_names) >= values
        return is_named and not (is_damaged or self.holds_a_row(words))

    def _may_be_lost(self, line: str) -> InputError:
        return InputError(
            f"{line.strip()[:30]!r} may stand for a lost row; delete it, or begin it with # if it is a title"
        )

    def _by_header(self, line: str, words: list[str], columns: Columns) -> list[str]:
        cells = cells_of(line, self._delimiter)
        is_row_name = cells[0] not in TRUTH or cells[0] in (str(self.rows - 1), str(self.rows))
        if len(cells) == columns.total + 1 and is_row_name:  # R leaves that column without a name
            cells = cells[1:]
        if len(cells) <= max(columns.bits) or any(cells[columns.total :]):
            cells = list(bits_of(words))  # the bits may run together under a header that names each
            if len(cells) != columns.total:
                raise InputError(f"expected {columns.total} values, as the header has; found {len(cells)}")
        flips = columns.observables if len(columns.observables) == self._observables else []
        chosen = [cells[column].replace(",", ".") if column < len(cells) else "" for column in columns.bits + flips]
        if not all(chosen):
            raise InputError("a cell is empty")
        return chosen


def cells_of(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at the end, which spreadsheets add."""
    line = line.rstrip().rstrip("\x1a")
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter in line else line.split()
        )
    except csv.Error as error:
        raise InputError(f"it is no row of a table: {error}") from None
    cells = [cell.strip().strip("\"'").lower() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(word: str) -> bool:
    return (
        word in TRUTH
        or not word.strip("01")
        or bool(NUMBER.fullmatch(word.removesuffix("%")) and 0 <= float(word.removesuffix("%")) <= 1)
    )


def _numbers_columns(cells: list[str]) -> bool:
    """As pandas does. No row of bits or of probabilities has a 2, or begins with an empty cell."""
    numbers = sorted(int(cell) for cell in cells if cell.isascii() and cell.isdecimal() and len(cell) < 10)
    counts = bool(numbers) and numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    is_indexed = cells[1:] == ["0", "1"] and not cells[0]
    return counts and (is_indexed or (numbers[-1] >= 2 and 2 * len(numbers) >= len(cells)))
