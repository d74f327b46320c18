"""Small made-up markets with soft rules, judged by linear programs over a list of all their assignments."""

import itertools
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import nashmarket as nm
from benchmarks.enumerated import keeps, ruled_market, totals
from nashmarket.model.rules import Rule

_CLOSE = 1e-5


class Bent:
    """A market of `enumerated`, with some rules made soft, and perhaps points, a `Requires` or several units."""

    def __init__(self, seed: int) -> None:
        rng, self.ruled = np.random.default_rng([seed, 1]), ruled_market(seed)
        n, m = self.ruled.utility.shape
        # Sizes of nine digits are beyond the precision of the judge's own linear programs.
        rules = [rule for rule in self.ruled.rules if not 1e4 < getattr(rule, "at_most", 0) < np.inf]
        if rng.random() < 0.4:
            rules = [rule for rule in rules if isinstance(rule, nm.Quota) and np.ndim(rule.sizes) == 0][:2]
        if rng.random() < 0.5 or not rules:
            rules.append(nm.Quota(per=rng.choice(["agent", "good"]).item(), at_least=int(rng.integers(1, 3))))
        if rng.random() < 0.3:
            table = {i: {j: int(rng.random() < 0.4) for j in range(m)} for i in range(n)}
            rules.append(nm.Quota(sizes=table, at_most=int(rng.integers(0, 3))))
        if rng.random() < 0.25:
            role, count = (("good", m), ("agent", n))[rng.integers(2)]
            subject, *others = rng.permutation(count)[: rng.integers(2, count + 1)].tolist()
            rules.append(nm.Requires(**{role: subject}, any_of=others))
        self.rules = [
            replace(rule, name=f"r{k}", **({"soft": int(rng.choice([0, 1, 1, 2, 3]))} if hasattr(rule, "soft") else {}))
            for k, rule in enumerate(rules)
        ]
        self.points = rng.integers(0, 5, n) * (rng.random(n) < 0.5) * (rng.random() < 0.3) / 2
        self.limit = self.ruled.limit * (2 if rng.random() < 0.15 and n * m < 10 else 1)

    def market(self, order: np.ndarray | None = None) -> nm.Market:
        """The market, with its rows in this order."""
        rows = np.arange(len(self.points)) if order is None else order
        plain = self.ruled._replace(rules=self.rules, limit=self.limit).market(rows)
        return plain.replace(disagreement=self.points[rows])

    def assignments(self, rules: list[Rule]) -> np.ndarray:
        """Every assignment that keeps the capacities and each draw's part of the hard rules."""
        ruled = self.ruled
        bundles = np.array(list(itertools.product(range(int(self.limit.max()) + 1), repeat=len(ruled.supply))))
        xs = np.array(list(itertools.product(*(bundles[bundles.sum(axis=1) <= most] for most in ruled.demand))))
        xs = xs[(xs.sum(axis=1) <= ruled.supply).all(axis=1) & (xs <= self.limit).all(axis=(1, 2))]
        for rule in (rule for rule in rules if not getattr(rule, "soft", 0)):
            xs = xs[breach(rule, xs) == 0 if isinstance(rule, nm.Requires) else keeps(rule, xs)]
        return xs


def breach(rule: Rule, xs: np.ndarray) -> np.ndarray:
    """A rule's breach in each of several allocations."""
    if isinstance(rule, nm.Requires):
        lines, own = (xs, rule.agent) if rule.good is None else (xs.swapaxes(1, 2), rule.good)
        return (lines[:, own] * (lines[:, rule.any_of].sum(axis=1) == 0)).sum(axis=1)
    total = totals(rule, xs)
    missed = np.maximum(np.maximum(rule.at_least - total, total - rule.at_most), 0)
    return (np.minimum(missed, total) if rule.or_none else missed).sum(axis=1)


class Lotteries:
    """The lotteries whose breaches are the least, level by level. The variables are chances, and then slacks."""

    def __init__(self, bent: Bent, rules: list[Rule], points: np.ndarray) -> None:
        self.xs = xs = bent.assignments(rules)
        self.utilities, self.least = (xs * bent.ruled.utility).sum(axis=2), dict[float, float]()
        averages = [rule for rule in rules if getattr(rule, "on_average", False)] if len(xs) else []
        lines = [(rule, line) for rule in averages for line in totals(rule, xs).T]
        self.rows, self.ends = [np.append(-own, np.zeros(len(lines))) for own in self.utilities.T], list(-points)
        for (rule, line), slack in zip(lines, np.eye(len(lines)), strict=True):
            self.rows += [np.append(sign * line, -slack * bool(rule.soft)) for sign in (1, -1)]
            self.ends += [min(rule.at_most, 1e6), -rule.at_least]
        self.feasible = bool(len(xs)) and self.most(np.zeros(len(xs))) == 0
        for level in sorted({getattr(rule, "soft", 0) for rule in rules} - {0}) if self.feasible else ():
            own = [rule for rule in rules if getattr(rule, "soft", 0) == level and rule not in averages]
            cost = np.append(sum((breach(r, xs) for r in own), np.zeros(len(xs))), [r.soft == level for r, _ in lines])
            self.least[level] = -self.most(-cost)
            self.rows.append(cost)
            self.ends.append(self.least[level] + 1e-9)

    def most(self, rewards: np.ndarray) -> float:
        """The most that these lotteries earn, given a reward for each of the first variables."""
        width = len(self.rows[0])
        chances = (np.arange(width) < len(self.xs))[None] * 1.0
        found = linprog(-np.pad(rewards, (0, width - len(rewards))), self.rows, self.ends, chances, [1])
        return -found.fun if found.status == 0 else -np.inf


def examine(seed: int, method: str = "auto", tol: float = 1e-6) -> tuple[str, list[str]]:
    """How one market was solved, and the faults found."""
    bent = Bent(seed)
    truth = Lotteries(bent, bent.rules, bent.points)
    with warnings.catch_warnings(action="ignore", category=nm.NashMarketWarning):
        try:
            solution = bent.market().solve(method, tol, 20)
        except nm.UnsupportedError:
            return "unsupported", ["refused"] * (method == "auto")
        except nm.InfeasibleMarketError as error:
            return "infeasible", ["refused, though feasible"] if truth.feasible else _of_repair(bent, error)
        if not truth.feasible:
            return solution.status, ["solved, though the rules cannot hold"]
        checks = _of_optimum(bent, truth, solution) | _of_draws(bent, truth, solution) | _of_records(solution)
        if method == "auto":
            order = np.arange(len(bent.points))[::-1]
            turned = bent.market(order).solve(method, tol, 20)
            checks["row order changes a utility"] = np.allclose(turned.utilities[order], solution.utilities, 1e-2, 1e-3)
            checks[f"{solution.status} at gap {solution.gap:.1e}"] = solution.status == "optimal"
    regime = "whole" if solution.method == "whole" or "whole assignments" in solution.summary() else "shares"
    return regime, [fault for fault, passed in checks.items() if not passed]


def _of_optimum(bent: Bent, truth: Lotteries, solution: nm.Solution) -> dict[str, bool]:
    held, x, ruled = np.isin(solution.market.agents, solution.held), solution.x.toarray(), bent.ruled
    checks = {"holds someone who can gain": truth.most(truth.utilities @ held) < bent.points @ held + 1e-6}
    if not held.all():
        multipliers, weight = solution.certificate.multipliers * ~held, ruled.weight[~held]
        bound = truth.most(truth.utilities @ multipliers) - multipliers @ bent.points
        bound += weight @ (np.log(weight / multipliers[~held]) - 1)
        checks["a false bound"] = bound <= solution.upper_bound + _CLOSE
    alike = all((part[0] == part[1]).all() for part in (*ruled[:2], ruled.weight, bent.limit, bent.points))
    for rule in bent.rules:
        sizes = getattr(rule, "sizes", None)
        alike &= not (getattr(rule, "agents", None) or getattr(rule, "agent", None) is not None)
        alike &= not isinstance(sizes, dict) or sizes[0] == sizes[1]
    return checks | {"twins get different shares": not alike or np.abs(x[0] - x[1]).max() < 1e-6}


def _of_draws(bent: Bent, truth: Lotteries, solution: nm.Solution) -> dict[str, bool]:
    chances, xs = map(np.array, zip(*((p, drawn.x.toarray()) for p, drawn in solution.lottery()), strict=True))
    soft = [rule for rule in bent.rules if getattr(rule, "soft", 0)]
    on_mean = {
        rule.name: breach(rule, solution.x.toarray()[None])[0] for rule in soft if getattr(rule, "on_average", 0)
    }
    found = {rule.name: on_mean.get(rule.name, chances @ breach(rule, xs)) for rule in soft}
    checks = {
        "a draw breaks a hard rule": all((truth.xs == x).all(axis=(1, 2)).any() for x in xs),
        "it misreports a breach": all(abs(solution.breaches.get(k, 0) - v) < _CLOSE for k, v in found.items()),
    }
    binds_mean = bent.points.any() or any(getattr(rule, "on_average", False) for rule in bent.rules)
    for level, least in truth.least.items():
        own = [rule for rule in soft if rule.soft == level]
        checks[f"level {level} is not least"] = abs(sum(found[rule.name] for rule in own) - least) < _CLOSE
        each = sum(breach(rule, xs) for rule in own)
        checks[f"a draw bends level {level} more"] = binds_mean or np.abs(each - least).max() < _CLOSE
    return checks


def _of_records(solution: nm.Solution) -> dict[str, bool]:
    with tempfile.TemporaryDirectory() as folder:
        nm.save(solution, path := Path(folder, "solution.json"))
        loaded = nm.load(path)
    told = [solution.explain(name) for name in solution.market.agents] + [solution.explain(good=0)]
    return {
        "the file draws differently": all(loaded.draw(k) == solution.draw(k) for k in range(3)),
        "the file has another status": loaded.status == solution.status,
        "verify refuses it": bool(solution.market.verify(solution)),
        "the audit refuses it": solution.audit().feasible,
        "an explanation has no number": "nan" not in "".join(map(str, told)),
    }


def _of_repair(bent: Bent, error: nm.InfeasibleMarketError) -> list[str]:
    hard = [rule for rule in bent.rules if not getattr(rule, "soft", 0)]
    eased = Lotteries(bent, [replace(r, soft=1) if hasattr(r, "soft") else r for r in hard], bent.points)
    checks = {"the message lacks the repair": bool(error.repair) and all(name in str(error) for name in error.repair)}
    checks["the points are wrongly judged"] = eased.feasible != ("disagreement" in error.repair)
    if eased.feasible:
        checks["the repair is not least"] = abs(sum(error.repair.values()) - eased.least[1]) < _CLOSE
    return [fault for fault, passed in checks.items() if not passed]
