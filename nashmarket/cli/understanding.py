"""What `nashmarket read` shows: a market in words, to be held against the sheet."""

from typing import Any

import numpy as np

from nashmarket.io.guessing.attempts import Attempts, in_words
from nashmarket.io.plans.plan import PREFLIB
from nashmarket.market import Market
from nashmarket.model.forms import write_name
from nashmarket.prose import figure, listing, printable

_ROWS = 5
_LAYOUTS = {
    "wide": "a row for each agent and a column for each good",
    "across": "a column for each agent and a row for each good",
    "long": "a row for each pair of an agent and a good",
    "choices": "a row for each agent, with her goods from best to worst",
    "ranking": "a row for each agent, with a ranked list in one cell",
    "ticks": "a row for each agent, with the goods that she ticked in one cell",
    "PrefLib": "a line for each ballot",
    "saved": "a saved market or an array",
}
_VALUES = {"scores": "more is better", "ranks": "the first is best", "costs": "less is better"}


def of(market: Market, attempts: Attempts) -> dict[str, Any]:
    """What `--json` prints."""
    wishes, shown = attempts.plan["wishes"], dict.fromkeys([*market.agents[: _ROWS - 1], market.agents[-1]])
    return {
        "layout": "PrefLib" if wishes.suffix in PREFLIB else wishes.layout or "saved",
        "values": wishes.sense,
        "agents": list(map(write_name, market.agents)),
        "goods": list(map(write_name, market.goods)),
        "demand": figure(np.sum(market.demand)),
        "supply": figure(np.sum(market.supply)),
        "rows": [in_words(market, name) for name in shown],
        "rules": [rule.name or repr(rule) for rule in market.rules],
        "notes": [note.text for note in attempts.notes],
    }


def text(found: dict[str, Any]) -> str:
    """The same, for a person."""
    lines = [
        f"layout  {found['layout']}: {_LAYOUTS[found['layout']]}",
        f"values  {found['values']}: {_VALUES[found['values']]}",
        f"agents  {len(found['agents']):,}, who take {found['demand']} in all: {listing(found['agents'], 8)}",
        f"goods   {len(found['goods']):,}, with a supply of {found['supply']} in all: {listing(found['goods'], 12)}",
        *([f"rules   {len(found['rules']):,}: {listing(found['rules'])}"] if found["rules"] else []),
    ]
    return "\n".join([*lines, "", *map(printable, found["rows"]), "", *found["notes"]]).rstrip()
