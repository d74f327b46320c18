"""Reading a market, and trying out the other readings so that only commands that work are suggested."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import islice
from typing import Any

from nashmarket.errors import ModelError, NashMarketError
from nashmarket.io.assembly import VECTORS, Assembly
from nashmarket.io.constraints import constrained, goals_in, with_goals
from nashmarket.io.files import INPUTS, PathLike, flag_of, is_file
from nashmarket.io.labels import key
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import Flags, Note, Settings, parse_scores
from nashmarket.io.shell import command_line
from nashmarket.market import Market

_SHOWN = 3
_FILES = (  # the options that may name one
    *(*VECTORS, "limit", "partner", "endowment", "min_demand", "min_supply"),
    *("rules", "forbid", "together", "apart", "clashes", "keep"),
)
_ADDED_UP = ("skip", "people", "blank")  # a suggestion extends these, and replaces any other flag
_MOST_READS, _MOST_CELLS = 30, 2_000_000  # spent on suggestions, beyond one read for each that is shown


class Attempts:
    """A main file with the options of `read_market`. `words` is the command line that gave them, if one did.

    The search that `--first worst` needs gets `seconds`.
    """

    def __init__(
        self, path: PathLike, options: Mapping[str, Any], words: Sequence[str] = (), seconds: float | None = None
    ) -> None:
        self.path, self.options, self.words, self._seconds = path, options, words, seconds
        self.settings, self._goals = self._settings(options), goals_in(options["first"])
        self.notes: list[Note] = []
        """What was read, once `market` has returned or raised."""
        self._reads = 0

    def market(self) -> Market:
        """The market, or an error that ends with the commands that would give one."""
        settled = True
        try:
            market = with_goals(self._read(self.options, self.settings), self._goals, self.settings, self._seconds)
        except DoubtError as doubt:
            settled = False
            raise ModelError(f"{doubt}{self._lines(doubt.tries)}") from None
        finally:
            for note in {note.text: note for note in self.settings.notes}.values():
                lines = self._lines(note.tries) if settled else ""
                self.notes.append(Note(note.text + lines, note.assumed, note.tries if lines else ()))
        INPUTS[market] = [source.resolve() for source in self.settings.opened]
        return market

    def _settings(self, options: Mapping[str, Any]) -> Settings:
        given = {field.name: options[field.name] for field in fields(Settings) if field.name in options}
        given["words"], given["in_order"] = parse_scores(options["scores"])
        if options["ranks"] and options["values"] not in (None, "ranks"):
            raise ModelError(f"--ranks contradicts --values {options['values']}. Leave one of them out.")
        given["values"] = "ranks" if options["ranks"] else options["values"]
        if options["blank"] is not None:
            given["blank"] = frozenset(map(key, _as_text(options["blank"]).split(",")))
        return Settings(**given)

    def _read(self, options: Mapping[str, Any], settings: Settings) -> Market:
        vectors = {name: options[name] for name in VECTORS}
        others = options["limit"], options["partner"], options["endowment"]
        files = [(name, file) for name in _FILES for file in _each(name, options[name]) if is_file(file)]
        return constrained(Assembly(self.path, settings, files).market(vectors, *others), options, settings)

    def _lines(self, tries: Iterable[Flags]) -> str:
        """The first command that each suggestion leads to, then their second ones.

        One that adds agents comes last, since the user may have taken them out of the main file on purpose.
        """
        routes, found = [self._working(flags, {}) for flags in tries], dict[str, bool]()
        for _ in range(_SHOWN):
            for route in routes:
                found |= dict(islice(route, len(found) < _SHOWN))
        return "".join(f"\ntry: {command}" for command in sorted(found, key=found.__getitem__))

    def _working(self, flags: Flags, earlier: Flags) -> Iterator[tuple[str, bool]]:
        """The command with these flags, and whatever settles the next doubt, and whether it adds agents."""
        changes = dict(earlier)
        for name, value in flags.items():
            before = changes.get(name, self.options[name])
            if name == "rules" and isinstance(before, list | tuple) and len(before) > 1:
                return  # one flag would stand for all the files
            changes[name] = f"{_as_text(before)},{value}" if name in _ADDED_UP and before is not None else value
        cells = sum(sheet.cells.size for sheet, _ in self.settings.sheets.values())
        if changes == earlier or self._reads >= min(_MOST_READS, _SHOWN + _MOST_CELLS // max(cells, 1)):
            return
        self._reads += 1
        options = {**self.options, **changes, **({"ranks": False} if "values" in changes else {})}
        try:
            settings = self._settings(options)
            settings.sheets.update(self.settings.sheets)
            self._read(options, settings)
        except DoubtError as doubt:
            for more in doubt.tries:
                if all(name in _ADDED_UP or changes.get(name, value) == value for name, value in more.items()):
                    yield from self._working(more, changes)
        except NashMarketError:
            return
        else:
            yield self._command(changes), bool(settings.main.enrolled)

    def _command(self, changes: Flags) -> str:
        """The user's own command, with these flags in place of any that it had."""
        given = [
            word
            for name, value in self.options.items()
            for item in _each(name, value)
            for word in ([] if item is None or item is False else _words(name, item))
        ]
        replaced, kept = {*map(flag_of, changes), *(["--ranks"] * ("values" in changes))}, []
        words = iter(self.words or ["solve", str(self.path), *given])
        for word in words:
            if word.partition("=")[0] not in replaced:
                kept.append(word)
            elif "=" not in word and word != "--ranks":
                next(words, None)
        return command_line(["nashmarket", *kept, *(word for item in changes.items() for word in _words(*item))])


def _each(name: str, value: Any) -> Sequence[Any]:
    """The values of an option, of which only `rules` may have several."""
    return value if name == "rules" and isinstance(value, list | tuple) else [value]


def _words(name: str, value: object) -> list[str]:
    if value is True or (name, value) == ("values", "ranks"):
        return [flag_of("ranks" if name == "values" else name)]
    text = _as_text(value)
    return [f"{flag_of(name)}={text}"] if text.startswith("-") else [flag_of(name), text]


def _as_text(value: object) -> str:
    """An option as its flag takes it."""
    if isinstance(value, Mapping):
        return ",".join(f"{word}={score}" for word, score in value.items())
    return ",".join(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)
