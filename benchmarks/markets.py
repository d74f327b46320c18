"""Markets as the arguments of `Market.from_arrays`, so that their rules can be left off.

All is made up but the bids in `committee`.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import nashmarket as nm

Arguments = dict[str, Any]
BIDS = Path(__file__).parent.parent / "build" / "benchmarks" / "00037-00000003.csv"  # AAMAS 2021, from PrefLib


def _wishes(rng: np.random.Generator, n: int, m: int, listed: int, skew: float = 0.5) -> sparse.csr_array:
    """Everyone lists a few goods, scored from `listed` down to 1. Low-numbered goods are listed most and first."""
    keys = rng.exponential(size=(n, m)) * np.arange(1, m + 1) ** skew
    goods = np.argsort(keys, axis=1)[:, :listed]
    scores = np.tile(np.arange(listed, 0, -1.0), n)
    return sparse.csr_array((scores, (np.repeat(np.arange(n), listed), goods.ravel())), shape=(n, m))


def reserved_seats(n: int, schools: int) -> Arguments:
    """Three tenths of the students have priority, and each school keeps a quarter of its seats for them."""
    rng, seats = np.random.default_rng(0), -(-n // schools)
    others = np.flatnonzero(rng.random(n) > 0.3).tolist()
    rule = nm.Quota(agents=others, per="good", at_most=seats * 3 // 4)
    return {"utility": _wishes(rng, n, schools, 10), "supply": seats, "rules": [rule]}


def capped(n: int) -> Arguments:
    """People agree on `n` goods, and of each group of five at most four may be used."""
    rng = np.random.default_rng(0)
    rules = [nm.Quota(goods=range(first, first + 5), at_most=4) for first in range(0, n, 5)]
    return {"utility": rng.random(n) + 0.3 * rng.random((n, n)), "rules": rules}


def one_line(n: int) -> Arguments:
    """People and goods lie on a line, and nearer is better. A great many allocations are then almost equally good."""
    rng = np.random.default_rng(0)
    return {"utility": 1 - np.abs(rng.random((n, 1)) - rng.random(n))}


def few_kinds(n: int, kinds: int) -> Arguments:
    """People who agree on `n` goods, and are copies of a few."""
    rng = np.random.default_rng(0)
    return {"utility": (rng.random(n) + 0.3 * rng.random((kinds, n)))[rng.integers(kinds, size=n)]}


def placing(n: int, schools: int) -> Arguments:
    """Each accepts only the three schools that she lists. Seats are just enough, and as many as possible are placed."""
    scores = _wishes(np.random.default_rng(0), n, schools, 3, skew=0.8)
    rule = nm.Quota(per="agent", at_least=1, soft=True)
    return {"utility": scores, "limit": scores > 0, "supply": n // schools, "rules": [rule]}


def supervisors(n: int) -> Arguments:
    """Each supervisor offers four of the `2 n` projects and takes three students at most. Everyone is placed."""
    loads = [nm.Quota(goods=range(first, first + 4), at_most=3) for first in range(0, 2 * n, 4)]
    scores = _wishes(np.random.default_rng(0), n, 2 * n, 6)
    return {"utility": scores, "rules": [*loads, nm.Quota(per="agent", at_least=1)]}


def reviews(n: int, papers: int) -> Arguments:
    """Each paper gets three or four reviews, and nobody writes far more than her share."""
    bids = 1 + _wishes(np.random.default_rng(0), n, papers, 20).toarray() // 7
    return {"utility": bids, "demand": 3 * papers // n + 1, "supply": 4, "rules": [nm.Quota(per="good", at_least=3)]}


def timetable(n: int, courses: int) -> Arguments:
    """Up to four courses each, with no clash. A course meets in two of 20 periods."""
    rng = np.random.default_rng(0)
    periods = np.argsort(rng.random((courses, 20)), axis=1)[:, :2]
    meeting = (np.flatnonzero((periods == period).any(axis=1)).tolist() for period in range(20))
    rules = [nm.Quota(goods=goods, per="agent", at_most=1) for goods in meeting if len(goods) > 1]
    return {"utility": _wishes(rng, n, courses, 10), "demand": 4, "supply": -(-3 * n // courses), "rules": rules}


def semester(n: int, courses: int, spread: float | None = None) -> Arguments:
    """A timetable with more seats, in which each takes 6 to 16 credits.

    With a `spread`, people agree: a score is the course's quality, up to 1, plus her own taste, up to the spread.
    """
    rng, given = np.random.default_rng(1), timetable(n, courses)
    given["rules"].append(nm.Quota(per="agent", sizes=rng.integers(3, 7, courses), at_least=6, at_most=16))
    if spread is not None:
        given["utility"] = rng.random(courses) + spread * rng.random((n, courses))
    return given | {"supply": -(-4 * n // courses)}


def project_week(n: int, workshops: int) -> Arguments:
    """One session on each of three days, and no workshop twice. A session needs eight. A tenth come with a friend."""
    scores = np.tile(_wishes(np.random.default_rng(0), n, workshops, 5).toarray(), 3)
    sessions = np.arange(3 * workshops).reshape(3, workshops)
    scores[1::20] = scores[::20]
    rules = [nm.Quota(goods=day.tolist(), per="agent", at_least=1, at_most=1) for day in sessions]
    rules += [nm.Quota(goods=repeats.tolist(), per="agent", at_most=1) for repeats in sessions.T]
    rules += [nm.Quota(per="good", at_least=8, or_none=True), *(nm.Together([k, k + 1]) for k in range(0, n, 20))]
    return {"utility": scores, "demand": 3, "supply": 4 * n // (3 * workshops), "rules": rules}


def committee(n: int) -> Arguments:
    """The first `n` reviewers' real bids. Three reviews a paper: one from a senior, and no two from one institution."""
    given = nm.read_market(BIDS, scores={"yes": 2, "maybe": 1, "conflict": "forbid"}).to_arrays()
    utility, limit = (np.asarray(given[name])[:n] for name in ("utility", "limit"))
    institution = np.random.default_rng(0).integers(n // 6, size=n)
    colleagues = (np.flatnonzero(institution == k).tolist() for k in np.unique(institution))
    rules = [nm.Quota(per="good", at_least=3), nm.Quota(agents=range(n // 3), per="good", at_least=1)]
    rules += [nm.Quota(agents=agents, per="good", at_most=1) for agents in colleagues]
    return {"utility": utility, "limit": limit, "demand": 4, "supply": 3, "rules": rules}


def teams(n: int) -> Arguments:
    """Each of `n / 3` projects runs with four to six people, or not at all."""
    rule = nm.Quota(per="good", at_least=4, or_none=True)
    return {"utility": _wishes(np.random.default_rng(0), n, n // 3, 5), "supply": 6, "rules": [rule]}
