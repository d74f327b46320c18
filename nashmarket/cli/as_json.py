"""What `--json` prints of a solution."""

from collections.abc import Callable, Mapping
from typing import Any

from nashmarket.analysis.standing import standings
from nashmarket.model.forms import write_map, write_name, write_number
from nashmarket.reports.outcome import Outcome
from nashmarket.solution import Solution, result_of


def figures(solution: Solution) -> dict[str, Any]:
    """The figures that make the proof."""
    numbers = {name: write_number(getattr(solution, name)) for name in ("objective", "upper_bound", "gap", "tol")}
    return {"status": solution.status, "method": solution.method, **numbers}


def as_json(solution: Solution, outcome: Outcome) -> dict[str, Any]:
    """The whole result."""
    market, assignment = solution.market, outcome.assignment
    content: dict[str, Any] = figures(solution) | {
        **{
            name: list(map(write_name, getattr(solution, name)))
            for name in ("held", "held_goods", "unfilled", "at_risk")
        },
        "allocation": _by_name(solution.allocation, _by_name),
        "utilities": _by_name(dict(zip(market.agents, solution.utilities, strict=True))),
        "prices": _by_name(dict(zip(market.goods, solution.prices, strict=True)))
        if result_of(solution).ledger.has_prices
        else None,
        "outcome": {
            "text": " ".join(outcome.sentences()),
            "counted": "agents" if outcome.by_people else "units",
            "ranks": None if outcome.counts is None else {r: n for r, n in enumerate(outcome.counts.tolist()) if n},
            **{key: list(map(write_name, names)) for key, names in outcome.groups.items()},
            "cancelled": list(map(write_name, outcome.cancelled)),
            "short_lists": list(map(write_name, outcome.lists.short[0])),
        },
    }
    if outcome.spec.grades:
        content["outcome"]["grades"] = list(outcome.spec.grades.values())
    if outcome.moves is not None:
        content["changes"] = [
            {
                "agent": write_name(agent),
                "change": change,
                "lost": [*map(write_name, lost)],
                "gained": [*map(write_name, gained)],
            }
            for agent, change, lost, gained in outcome.moves
        ]
    if market.rules:
        content["rules"] = [
            {"rule": rule.label, "binds": rule.binds, "text": rule.verdict} for rule in standings(result_of(solution))
        ]
    if outcome.spec.soft_rules:
        content["breaches"] = solution.breaches
        content["let_down"] = [
            {
                "rule": outcome.spec.rule_label(k),
                "breach": bend.amount,
                "agents": _by_name(bend.agents),
                "goods": _by_name(bend.goods),
            }
            for k, bend in outcome.bends.items()
        ]
    if assignment is not None:
        content |= {
            "seed": assignment.seed,
            "by_chance": outcome.by_chance,
            "assignment": _by_name(assignment, write_name),
        }
    return content


def _by_name(items: Mapping[Any, Any], write: Callable[[Any], Any] = write_number) -> Any:
    """As in a saved file, but numbered agents and goods make an object too: scripts look them up by key."""
    if all(type(name) is int for name in items):
        items = {str(name): value for name, value in items.items()}
    return write_map(items, write)
