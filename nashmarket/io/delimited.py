"""CSV and TSV text as a sheet."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from nashmarket.errors import ModelError
from nashmarket.io import limits
from nashmarket.io.rules import Rules
from nashmarket.io.sheet import Sheet

_SEPARATORS = "\t;|,"  # on a tie the earlier wins, since commas also occur in numbers and in prose
_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\t ]*\n', re.IGNORECASE)
_END = "\0"  # no decoded text has it, so it comes back as a row of its own unless a quote is left open
_BATCH = 256  # rows at a time: too few to wake the garbage collector


def read_delimited(text: str, source: str, rules: Rules) -> Sheet:
    """Split the text into cells."""
    declared = _DECLARED.match(text)
    text = text[declared.end() :] if declared else text
    separator = {"tab": "\t"}.get(rules.separator or "", rules.separator)
    separator = separator or (declared[1] if declared else _find_separator(text))
    limits.CELLS.check(text.count(separator) + text.count("\n"), source)
    flat: list[str] = []
    lengths: list[int] = []
    reader = _reader(chain(io.StringIO(text), [_END]), separator)
    rows: list[list[str]] = []
    try:
        while True:
            rows.extend(islice(reader, _BATCH))
            if not rows:
                break
            lengths.extend(map(len, rows))
            flat.extend(chain.from_iterable(rows))
            rows.clear()
    except csv.Error:
        raise _unclosed(source, len(lengths) + len(rows) + 1) from None
    if flat.pop() != _END:
        raise _unclosed(source, len(lengths))
    lengths.pop()
    sheet = Sheet.of(source, flat, lengths, separator)
    if text.count("\n") > len(lengths):
        _check_quoted_lines(sheet, rules)
    return sheet


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(text: str) -> str:
    """The one that splits the most of the first rows, and the most of them evenly."""

    def merit(separator: str) -> int:
        widths: Counter[int] = Counter()
        try:
            for row in islice(filter(None, _reader(lines, separator)), 60):
                widths[len(row)] += len(row) > 1
        except csv.Error:
            pass
        return widths.total() + max(widths.values(), default=0)

    lines = text[:2_000_000].splitlines(keepends=True)[:500]
    best = max(_SEPARATORS, key=merit)
    numbers_only = re.fullmatch(r"[-+.eE0-9\s]*", "".join(lines))
    return best if merit(best) else " " if numbers_only else ","


def _unclosed(source: str, row: int) -> ModelError:
    return ModelError(
        f"{source}, row {row}: a quotation mark opens a cell that does not end, or a cell is over "
        f"{csv.field_size_limit():,} characters long. Close the quotation, or remove the mark."
    )


def _check_quoted_lines(sheet: Sheet, rules: Rules) -> None:
    """Two stray quotation marks swallow the rows between them."""
    for position, cell in enumerate(sheet.cells.ravel().tolist()):
        if "\n" in cell and cell.count(sheet.separator) >= max(sheet.width - 1, 1):
            rules.assume(
                f"{sheet.place(*divmod(position, sheet.width))}: several lines within quotation marks were read "
                "as one cell. If they are rows of the table, remove the marks."
            )
            return
