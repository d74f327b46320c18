"""Plots show the right numbers, render with awkward names, and leave pyplot alone."""

import io
import sys

import numpy as np
import pytest
from scipy import spatial

import nashmarket as nm
from nashmarket import plots

figure = pytest.importorskip("matplotlib.figure")
NAMES = ["$x^$", r"$\nope$"]


@pytest.fixture
def ax(monkeypatch):
    """Axes that must render afterwards, with pyplot out of reach."""
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr("matplotlib.pyplot", raising=False)
    axes = figure.Figure(dpi=40).subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png")


@pytest.fixture(scope="module")
def small():
    return nm.Market.from_arrays([[9, 1], [2, 1]], disagreement=[1, 0.5], agents=NAMES, goods=NAMES).solve()


@pytest.fixture(scope="module")
def large():
    return nm.Market.from_arrays(np.random.default_rng(0).random((40, 40)) + np.arange(40) / 20).solve()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def test_a_small_allocation_is_a_table(small, ax):
    assert plots.allocation(small, ax) is ax
    assert ax.images[0].get_array().data == pytest.approx(small.x.toarray())
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES


def test_a_large_allocation_has_a_dot_for_each_share(large, ax):
    dots = plots.allocation(large, ax).collections[0]
    assert sorted(dots.get_array()) == sorted(large.x.data)
    for position in dots.get_offsets().data.astype(int).T:
        assert np.bincount(position, dots.get_array()) == pytest.approx(1)


def test_kinds_are_side_by_side(ax):
    solution = nm.Market.from_arrays(np.random.default_rng(0).random((3, 2, 4))).solve()
    x = solution.x.toarray()
    assert plots.allocation(solution, ax).images[0].get_array().data == pytest.approx(np.hstack([x.sum(2), x.sum(1)]))


def test_convergence_ends_within_the_tolerance(large, ax):
    plots.convergence(large, ax)
    iteration, gap = line(ax, large.method)[-1]
    assert iteration == large.history[-1].iteration and 0 < gap <= line(ax, "tolerance")[0, 1]


def test_small_utilities_are_bars(small, ax):
    assert [bar.get_height() for bar in plots.utilities(small, ax).patches] == list(small.utilities)
    assert [lines.get_label() for lines in ax.collections] == ["fairness bound", "disagreement point"]


def test_large_utilities_are_sorted_with_their_bounds(large, ax):
    plots.utilities(large, ax)
    order = np.argsort(large.utilities)
    assert line(ax, "utility")[:, 1] == pytest.approx(large.utilities[order])
    assert line(ax, "fairness bound")[:, 1] == pytest.approx(nm.fairness_bounds(large.market).best[order])


def test_envelopes_match_their_definition(ax):
    plots.envelopes(nm.SPLC({NAMES[0]: [(8, 0.25), (2, 0.5)], "annex": 1}), NAMES[0], smoothing=0.05, ax=ax)
    assert line(ax, "utility").tolist() == [[0, 0], [0.25, 2], [0.75, 3], [1, 3]]
    (x, value), y = line(ax, "smoothing 0.05").T, np.linspace(-1, 2, 1201)
    utility = np.minimum(np.minimum(8 * y, 1.5 + 2 * y), 3)
    assert value == pytest.approx((utility - (x[:, None] - y) ** 2 / 0.1).max(1), abs=1e-4)


def test_the_bargaining_set_has_the_right_corners(ax):
    market = nm.Market.from_arrays([[4, 2, 1], [1, 2, 4]], demand=3, agents=NAMES)
    outline = plots.bargaining_set(market, ax).patches[0].get_xy()
    corners = outline[spatial.ConvexHull(outline.round(3)).vertices].round(3)
    assert sorted(corners.tolist()) == [[0, 0], [0, 7], [4, 6], [6, 4], [7, 0]]
    assert line(ax, "Nash point")[0] == pytest.approx([5, 5], abs=0.02)
    assert line(ax, "equal Nash product").prod(1) == pytest.approx(25, rel=1e-4)


def test_bad_requests_are_refused(large, ax):
    with pytest.raises(nm.UnsupportedError, match="two agents"):
        plots.bargaining_set(large.market, ax)
    with pytest.raises(nm.ModelError, match="Pass a Solution"):
        plots.allocation(large.market, ax)
    with pytest.raises(nm.ModelError, match="Pass an SPLC"):
        plots.envelopes(nm.Linear({"loft": 1}), ax=ax)
    with pytest.raises(nm.ModelError, match="Pick one"):
        plots.envelopes(nm.SPLC({"loft": 1, "annex": 1}), ax=ax)
    with pytest.raises(nm.ModelError, match="smoothing is 0"):
        plots.envelopes(nm.SPLC({"loft": 1}), smoothing=0, ax=ax)


def test_a_missing_matplotlib_names_the_extra(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"nashmarket\[plot\]"):
        plots.convergence(small)
