"""From the text of cells to numbers."""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nashmarket.arrays import Floats, Mask
from nashmarket.io.formats.sheet import Exact, Sheet
from nashmarket.io.labels import factorize, key
from nashmarket.io.layouts import vocabulary
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import FORBID, Flags, Settings
from nashmarket.model.tables import row_blocks
from nashmarket.prose import counted, short

BLANK, NUMBER, WORD, CODED = range(4)
"""The kinds of cell. A coded one has words that stand for a value, as `4 - Good` does."""

_MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "-", "--", "k.a.", "k. a.", "n/d", "n.v.t.", "#nv"}
_NUMERAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?")
_LABELLED = (
    re.compile(rf"({_NUMERAL}) ?[-:=.)(] ?[^\W\d].*"),  # 4 - Very good
    re.compile(rf"({_NUMERAL}) (?:stars?|points?|pts|punkte?|sterne?|puntos?|punt[io]|pontos?|punten)"),
    re.compile(rf"[^\W\d]\D*\(({_NUMERAL})\)"),  # Very good (4)
)
_ORDINAL = re.compile(r"第?(\d{1,4})(?:\.?(?:st|nd|rd|th|e|er|re|ère|ème|o|a|ra|da|de|ste|°|:a|-?[йяе]|位))(?: \D*)?")
_SWAP = str.maketrans(",.", ".,")
_CHUNK = 1 << 13

# Cells are searched end to end, with a zero byte before and after each.
_MARKED = re.compile(r"\0\s?[-+]?([\d ']{0,30}[.,][\d., ']{0,40}\d)(?:[eE][-+]?\d+|\s?%)?\s*(?=\0)")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_POINT = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[, ']\d{3})+)\.\d+|[1-9]\d{0,2}(?:,\d{3}){2,}")


class Numbers(NamedTuple):
    """A sheet's values, with NaN for blanks and for words that have no score."""

    sheet: Sheet
    values: Floats
    words: Mask
    coded: tuple[str, ...]
    """Some of the texts from which a number was taken."""

    def keep_columns(self, columns: list[int]) -> "Numbers":
        """Only these columns."""
        if len(columns) == self.sheet.width:
            return self
        return Numbers(self.sheet.keep_columns(columns), self.values[:, columns], self.words[:, columns], self.coded)

    def require(self, remedy: str, settings: Settings | None = None) -> Floats:
        """The values, or an error at the first word. `{word}` in the remedy stands for it.

        With `settings`, the error suggests meanings for the words.
        """
        if not self.words.any():
            return self.values
        row, column = divmod(int(self.words.argmax()), self.sheet.width)
        word = self.sheet.cells[row, column].strip()
        found = list({key(text): text for text in dict.fromkeys(self.sheet.cells[self.words].tolist())})
        others = [other for other in found[:5] if other != key(word)]
        also = f" (nor {', '.join(map(short, others))})" if others else ""
        tries = _meanings(found, bool(np.isfinite(self.values).any()), settings) if settings else []
        if re.fullmatch(r"[-+\d\s]*[.,][\d.,\s]+", word[:100]):
            remedy, tries = "Write every number with the same decimal mark, and name it with --decimal.", []
        remedy = remedy.replace("{word}", word[:40].replace("\n", " "))
        raise DoubtError(f"{self.sheet.place(row, column)}: {short(word)} is not a number{also}. {remedy}", tries)


def _meanings(found: list[str], among_numbers: bool, settings: Settings) -> list[Flags]:
    """What a few words may mean. The order of unknown words is the user's to give."""
    if len(found) > 6 or any(re.search(r"[=\d]|^#", word) for word in found) or settings.in_order:
        return []
    if among_numbers:
        blank = [] if any("," in word for word in found) else [{"blank": ",".join(found)}]
        return [*blank, *(settings.with_scores(dict.fromkeys(found, score)) for score in (FORBID, 0))]
    scores = {
        word: score for word in found for score, form in vocabulary.ANSWERS.items() if vocabulary.says(word, form)
    }
    if len(found) == 1:
        return [settings.with_scores({found[0]: 1})]
    if len(scores) < len(found):
        return []
    strict = {word: score or FORBID for word, score in scores.items()}
    return [settings.with_scores(scores), settings.with_scores(strict)]


def glance(cells: np.ndarray, settings: Settings) -> tuple[np.ndarray, Floats]:
    """The kind and the value of each cell, whichever the decimal mark. It is meant for a few rows."""
    texts, codes = factorize(cells.ravel().tolist())
    values = [_interpret(text, settings, _needs_comma(text, settings)) for text in texts]
    found = [
        WORD if value is None else BLANK if math.isnan(value) else CODED if _is_coded(text, settings) else NUMBER
        for text, value in zip(texts, values, strict=True)
    ]
    return np.array(found, np.int8)[codes].reshape(cells.shape), np.array(values, float)[codes].reshape(cells.shape)


def kinds(cells: np.ndarray, settings: Settings) -> np.ndarray:
    """The kind of each cell."""
    return glance(cells, settings)[0]


def scored_cells(kind: np.ndarray) -> Mask:
    """Which of these kinds have a value."""
    return (kind == NUMBER) | (kind == CODED)


def ordinal(text: str) -> int | None:
    """2 for `2nd`, `2. Wahl` or `Second choice`."""
    if len(text) > 40:
        return None
    found = _ORDINAL.fullmatch(key(text))
    # `5a` is a class, and `1st floor` a good.
    if found and (found[0].endswith(("st", "nd", "rd", "th", "er", "re", "me", "位")) or text.strip()[-1] in "ºª°"):
        return int(found[1])
    return vocabulary.choice_number(text)


def _is_coded(text: str, settings: Settings) -> bool:
    if _float(text.replace(",", ".")) is not None:
        return False
    return any(map(str.isalpha, text)) or key(text) in settings.words


def numbers(sheet: Sheet, settings: Settings) -> Numbers:
    """Read every cell. Plain numbers take a fast path, and each other text is interpreted once."""
    exact = np.zeros(0, np.int64) if sheet.separator else np.flatnonzero([type(c) is Exact for c in sheet.cells.flat])
    typed = replace(sheet, cells=sheet.cells.copy()) if len(exact) else sheet
    if len(exact):
        typed.cells.flat[exact] = "0"
    comma = _has_decimal_commas(typed, settings)
    values = _plain_numbers(typed, comma)
    values[exact] = list(map(float, sheet.cells.flat[exact]))
    values[values == FORBID] = math.nan
    rest = np.flatnonzero(np.isnan(values))
    if by_number := [(float(word), score) for word, score in settings.meanings.items() if re.fullmatch(_NUMERAL, word)]:
        values = np.select([values == number for number, _ in by_number], [score for _, score in by_number], values)
    texts, codes = factorize(sheet.cells.flat[rest].tolist())
    found = [_interpret(text, settings, comma) for text in texts]
    values[rest] = np.array(found, float)[codes]
    words = np.zeros(len(values), bool)
    words[rest] = np.array([value is None for value in found], bool)[codes]
    guessed = [
        k
        for k, value in enumerate(found)
        if value is not None and math.isfinite(value) and key(texts[k]) not in settings.words
    ]
    if guessed:
        settings.assume(
            f"{sheet.source}: took the number from {counted(int(np.isin(codes, guessed).sum()), 'cell')} such as "
            f"{short(texts[guessed[0]])}, which is {found[guessed[0]]:g}."
        )
    coded = tuple(texts[k] for k in guessed[:100])
    return Numbers(sheet, values.reshape(sheet.cells.shape), words.reshape(sheet.cells.shape), coded)


def _chunks(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """Whole rows as a list of cells, with the position of the first."""
    for rows in row_blocks(len(sheet.rows), sheet.width, _CHUNK):
        yield rows.start * sheet.width, sheet.cells[rows].ravel().tolist()


def _plain_numbers(sheet: Sheet, comma: bool) -> Floats:
    """What `float` makes of each cell, or NaN."""
    values = np.empty(sheet.cells.size)
    for start, chunk in _chunks(sheet):
        chunk = "\0".join(chunk).translate(_SWAP).split("\0") if comma else chunk
        values[start : start + len(chunk)] = _floats(chunk)
    return values


def _floats(cells: list[str]) -> Floats:
    """Scores on a scale repeat, so each is parsed once. Where they all differ, that would only add work."""
    if len(set(cells[:256])) > 128:
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    known = {text: _float(text) for text in set(cells)}
    return np.fromiter(map(known.get, cells), float, len(cells))


def _float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _interpret(text: str, settings: Settings, comma: bool) -> float | None:
    """The number that a cell stands for: NaN if it is blank, and `None` if it is a word with no score."""
    if settings.meanings and (word := key(text)) in settings.meanings:
        return settings.meanings[word]
    if len(text) > 300:
        return None if text.strip() else math.nan
    written = text
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text)).replace("\u2019", "'")
    text = " ".join(text.casefold().split())
    if text in _MISSING:
        return math.nan
    text = re.sub(r"[.,](?=\d)", lambda mark: mark[0].translate(_SWAP), text) if comma else text
    if (value := _float(text)) is not None:
        return value if value > FORBID else None
    if text[-1] == "%" and re.fullmatch(_NUMERAL, percentage := text[:-1].rstrip()):
        return float(percentage) / 100
    if _GROUPED.fullmatch(text):
        return float(re.sub("[, ']", "", text))
    for form in _LABELLED:
        if labelled := form.fullmatch(text):
            return settings.words.get(labelled[1], float(labelled[1]))
    if len(text) > 40 or text.count(" ") > 3:
        return None
    return FORBID if vocabulary.says(text, vocabulary.CONFLICT) else ordinal(written)


def _needs_comma(text: str, settings: Settings) -> bool:
    return "," in text and _interpret(text, settings, False) is None and _interpret(text, settings, True) is not None


def _has_decimal_commas(sheet: Sheet, settings: Settings) -> bool:
    """The first number that can be read in only one way decides for all."""
    if settings.decimal:
        return settings.decimal == "comma"
    doubtful = None
    for start, chunk in _chunks(sheet):
        text = "\0".join(["", *chunk, ""])
        if "," not in text and "." not in text:
            continue
        for found in _MARKED.finditer(text.replace("\u00a0", " ").replace("\u202f", " ")):
            number = found[1].strip()
            if _EITHER.fullmatch(number):
                # Semicolons go with decimal commas, and every other separator with points.
                if doubtful is None and ("," in number) != (sheet.separator == ";"):
                    doubtful = start + text.count("\0", 0, found.start()), number
            elif _POINT.fullmatch(number):
                return False
            elif _POINT.fullmatch(number.translate(_SWAP)):
                settings.tell(f"{sheet.source}: commas are decimal marks, as in {number!r}.")
                return True
    if doubtful:
        position, number = doubtful
        raise DoubtError(
            f"{sheet.place(*divmod(position, sheet.width))}: {number!r} may be {number.replace(',', '.')} or "
            f"{re.sub('[.,]', '', number)}. Name the decimal mark.",
            [{"decimal": "point"}, {"decimal": "comma"}],
        )
    return sheet.separator == ";"
