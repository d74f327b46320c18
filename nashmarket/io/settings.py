"""The settings that settle how a file is read, and the notes that say how it was."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from nashmarket.errors import ModelError
from nashmarket.io.formats.sheet import Sheet
from nashmarket.io.labels import Known, Lookup, key
from nashmarket.model.checks import HUGE
from nashmarket.model.names import Names

FORBID = -math.inf
"""Stands among scores for a pair that is not allowed."""

CHOICES = {
    "layout": ("wide", "across", "long", "choices", "ranking", "ticks"),
    "values": ("scores", "ranks", "costs"),
    "missing": ("zero", "forbid"),
    "duplicates": ("first", "last", "keep"),
    "unknown": ("ignore", "add"),
    "decimal": ("point", "comma"),
}


Flags = Mapping[str, str]
"""Changes to a command, by the keywords of `read_market`."""

Picks = str | int | Iterable[int | str] | None
"""Rows or columns, as a flag names them."""


class Note(NamedTuple):
    """One sentence on what was read. It is `assumed` if something was ignored or guessed."""

    text: str
    assumed: bool
    tries: tuple[Flags, ...] = ()
    """What would give the other readings."""


@dataclass
class Main:
    """What the other files need to know of the main one, once it is read."""

    path: str = ""
    """With its links resolved."""
    separator: str | None = None
    sheet: Sheet | None = None
    """Its header and its people, for an option that names the same file."""
    skipped: dict[str, list[Hashable]] = field(default_factory=dict)
    """By role, the names that `--skip` took out of the market."""
    enrolled: list[Hashable] = field(default_factory=list)
    """The agents that `--unknown add` put in."""


@dataclass(frozen=True)
class Settings:
    """The options of `read_market` that apply to one file. `None` means: work it out."""

    layout: str | None = None
    header: str | int | None = None
    names: Picks = None
    columns: Picks = None
    skip: Picks = None
    people: Picks = None
    supply_row: Picks = None
    values: str | None = None
    blank: frozenset[str] | None = None
    """The keys of the words that stand for no answer."""
    words: Mapping[str, float] = field(default_factory=dict)
    """Scores by the key of a word."""
    in_order: tuple[float, ...] = ()
    """Scores by rank or category."""
    missing: str | None = None
    duplicates: str | None = None
    unknown: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    notes: list[Note] = field(default_factory=list)
    opened: list[Path] = field(default_factory=list)
    understood: dict[str, str] = field(default_factory=dict)
    """The main file's `layout`, and what its `values` are."""
    sheets: dict[Hashable, tuple[Sheet, list[Note]]] = field(default_factory=dict)
    """The files that have been split into cells. Other readings are tried on these, and a pipe gives its text once."""
    main: Main = field(default_factory=Main)
    is_main: bool = True
    known: Known = field(default_factory=Known)
    places: dict[str, str] = field(default_factory=dict)
    """By a rule's name, the flag or the row that it comes from."""

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise ModelError(f"--{name} is {getattr(self, name)!r}. Use one of {', '.join(choices)}.")
        if self.separator not in (None, "tab") and not (
            len(str(self.separator)) == 1 and self.separator not in '"\r\n'
        ):
            raise ModelError(f"--separator is {self.separator!r}. Use one character, or the word tab.")
        try:
            b"    ".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, TypeError, ValueError):
            raise ModelError(f"--encoding is {self.encoding!r}. Use a name such as cp1252 or shift-jis.") from None

    def tell(self, text: str) -> None:
        """Record what was read."""
        self.notes.append(Note(text, False))

    def assume(self, text: str, *tries: Flags) -> None:
        """Record what was ignored or guessed."""
        self.notes.append(Note(text, True, tries))

    @cached_property
    def meanings(self) -> dict[str, float]:
        """The value of each word that the flags define, with NaN for a blank."""
        return {**self.words, **dict.fromkeys(self.blank or (), math.nan)}

    def with_scores(self, scores: Mapping[str, float]) -> Flags:
        """The flag that gives these words their scores, and keeps those that others have."""
        return {"scores": ",".join(f"{word}={show_score(score)}" for word, score in {**self.words, **scores}.items())}

    def for_other_file(self, scores: bool = False) -> "Settings":
        """The settings for a file that goes with the main one, and has a layout of its own."""
        shared = ["duplicates", "unknown", "encoding", "decimal", "notes", "opened", "sheets", "main"]
        shared += ["values", "blank", "words", "in_order", "missing"] if scores else []
        return Settings(**{name: getattr(self, name) for name in shared}, is_main=False)

    def about(self, *sides: Names) -> "Settings":
        """The settings for a file that lists these names."""
        return replace(self, is_main=False, known=Known(*map(self.with_skipped, sides)))

    def with_skipped(self, names: Names) -> list[Hashable]:
        """One side's names and then its skipped ones, which the other files may still have."""
        return [*names, *self.main.skipped.get(names.role, ())]

    def lookup(self, names: Names) -> Lookup:
        """It finds a skipped name too, at a position past the market's."""
        return Lookup(self.with_skipped(names))

    def refuse(self, source: str, *names: str) -> None:
        """Complain of any of these settings, which mean nothing for this kind of file."""
        for name in names:
            if getattr(self, name):
                flags = {"words": "scores", "in_order": "scores", "values": "ranks or --values"}
                flag = flags.get(name, name.replace("_", "-"))
                raise ModelError(f"--{flag}, as given, does not apply to {source}. Leave it out.")


def parse_scores(scores: Any) -> tuple[dict[str, float], tuple[float, ...]]:
    """`yes=2,no=forbid` or a mapping as scores by word; `2,1,0` or a sequence as scores in order."""
    if isinstance(scores, str):
        if "=" in scores:
            return _by_word(_assignments(scores)), ()
        scores = scores.split(",")
    if isinstance(scores, Mapping):
        return _by_word(scores.items()), ()
    if scores is not None and not isinstance(scores, Iterable):
        raise ModelError(f"--scores is {scores!r}. Write it as yes=2,no=0 or as 2,1,0.")
    return {}, () if scores is None else tuple(map(_score, scores))


def show_score(score: float) -> str:
    """A score as `--scores` takes it."""
    return "forbid" if score == FORBID else f"{score:g}"


def _assignments(text: str) -> list[tuple[str, str]]:
    """A comma ends an item only after its score, so that the words may hold commas."""
    pairs, word = [], ""
    for part in text.split(","):
        word += part
        if "=" in part:
            head, _, score = word.rpartition("=")
            pairs.append((head, score))
        word = "" if "=" in part else word + ","
    if word.strip(", "):
        raise ModelError(f"--scores gives no score to {word.strip(', ')!r}. Write it as yes=2,no=0.")
    return pairs


def _by_word(pairs: Iterable[tuple[Any, Any]]) -> dict[str, float]:
    words: dict[str, float] = {}
    for word, score in pairs:
        if key(word) in words:
            raise ModelError(f"--scores has {word!r} twice. Give each word one score.")
        words[key(word)] = _score(score)
    return words


def _score(value: Any) -> float:
    if key(value) == "forbid":
        return FORBID
    try:
        if isinstance(value, str | Real) and 0 <= float(value) <= HUGE:
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise ModelError(f"--scores has {value!r} as a score. Use a number, 0 or more, or forbid, as in yes=2,no=forbid.")
