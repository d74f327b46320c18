"""What `nashmarket read` shows: a market in words, to be held against the sheet."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nashmarket.io.attempts import Attempts
from nashmarket.market import Market, problem_of
from nashmarket.model.forms import write_name
from nashmarket.model.utilities.linear import Linear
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
    shown = dict.fromkeys([*market.agents[: _ROWS - 1], market.agents[-1]])
    return {
        "layout": "saved",
        "values": "scores",
        **attempts.settings.understood,
        "agents": list(map(write_name, market.agents)),
        "goods": list(map(write_name, market.goods)),
        "demand": figure(np.sum(market.demand)),
        "supply": figure(np.sum(market.supply)),
        "rows": [_in_words(market, name) for name in shown],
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


def _in_words(market: Market, name: Hashable) -> str:
    """`Ana likes 'Loft' (9), then 'Annex' (2), and may not have 'Garden'.`"""
    agent = market.agent(name)
    if not isinstance(agent.utility, Linear):
        return f"{name} has {type(agent.utility).__name__} utility."
    spec = problem_of(market).spec
    limits = spec.limit.at(np.full(len(spec.options), spec.agents.index(name, "read")), np.arange(len(spec.options)))
    banned = [spec.options[j] for j in np.flatnonzero(limits == 0)]
    liked = sorted(((g, s) for g, s in agent.utility.data.items() if s > 0), key=lambda item: -item[1])
    parts = [f"{good!r} ({figure(score)})" for good, score in liked[:4]]
    more = f" and {len(liked) - 4:,} more" * (len(liked) > 4)
    wishes = f"likes {', '.join(parts)}{more}" if liked else "gives nothing a score above 0"
    return f"{name} {wishes}{f', and may not have {listing(banned, 3)}' if banned else ''}."
