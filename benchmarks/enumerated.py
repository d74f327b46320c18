"""Small made-up markets with random rules, judged against a list of all their valid assignments."""

import itertools
import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import nashmarket as nm
from nashmarket.model.rules import Rule


class Ruled(NamedTuple):
    """Linear utilities and limits of 0 or 1. Agents and goods are named by their positions."""

    utility: np.ndarray
    demand: np.ndarray
    supply: np.ndarray
    weight: np.ndarray
    limit: np.ndarray
    rules: list[Rule]

    def market(self, order: np.ndarray | None = None) -> nm.Market:
        """The market, with its rows in this order."""
        rows = np.arange(len(self.demand)) if order is None else order
        options = {"demand": self.demand[rows], "supply": self.supply, "weight": self.weight[rows]}
        options["limit"] = self.limit[rows]
        return nm.Market.from_arrays(self.utility[rows], agents=rows.tolist(), rules=self.rules, **options)

    def assignments(self, rules: list[Rule]) -> np.ndarray:
        """Every assignment that keeps the capacities and each draw's part of these rules: (count, agents, goods)."""
        bundles = np.array(list(itertools.product((0, 1), repeat=len(self.supply))))
        xs = np.array(list(itertools.product(*(bundles[bundles.sum(axis=1) <= most] for most in self.demand))))
        xs = xs[(xs.sum(axis=1) <= self.supply).all(axis=1) & (xs <= self.limit).all(axis=(1, 2))]
        for rule in rules:
            xs = xs[keeps(rule, xs)]
        return xs

    def averages(self, rules: list[Rule], xs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`rows @ chances <= ends`: what these rules ask of the mean of a lottery over `xs`."""
        rows, ends = [np.zeros((1, len(xs)))], [0.0]
        for rule in (rule for rule in rules if getattr(rule, "on_average", False)):
            total = totals(rule, xs).T
            rows += [total, -total]
            ends += [min(rule.at_most, 1e6)] * len(total) + [-rule.at_least] * len(total)
        return np.vstack(rows), np.array(ends)

    def best(self, rules: list[Rule], worth: np.ndarray) -> float:
        """The most that `worth . utilities` reaches in a lottery under these rules: `-inf` if there is none."""
        return self.most(rules, worth[:, None] * self.utility)

    def most(self, rules: list[Rule], rates: np.ndarray) -> float:
        """The same for `rates . x`."""
        if not len(xs := self.assignments(rules)):
            return -math.inf
        found = linprog(-(xs * rates).sum(axis=(1, 2)), *self.averages(rules, xs), np.ones((1, len(xs))), [1])
        return -found.fun if found.status == 0 else -math.inf


def keeps(rule: Rule, xs: np.ndarray) -> np.ndarray:
    """Which of several assignments keep what a rule asks of every draw."""
    if isinstance(rule, nm.Together):
        return (xs[:, rule.agents] == xs[:, rule.agents[:1]]).all(axis=(1, 2))
    if isinstance(rule, nm.Whole) or rule.on_average:
        return np.ones(len(xs), bool)
    total = totals(rule, xs)
    return ((rule.at_least <= total) & (total <= rule.at_most) | rule.or_none & (total == 0)).all(axis=1)


def totals(quota: nm.Quota, xs: np.ndarray) -> np.ndarray:
    """A quota's totals in each of several allocations: (count, totals)."""
    sizes = [list(row.values()) for row in quota.sizes.values()] if isinstance(quota.sizes, dict) else quota.sizes
    block = (xs * np.asarray(sizes))[:, quota.agents or slice(None)][:, :, quota.goods or slice(None)]
    by_line = block.sum(axis=1 if quota.per == "good" else 2)
    return by_line if quota.per else by_line.sum(axis=1, keepdims=True)


def ruled_market(seed: int) -> Ruled:
    """Up to four agents and four goods under one to three rules of any kind.

    Often some people look alike: they have the same scores, and may or may not have the same rules.
    """
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 5, 2)
    utility, demand = rng.integers(0, 6, (n, m)) * (rng.random(m) < 0.85), rng.choice([1, 1, 2], n)
    weight = rng.choice([1, 2], n) if rng.random() < 0.3 else np.ones(n)
    limit = 1.0 * (rng.random((n, m)) > rng.choice([0, 0, 0.2]))
    for i in range(1, rng.choice([1, 2, 2, n])):
        utility[i], demand[i], weight[i], limit[i] = utility[0], demand[0], weight[0], limit[0]

    def some(count: int, least: int = 1) -> list[int]:
        return rng.permutation(count)[: rng.integers(least, count + 1)].tolist()

    def by_name(table: np.ndarray) -> dict[int, dict[int, int]]:
        return {i: dict(enumerate(row)) for i, row in enumerate(table.tolist())}

    def rules() -> list[Rule]:
        style = rng.choice(
            ["plain"] * 5 + ["sizes", "table", "dealt", "long", "or_none", "on_average", "together", "whole"]
        )
        per, least = [None, "agent", "good"][rng.integers(3)], int(rng.choice([0, 0, 1, 1, 2]))
        if style in ("together", "whole"):
            return [nm.Together(some(n, 2)) if style == "together" else nm.Whole()]
        if style == "dealt":  # everyone has the same sizes in all, but under different caps
            first, sizes = rng.random((n, m)) < 0.5, rng.integers(1, 3, m)
            caps = rng.integers(1, 4, 2).tolist()
            return [nm.Quota(per="agent", sizes=by_name(sizes * (first ^ k)), at_most=caps[k]) for k in (0, 1)]
        if style == "long":  # sizes of up to nine digits, with ends within a unit of what some goods add up to
            sizes = rng.integers(1, 9, m) * 10 ** rng.integers(5, 9) + rng.integers(-3, 4, m)
            most = int(sizes[some(m)].sum() + rng.integers(-1, 2))
            return [nm.Quota(per="agent", sizes=sizes, at_least=min(int(sizes.min()) * least, most), at_most=most)]
        quota = nm.Quota(
            agents=some(n) if rng.random() < 0.4 else None,
            goods=some(m) if rng.random() < 0.6 else None,
            per=per,
            at_least=least + 1 if style == "or_none" else least / 2 if style == "on_average" else least,
            at_most=math.inf if style == "or_none" else least + int(rng.integers(0 if least else 1, 3)),
            sizes={"sizes": rng.integers(1, 4, m), "table": by_name(rng.integers(0, 3, (n, m)))}.get(style, 1),
            or_none=bool(style == "or_none"),
            on_average=bool(style == "on_average" or (style == "table" and rng.random() < 0.3)),
        )
        return [quota]

    listed = [rule for _ in range(rng.integers(1, 4)) for rule in rules()]
    return Ruled(
        utility, demand, rng.integers(1, 4, m), weight, limit, [replace(r, name=f"r{k}") for k, r in enumerate(listed)]
    )


def examine(seed: int, method: str = "auto", tol: float = 1e-6) -> tuple[str, list[str]]:
    """One method's status on one market, and the faults found."""
    ruled = ruled_market(seed)
    nothing = np.zeros(len(ruled.demand))
    with warnings.catch_warnings(action="ignore", category=nm.NashMarketWarning):
        try:
            solution = ruled.market().solve(method, tol, 10)
        except nm.UnsupportedError:
            return "unsupported", ["refused"] * (method == "auto")
        except nm.InfeasibleMarketError as error:
            named = list(error.rules)
            faults = ["the rules that it names can hold"] * (ruled.best(named, nothing) == 0)
            spare = any(ruled.best(named[:k] + named[k + 1 :], nothing) < 0 for k in range(len(named)))
            return "infeasible", faults + ["it names a rule that can be dropped"] * spare
        if ruled.best(ruled.rules, nothing) < 0:
            return solution.status, ["solved, though the rules cannot hold"]
        faults = [f"{solution.status} at gap {solution.gap:.1e}"] * (method == "auto" and solution.status != "optimal")
        faults += _of_optimum(ruled, solution) + _of_draws(ruled, solution) + _of_equals(ruled, solution, method)
    return solution.status, faults


def _of_optimum(ruled: Ruled, solution: nm.Solution) -> list[str]:
    utilities, held = (solution.x.toarray() * ruled.utility).sum(axis=1), np.isin(solution.market.agents, solution.held)
    weight = ruled.weight * ~held
    checks = {"holds someone who can gain": ruled.best(ruled.rules, 1.0 * held) < 1e-9}
    if weight.any():
        # The logarithm lies under its tangent, at our multipliers as at any others.
        multipliers = np.where(held, 0, solution.certificate.multipliers)
        conjugate = weight[~held] @ (np.log(weight[~held] / multipliers[~held]) - 1)
        checks["a wrong objective"] = abs(weight[~held] @ np.log(utilities[~held]) - solution.objective) < 1e-7
        checks["a false bound"] = ruled.best(ruled.rules, multipliers) + conjugate <= solution.upper_bound + 1e-7
    return [fault for fault, passed in checks.items() if not passed]


def _of_draws(ruled: Ruled, solution: nm.Solution) -> list[str]:
    valid, x = ruled.assignments(ruled.rules), solution.x.toarray()
    lottery = [(chance, assignment.x.toarray()) for chance, assignment in solution.lottery()]
    drawn = [outcome for _, outcome in lottery] + [solution.draw(seed).x.toarray() for seed in range(5)]
    averages = [(rule, totals(rule, x[None])) for rule in ruled.rules if getattr(rule, "on_average", False)]
    checks = {
        "a draw breaks a rule": all((valid == outcome).all(axis=(1, 2)).any() for outcome in drawn),
        "the lottery's mean is not x": np.abs(sum(chance * outcome for chance, outcome in lottery) - x).max() < 1e-6,
        "an average is broken": all(r.at_least - 1e-6 <= t.min() and t.max() <= r.at_most + 1e-6 for r, t in averages),
    }
    return [fault for fault, passed in checks.items() if not passed]


def _of_equals(ruled: Ruled, solution: nm.Solution, method: str) -> list[str]:
    x, order = solution.x.toarray(), np.arange(len(ruled.demand))[::-1]
    alike = all((part[0] == part[1]).all() for part in (ruled.utility, ruled.demand, ruled.weight, ruled.limit))
    for rule in ruled.rules:
        agents, sizes = getattr(rule, "agents", None), getattr(rule, "sizes", None)
        alike &= (agents is None or (0 in agents) == (1 in agents)) and (
            not isinstance(sizes, dict) or sizes[0] == sizes[1]
        )
    faults = ["twins get different shares"] * bool(alike and np.abs(x[0] - x[1]).max() > 1e-6)
    if method == "auto":
        turned = ruled.market(order).solve(method, solution.tol, 10)
        faults += ["row order changes a utility"] * (not np.allclose(turned.utilities[order], solution.utilities, 1e-2))
        placed = turned.x.toarray()[order].sum(axis=1)
        faults += ["row order changes a chance of a place"] * (not np.allclose(placed, x.sum(axis=1), atol=2e-2))
    return faults
