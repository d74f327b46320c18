"""What each command does. Each takes the parsed arguments and returns the exit code."""

import sys
from argparse import Namespace
from typing import Any

from nashmarket.cli import example, understanding
from nashmarket.cli.console import Exit, note, show, show_json
from nashmarket.cli.parser import FLAGS
from nashmarket.cli.results import Results, figures, proof
from nashmarket.errors import ModelError
from nashmarket.io import load
from nashmarket.io.assembly import read_allocation
from nashmarket.io.attempts import Attempts
from nashmarket.io.files import INPUTS, flag_of
from nashmarket.io.saved.solutions import FalseClaimError
from nashmarket.io.settings import Settings
from nashmarket.io.sources import suffix_of
from nashmarket.market import Market, problem_of
from nashmarket.model.forms import write_number
from nashmarket.solution import Solution
from nashmarket.studies.crosscheck import crosscheck as compare_methods


def solve(args: Namespace) -> Exit:
    """Read, solve, and hand over the results."""
    results = Results(args, args.file)
    market = _market(args, results.notes)
    results.check(INPUTS[market])
    return results.deliver(market.solve(args.method, args.tol, args.time_limit, progress=sys.stderr.isatty()))


def read(args: Namespace) -> Exit:
    """Show what was understood."""
    attempts = _attempts(args)
    try:
        market = attempts.market()
    except ModelError:
        _tell(attempts, [])
        raise
    found = understanding.of(market, attempts)
    if args.json:
        show_json(found)
    else:
        show(understanding.text(found))
    return Exit.OK


def draw(args: Namespace) -> Exit:
    """Draw from a saved solution."""
    results = Results(args, args.file)
    solution = _solution(args.file, "Write one with: nashmarket solve FILE --out solution.json")
    results.check(INPUTS[solution.market])
    return results.deliver(solution)


def demo(args: Namespace) -> Exit:
    """Solve the made-up market."""
    results = Results(args, "A made-up market")
    results.check([])
    solution = example.market().solve()
    return results.deliver(solution, example.story(solution))


def verify(args: Namespace) -> Exit:
    """Recheck a saved solution, or an allocation against a market."""
    if args.allocation is None:
        return _verify_saved(args)
    market = _market(args, [])
    settings = Settings(duplicates=args.duplicates, encoding=args.encoding, decimal=args.decimal)
    try:
        shares = read_allocation(args.allocation, market, settings)
    finally:
        for remark in settings.notes:
            note(remark.text)
    tol = args.tol and min(1e-3 if problem_of(market).spec.regime.whole else 1e-7, args.tol / 10)
    result = market.verify(shares, tol=tol, time_limit=args.time_limit)
    if args.json:
        numbers = {name: write_number(getattr(result, name)) for name in ("objective", "upper_bound", "gap")}
        show_json({"feasible": result.feasible, **numbers, "violations": list(map(str, result.violations))})
    else:
        show(str(result))
    return _within(result.gap, args.tol) if result.feasible else Exit.CHECK_FAILED


def crosscheck(args: Namespace) -> Exit:
    """Compare the methods on one market."""
    result = compare_methods(_market(args, []), methods=args.method, tol=args.tol, time_limit=args.time_limit)
    if args.json:
        rows = [{name: _plain(v) for name, v in vars(row).items() if name != "error"} for row in result.rows]
        show_json({"agree": result.agree, "verdict": result.verdict, "rows": rows})
    else:
        show(str(result))
    return Exit.OK if result.agree else Exit.CHECK_FAILED


def _verify_saved(args: Namespace) -> Exit:
    remedy = "To check an allocation against a market, write: nashmarket verify MARKET ALLOCATION"
    if given := [name for name in FLAGS if getattr(args, name)]:
        raise ModelError(
            f"{flag_of(given[0])} does not apply to a saved solution, which holds its own market. {remedy}"
        )
    try:
        solution = _solution(args.file, remedy)
    except FalseClaimError as error:
        if args.json:
            show_json({"verified": False, "reason": str(error)})
        else:
            show(f"not verified: {error}")
        return Exit.CHECK_FAILED
    if args.json:
        show_json({"verified": True, **figures(solution)})
    else:
        show(f"verified: the shares are feasible, and the certificate proves these figures\n{proof(solution)}")
    return _within(solution.gap, args.tol or solution.tol)


def _within(gap: float, tol: float | None) -> Exit:
    if tol is None or gap <= tol:
        return Exit.OK
    note(f"The proven gap, {gap:.1e}, is above the tolerance of {tol:.1e}.", "warning")
    return Exit.NOT_CONVERGED


def _market(args: Namespace, notes: list[str]) -> Market:
    attempts = _attempts(args)
    try:
        return attempts.market()
    finally:  # what was assumed before an error often explains it
        _tell(attempts, notes)


def _attempts(args: Namespace) -> Attempts:
    return Attempts(args.file, {name: getattr(args, name) for name in FLAGS}, args.words)


def _tell(attempts: Attempts, notes: list[str]) -> None:
    for remark in attempts.notes:
        notes.append(remark.text.partition("\ntry: ")[0])
        note(remark.text, "warning" if remark.tries else "note")


def _solution(path: str, remedy: str) -> Solution:
    if suffix_of(path) != ".json" or not isinstance(solution := load(path), Solution):
        raise ModelError(f"{path} is not a saved solution. {remedy}")
    return solution


def _plain(value: Any) -> Any:
    return write_number(value) if isinstance(value, float) else value
