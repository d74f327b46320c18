"""Handing over a solution: the draw, the files and the summary."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nashmarket.analysis.standing import in_lines, standings
from nashmarket.analysis.verify import violations_in
from nashmarket.cli import report
from nashmarket.cli.console import Exit, note, show, show_json
from nashmarket.cli.outcome import Outcome
from nashmarket.compiler.program import Shares
from nashmarket.compiler.specification import Specification
from nashmarket.errors import ModelError, NoLotteryError, UnsupportedError
from nashmarket.io import export, save
from nashmarket.io.files import as_path, check_target, write_bytes
from nashmarket.io.formats.workbook import require_openpyxl
from nashmarket.io.saved.document import encoded
from nashmarket.lottery.assignment import Assignment
from nashmarket.model.forms import write_map, write_name, write_number
from nashmarket.prose import both_sides
from nashmarket.solution import Solution, result_of
from nashmarket.solvers.result import Result

# An invalid file has been warned of, and a script that draws from it must go on working.
_CODES = {"optimal": Exit.OK, "invalid": Exit.OK, "interrupted": Exit.INTERRUPTED}


class Results:
    """Where a solution is to go. Mistakes in that are caught before the solve, which may be long."""

    def __init__(self, args: Namespace, title: str) -> None:
        self.args, self.title = args, Path(title).name
        self.notes: list[str] = []
        """What was read, for the report."""
        self.outs = [as_path(name) for name in args.out]
        self.page = None if args.report is None else as_path(args.report)
        if args.seed is not None and not args.draw:
            raise ModelError("--seed fixes a draw, but none was asked for. Add --draw.")
        for path in self.outs:
            if path.suffix.lower() not in (".json", *export.SUFFIXES):
                raise ModelError(f"--out is {path}, which names no format. End it in .csv, .tsv, .xlsx or .json.")
            if path.suffix.lower() == ".xlsx":
                require_openpyxl(path)
        if self.page and self.page.suffix.lower() not in (".html", ".htm"):
            raise ModelError(f"--report is {self.page}, but the report is a web page. End the name in .html.")

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse a target that cannot be written, or is one of these inputs."""
        for path in filter(None, [*self.outs, self.page]):
            check_target(path, inputs)

    def deliver(self, solution: Solution, summary: str | None = None) -> Exit:
        """Draw, write and print. Whatever fails, the rest is still done."""
        code = _CODES.get(solution.status, Exit.NOT_CONVERGED)
        result, assignment = result_of(solution), None
        # A saved solution that could ever be drawn from still can.
        if not result.keeps_rules or (self.args.command != "draw" and _is_short(result)):
            note("No valid allocation was found, so there are no results, and nothing was written.", "error")
            if self.args.json:
                show_json(figures(solution))
            return code
        if self.args.draw:
            try:
                assignment = _listable(solution.draw(seed=self.args.seed))
            except (NoLotteryError, UnsupportedError) as error:
                note(str(error), "error")
                code = Exit.UNSUPPORTED
        outcome = Outcome(result, assignment)
        for text in outcome.warnings():
            note(text, "warning")
        for path, what, write in self._files(solution, outcome):
            try:
                write()
                note(f"Wrote {what} to {path}.")
            except ModelError as error:
                note(str(error), "error")
                code = Exit.BAD_INPUT
        if self.args.json:
            show_json(_as_json(solution, outcome))
        else:
            drawn = "" if assignment is None else f"assignment {_origin(outcome)}\n{assignment}"
            listed = drawn or repr(solution.allocation)
            cut = listed.rpartition("\n")[2].startswith("... and ") and not self.outs
            parts = [outcome.text(), listed + " (--out FILE.csv writes all)" * cut, _basis(solution)]
            show("\n\n".join(parts if summary is None else [summary, *(parts[:2] if drawn else [])]))
        return code

    def _files(self, solution: Solution, outcome: Outcome) -> Iterator[tuple[Path, str, Callable[[], None]]]:
        for path in self.outs:
            if path.suffix.lower() == ".json":
                yield path, "the solution", partial(save, solution, path)
            elif outcome.assignment is not None:
                rows = _rows(
                    outcome.spec, outcome.shares, {"units": outcome.amount.astype(int).tolist()} | outcome.columns()
                )
                yield (
                    path,
                    "the assignment" + f" (seed {outcome.assignment.seed})" * outcome.by_chance,
                    partial(export.write_rows, path, rows),
                )
            elif not self.args.draw:
                shares = result_of(solution).shares
                rows = _rows(outcome.spec, shares, {"share": shares.amounts.tolist()})
                yield path, "the shares", partial(export.write_rows, path, rows)
        if page := self.page:
            text = partial(report.render, solution, outcome, self.title, self.notes)
            yield page, "the report", lambda: write_bytes(page, encoded(text()))


def _is_short(result: Result) -> bool:
    """Whether someone is below her disagreement point."""
    return result.ledger.primal.objective == -math.inf and bool(
        violations_in(result.spec, result.program, result.shares)
    )


def _listable(assignment: Assignment) -> Assignment:
    """One with too many units to list is refused before anything is written."""
    next(iter(assignment.values()))
    return assignment


def _origin(outcome: Outcome) -> str:
    if outcome.assignment is not None and outcome.by_chance:
        return f"drawn with seed {outcome.assignment.seed}"
    return "with nothing left to chance: the shares are whole already"


def _basis(solution: Solution) -> str:
    """The market, its rules, who is held in it, and the proof."""
    held = both_sides(solution.held, solution.held_goods)
    result = result_of(solution)
    rules = [str(result.spec.regime), *in_lines(standings(result))] if result.spec.rules else []
    return "\n".join(filter(None, [result.spec.headline, *rules, held and f"held: {held}", proof(solution)]))


def proof(solution: Solution) -> str:
    """The figures that make the proof, in two lines."""
    stated = " (as the file states; not rechecked)" * bool(result_of(solution).unchecked)
    return (
        f"{solution.status} by {solution.method}: proven gap {solution.gap:.1e}, tolerance {solution.tol:.1e}\n"
        f"objective {solution.objective:.6f}, upper bound {solution.upper_bound:.6f}{stated}"
    )


def figures(solution: Solution) -> dict[str, Any]:
    """The same for JSON."""
    numbers = {name: write_number(getattr(solution, name)) for name in ("objective", "upper_bound", "gap", "tol")}
    return {"status": solution.status, "method": solution.method, **numbers}


def _as_json(solution: Solution, outcome: Outcome) -> dict[str, Any]:
    market, assignment = solution.market, outcome.assignment
    content = figures(solution) | {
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
        },
    }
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


def _rows(spec: Specification, shares: Shares, columns: Mapping[str, export.Row]) -> list[export.Row]:
    """A row for each pair, an agent's largest first, and one with no good for an agent who gets nothing."""
    kinds, (agent, option) = spec.kinds, np.divmod(shares.pairs, len(spec.options))
    goods = ["good"] if len(kinds) == 1 else [kind if isinstance(kind, str) else f"kind {kind}" for kind in kinds]
    cells: list[list[export.Row]] = [[] for _ in spec.agents]
    for k in np.argsort(-shares.amounts, kind="stable").tolist():
        good: Any = spec.options[option[k]]
        cells[agent[k]].append([*map(str, [good] if len(kinds) == 1 else good), *(own[k] for own in columns.values())])
    blank: list[export.Row] = [[""] * (len(goods) + len(columns))]
    rows = ([str(name), *row] for name, own in zip(spec.agents, cells, strict=True) for row in own or blank)
    return [["agent", *goods, *columns], *rows]
