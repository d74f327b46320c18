"""Handing over a solution: the draw, the files and the summary."""

import hashlib
import math
import os
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from nashmarket.analysis.standing import in_lines, standings
from nashmarket.analysis.verify import violations_in
from nashmarket.cli.console import Exit, note, show, show_json
from nashmarket.errors import ModelError, NoLotteryError, UnsupportedError
from nashmarket.io import export, save
from nashmarket.io.files import as_path, check_target, write_bytes
from nashmarket.io.formats.workbook import require_openpyxl
from nashmarket.io.saved.anonymous import anonymous
from nashmarket.io.saved.document import encoded
from nashmarket.io.saved.envelope import as_bytes
from nashmarket.lottery.assignment import Assignment
from nashmarket.model.forms import write_map, write_name, write_number
from nashmarket.prose import both_sides
from nashmarket.reports import letters, report, tables
from nashmarket.reports.letters import Published
from nashmarket.reports.nouns import Nouns
from nashmarket.reports.outcome import Outcome
from nashmarket.solution import Solution, result_of
from nashmarket.solvers.result import Result

_QUICK_REPORT = 100  # agents
_PAGES = (".html", ".htm")
_TARGETS = {
    "out": (*export.SUFFIXES, ".json"),
    "report": _PAGES,
    "letters": (*_PAGES, *export.SUFFIXES),
    "anonymous": (".json",),
}
# An invalid file has been warned of, and a script that draws from it must go on working.
_CODES = {"optimal": Exit.OK, "invalid": Exit.OK, "interrupted": Exit.INTERRUPTED}


class Results:
    """Where a solution is to go. Mistakes in that are caught before the solve, which may be long."""

    def __init__(self, args: Namespace, source: str) -> None:
        self.args, self.title, self.say = args, args.title or Path(source).name, Nouns.parse(args.nouns)
        self.notes: list[str] = []
        """What was read, for the report."""
        self.draws = args.draw or args.best
        self.published: Published | None = None
        for wrong, text in (
            (args.best and args.draw, "--best gives one assignment, and --draw a lottery's. Keep one of them."),
            (args.seed is not None and not self.draws, "--seed fixes a draw, but none was asked for. Add --draw."),
            (args.letters and not self.draws, "--letters tell each her place. Add --best or --draw."),
            (
                args.title is not None and not (args.report or args.letters),
                "--title heads --report and --letters. Add one.",
            ),
        ):
            if wrong:
                raise ModelError(text)
        given = {flag: names if isinstance(names := getattr(args, flag), list) else [names] for flag in _TARGETS}
        self.targets = [(flag, as_path(name)) for flag, names in given.items() for name in names if name is not None]
        flags: dict[str, str] = {}
        for flag, path in self.targets:
            if path.suffix.lower() not in (ends := _TARGETS[flag]):
                listed = " or ".join(filter(None, [", ".join(ends[:-1]), ends[-1]]))
                raise ModelError(f"--{flag} is {path}, which names no format for it. End it in {listed}.")
            if (other := flags.setdefault(os.path.realpath(path), flag)) != flag:
                raise ModelError(f"--{other} and --{flag} are both {path}. Give each a file of its own.")
            if path.suffix.lower() == ".xlsx":
                require_openpyxl(path)

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse a target that cannot be written, or is one of these inputs."""
        for _, path in self.targets:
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
        if self.draws:
            try:
                assignment = _listable(solution.draw(seed=self.args.seed))
            except (NoLotteryError, UnsupportedError) as error:
                note(str(error), "error")
                code = Exit.UNSUPPORTED
        outcome = Outcome(result, assignment, self.say)
        for text in outcome.warnings():
            note(text, "warning")
        for path, what, write in self._files(solution, outcome):
            try:
                write()
                note(f"Wrote {what} to {path}.")
            except (ModelError, UnsupportedError) as error:
                note(str(error), "error")
                code = Exit.BAD_INPUT
        fingerprint = {"fingerprint": self.published.fingerprint} if self.published else {}
        if self.args.json:
            show_json(_as_json(solution, outcome) | fingerprint)
            return code
        drawn = "" if assignment is None else f"{_origin(outcome)}\n{assignment}"
        listed, cut, last = (drawn or repr(solution.allocation)).rpartition("\n... and ")
        listed += cut + (self.say(last) + " (--out FILE.csv writes all)" * (not self.args.out) if cut else last)
        parts = [outcome.text(), listed, self.say(_basis(solution))]
        parts = parts if summary is None else [summary, *(parts[:2] if drawn else [])]
        show("\n\n".join(parts + [self._announcement(own, outcome) for own in fingerprint.values()]))
        return code

    def _files(self, solution: Solution, outcome: Outcome) -> Iterator[tuple[Path, str, Callable[[], None]]]:
        """The public file comes before the letters, which quote it. The report is the slowest, and comes last."""
        drawn, title = outcome.assignment, self.args.title
        for flag, path in sorted(self.targets, key=lambda own: ["out", "anonymous", "letters", "report"].index(own[0])):
            suffix = path.suffix.lower()
            if flag == "report":
                if len(outcome.spec.agents) > _QUICK_REPORT:
                    note("The report compares other methods and tries more places, which can take a minute.")
                yield (
                    path,
                    "the report",
                    partial(_write, path, partial(report.render, solution, outcome, self.title, self.notes)),
                )
            elif flag == "anonymous":
                yield path, "the solution without names", partial(self._publish, solution, path)
            elif suffix == ".json":
                yield path, "the solution", partial(save, solution, path)
            elif self.draws and drawn is None:
                continue
            elif flag == "out":
                what = "the shares" if drawn is None else "the assignment" + f" (seed {drawn.seed})" * outcome.by_chance
                yield (
                    path,
                    what,
                    partial(export.write_rows, path, tables.pairs(outcome), partial(tables.worksheets, outcome)),
                )
            elif suffix in _PAGES:
                yield path, "the letters", partial(_write, path, partial(letters.page, outcome, title, self.published))
            else:
                yield (
                    path,
                    "the letters",
                    partial(export.write_rows, path, letters.rows(outcome, title, self.published)),
                )

    def _publish(self, solution: Solution, path: Path) -> None:
        public = anonymous(solution)
        write_bytes(path, data := as_bytes(public, path))
        self.published = Published(public.market.agents, hashlib.sha256(data).hexdigest())
        names = [name.casefold() if isinstance(name, str) else name for name in solution.market.agents]
        if (
            len(names) > 3
            and len({*map(type, names)}) == 1
            and names == sorted(names, key=None if type(names[0]) is int else str)
        ):
            note(
                f"{path} keeps the order of the rows, which are sorted by name, so anyone with the list of names can "
                "tell who is who. Shuffle the rows of the sheet, and solve again.",
                "warning",
            )

    def _announcement(self, fingerprint: str, outcome: Outcome) -> str:
        advice = "\nAnnounce it before the seed is known." * (outcome.assignment is None)
        return f"SHA-256 fingerprint of {self.args.anonymous}: {fingerprint}{advice}"


def _write(path: Path, page: Callable[[], str]) -> None:
    write_bytes(path, encoded(page()))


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
    if outcome.spec.single:
        return f"best assignment, with ties broken by seed {outcome.spec.seed}"
    if outcome.assignment is not None and outcome.by_chance:
        return f"assignment drawn with seed {outcome.assignment.seed}"
    return "assignment with nothing left to chance: the shares are whole already"


def _basis(solution: Solution) -> str:
    """The market, its rules, who is held in it, and the proof."""
    held = both_sides(solution.held, solution.held_goods)
    result = result_of(solution)
    rules = [str(result.spec.regime), *in_lines(standings(result))] if result.spec.rules else []
    return "\n".join(
        filter(
            None,
            [
                result.spec.headline,
                *rules,
                held and f"{'no gain' if result.spec.single else 'held'}: {held}",
                proof(solution),
            ],
        )
    )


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
    content: dict[str, Any] = figures(solution) | {
        **{
            name: list(map(write_name, getattr(solution, name)))
            for name in ("held", "held_goods", "unfilled", "at_risk")
        },
        "allocation": _by_name(solution.allocation, _by_name),
        "utilities": _by_name(dict(zip(market.agents, solution.utilities, strict=True))),
        "prices": _by_name(dict(zip(market.goods, solution.prices, strict=True)))
        if result_of(solution).ledger.has_prices and not outcome.spec.single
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
