"""`read_market`: the options of the command line, for Python."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from nashmarket.errors import ModelError, NashMarketWarning
from nashmarket.io.assembly import Assembly
from nashmarket.io.files import INPUTS, PathLike
from nashmarket.io.settings import Settings, parse_scores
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
    scores: str | Mapping[Any, float | str] | Iterable[float | str] | None = None,
    ranks: bool = False,
    missing: Literal["zero", "forbid"] | None = None,
    columns: str | Iterable[int | str] | None = None,
    names: str | int | None = None,
    header: str | int | None = None,
    layout: Literal["wide", "long", "choices"] | None = None,
    duplicates: Literal["first", "last", "keep"] | None = None,
    unknown: Literal["ignore", "add"] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    notes: Callable[[str], object] | None = None,
) -> Market:
    r"""Read a market from a CSV, TSV, xlsx, PrefLib, .npy or saved JSON file.

    Each option is the flag of that name in `nashmarket solve --help`, and messages speak of it as
    that flag. `notes` is called with each sentence on what was read. Without it, whatever was
    ignored or guessed comes as a `NashMarketWarning`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scores.csv")
    ...     _ = path.write_text("name,loft,garden\nann,9,4\nbob,2,1\n")
    ...     read_market(path, supply=2)
    <Market: 2 agents, 2 goods, Linear utilities>
    """
    if notes is not None and not callable(notes):
        raise ModelError(f"notes is {notes!r}. Give a function of one string, such as print or a list's append.")
    words, in_order = parse_scores(scores)
    settings = Settings(
        layout,
        header,
        names,
        columns,
        ranks,
        words,
        in_order,
        missing,
        duplicates,
        unknown,
        encoding,
        separator,
        decimal,
    )
    vectors = {"supply": supply, "demand": demand, "weight": weight, "disagreement": disagreement}
    try:
        market = Assembly(path, settings).market(vectors, limit, partner, endowment)
    finally:  # what was assumed before an error often explains it
        for note in dict.fromkeys(settings.notes):
            if notes is not None:
                notes(note.text)
            elif note.assumed:
                warnings.warn(note.text, NashMarketWarning, stacklevel=2)
    INPUTS[market] = [source.resolve() for source in settings.opened]
    return market
