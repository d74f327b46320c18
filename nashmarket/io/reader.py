"""`read_market`, which has the options of the command line, and its like for an allocation."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Literal

import numpy as np
from scipy import sparse

from nashmarket.errors import ModelError, NashMarketWarning
from nashmarket.io.files import PathLike
from nashmarket.io.formats.opening import open_array
from nashmarket.io.guessing.attempts import Attempts
from nashmarket.io.guessing.draft import Options, draft_of, shared
from nashmarket.io.guessing.sides import describe_pairs
from nashmarket.io.plans.pairs import holdings
from nashmarket.io.plans.plan import FORBID, Picks
from nashmarket.io.plans.selection import Context
from nashmarket.io.plans.sides import Side
from nashmarket.market import Market, problem_of
from nashmarket.model.checks import TableLike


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
    duplicates: Literal["first", "last", "keep", "sum"] | None = None,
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
    slots: PathLike | Sequence[str] | None = None,
    where: str | Mapping[str | int, str] | None = None,
    split: str | None = None,
    strip: str | None = None,
) -> Market:
    r"""Read a market from a plan, or from a CSV, TSV, workbook, PrefLib, .npy or saved JSON file.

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


def read_allocation(path: PathLike, market: Market, options: Options, context: Context) -> TableLike:
    """Anyone's table or array of shares for this market, in a form that `Market.verify` takes."""
    draft = shared(draft_of(path, context), "", {name: value for name, value in options.items() if value})
    if draft.suffix == ".npy":
        return open_array(draft.path, context)
    sides = {side: Side(getattr(problem_of(market).spec, side)) for side in ("agents", "goods")}
    source = describe_pairs(draft, "allocation", market, sides, context, None)
    _, agent, option, amount, _ = holdings(source, market, sides, context)
    goods = np.unravel_index(option, market.shape[1:])
    return sparse.coo_array((np.where(amount == FORBID, 0, amount), (agent, *goods)), market.shape)
