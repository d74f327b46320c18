"""`read_market`: the options of the command line, for Python."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Literal

from nashmarket.errors import ModelError, NashMarketWarning
from nashmarket.io.attempts import Attempts
from nashmarket.io.files import PathLike
from nashmarket.io.settings import Picks
from nashmarket.market import Market


def read_market(
    path: PathLike,
    *,
    supply: float | PathLike | None = None,
    demand: float | PathLike | None = None,
    weight: float | PathLike | None = None,
    disagreement: float | PathLike | None = None,
    limit: float | PathLike | None = None,
    partner: PathLike | None = None,
    endowment: PathLike | None = None,
    scores: str | Mapping[Hashable, float | str] | Iterable[float | str] | None = None,
    ranks: bool = False,
    missing: Literal["zero", "forbid"] | None = None,
    columns: Picks = None,
    names: str | int | None = None,
    header: str | int | None = None,
    layout: Literal["wide", "across", "long", "choices", "ranking", "ticks"] | None = None,
    duplicates: Literal["first", "last", "keep"] | None = None,
    unknown: Literal["ignore", "add"] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    notes: Callable[[str], object] | None = None,
    values: Literal["scores", "ranks", "costs"] | None = None,
    blank: str | Iterable[str] | None = None,
    skip: Picks = None,
    people: Picks = None,
    supply_row: int | str | None = None,
    min_demand: float | PathLike | None = None,
    min_supply: float | PathLike | None = None,
    or_none: bool = False,
    rules: PathLike | Sequence[PathLike] | None = None,
    forbid: PathLike | None = None,
    together: PathLike | None = None,
    apart: PathLike | None = None,
    clashes: PathLike | None = None,
    keep: PathLike | None = None,
    first: str | Sequence[str] | None = None,
) -> Market:
    r"""Read a market from a CSV, TSV, xlsx, PrefLib, .npy or saved JSON file.

    Each option is the flag of that name in `nashmarket solve --help`, and messages speak of it as
    that flag. `notes` is called with each sentence on what was read. Without it, whatever was
    ignored or guessed comes as a `NashMarketWarning`. A file that can be read in several ways raises a
    `ModelError` that lists them.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scores.csv")
    ...     _ = path.write_text("name,loft,garden\nann,9,4\nbob,2,1\n")
    ...     read_market(path, supply=2)
    <Market: 2 agents, 2 goods, Linear utilities>
    """
    if notes is not None and not callable(notes):
        raise ModelError(f"notes is {notes!r}. Give a function of one string, such as print or a list's append.")
    options = {name: value for name, value in locals().items() if name not in ("path", "notes")}
    attempts = Attempts(path, options)
    try:
        return attempts.market()
    finally:  # what was assumed before an error often explains it
        for note in attempts.notes:
            if notes is not None:
                notes(note.text)
            elif note.assumed:
                warnings.warn(note.text, NashMarketWarning, stacklevel=2)
