"""Handing over a solution: the draw, the files and the summary."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from nashmarket.cli import report
from nashmarket.cli.console import Exit, note, show, show_json
from nashmarket.errors import ModelError, NoLotteryError, UnsupportedError
from nashmarket.io import export, save
from nashmarket.io.files import as_path, check_target, write_bytes
from nashmarket.io.formats.workbook import require_openpyxl
from nashmarket.io.saved.document import encoded
from nashmarket.lottery.assignment import Assignment
from nashmarket.model.forms import write_map, write_name, write_number
from nashmarket.solution import Solution, result_of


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
        code = {"optimal": Exit.OK, "interrupted": Exit.INTERRUPTED}.get(solution.status, Exit.NOT_CONVERGED)
        assignment = None
        if self.args.draw:
            try:
                assignment = solution.draw(seed=self.args.seed)
            except (NoLotteryError, UnsupportedError) as error:
                note(str(error), "error")
                code = Exit.UNSUPPORTED
        for path, what, write in self._files(solution, assignment):
            try:
                write()
                note(f"Wrote {what} to {path}.")
            except ModelError as error:
                note(str(error), "error")
                code = Exit.BAD_INPUT
        if self.args.json:
            show_json(_as_json(solution, assignment))
        else:
            drawn = "" if assignment is None else f"\n\nassignment drawn with seed {assignment.seed}\n{assignment}"
            brief = f"{result_of(solution).spec.headline}\n{proof(solution)}" if drawn else solution.summary()
            show((summary or brief) + drawn)
        return code

    def _files(self, solution: Solution, assignment: Assignment | None) -> list[tuple[Path, str, Callable[[], None]]]:
        files: list[tuple[Path, str, Callable[[], None]]] = []
        for path in self.outs:
            if path.suffix.lower() == ".json":
                files.append((path, "the solution", partial(save, solution, path)))
            elif assignment is not None:
                units = {agent: Counter(goods) for agent, goods in assignment.items()}
                several = any(count > 1 for own in units.values() for count in own.values())
                rows = _rows(solution, units, "units" if several else None)
                files.append((path, f"the assignment (seed {assignment.seed})", partial(export.write_rows, path, rows)))
            elif not self.args.draw:
                files.append(
                    (
                        path,
                        "the shares",
                        partial(export.write_rows, path, _rows(solution, solution.allocation, "share")),
                    )
                )
        if page := self.page:

            def write_page() -> None:
                write_bytes(page, encoded(report.render(solution, assignment, self.title, self.notes)))

            files.append((page, "the report", write_page))
        return files


def proof(solution: Solution) -> str:
    """The figures that make the proof, in two lines."""
    return (
        f"objective {solution.objective:.6f}, upper bound {solution.upper_bound:.6f}\n"
        f"{solution.status} by {solution.method}: proven gap {solution.gap:.1e}, tolerance {solution.tol:.1e}"
    )


def figures(solution: Solution) -> dict[str, Any]:
    """The same for JSON."""
    numbers = {name: write_number(getattr(solution, name)) for name in ("objective", "upper_bound", "gap", "tol")}
    return {"status": solution.status, "method": solution.method, **numbers}


def _as_json(solution: Solution, assignment: Assignment | None) -> dict[str, Any]:
    market = solution.market
    content = figures(solution) | {
        **{name: list(map(write_name, getattr(solution, name))) for name in ("held", "held_goods", "unfilled")},
        "allocation": _by_name(solution.allocation, _by_name),
        "utilities": _by_name(dict(zip(market.agents, solution.utilities, strict=True))),
        "prices": _by_name(dict(zip(market.goods, solution.prices, strict=True))),
    }
    if assignment is not None:
        content |= {"seed": assignment.seed, "assignment": _by_name(assignment, write_name)}
    return content


def _by_name(items: Mapping[Any, Any], write: Callable[[Any], Any] = write_number) -> Any:
    """As in a saved file, but numbered agents and goods make an object too: scripts look them up by key."""
    if all(type(name) is int for name in items):
        items = {str(name): value for name, value in items.items()}
    return write_map(items, write)


def _rows(solution: Solution, amounts: Mapping[Hashable, Mapping[Any, Any]], heading: str | None) -> list[export.Row]:
    """A row for each agent and good, and one with no good for an agent who gets nothing."""
    kinds = result_of(solution).spec.kinds
    goods = ["good"] if len(kinds) == 1 else [kind if isinstance(kind, str) else f"kind {kind}" for kind in kinds]
    header = ["agent", *goods, *([heading] if heading else [])]
    rows: list[export.Row] = [header]
    for agent, own in amounts.items():
        for option, amount in sorted(own.items(), key=lambda item: -item[1]):
            rows.append([str(agent), *map(str, [option] if len(kinds) == 1 else option), amount][: len(header)])
        if not own:
            rows.append([str(agent), *[""] * (len(header) - 1)])
    return rows
