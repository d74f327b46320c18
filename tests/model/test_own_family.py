"""A utility family is one file: this one defines a new family, which every part of the package then takes."""

import json

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.model.checks import UTILITY
from nashmarket.model.forms import read_list, read_map, read_number, write_map
from nashmarket.model.utilities.family import (
    Family,
    Utility,
    by_segment,
    named_numbers,
    named_row,
    per_party,
    table_of_rows,
)


class Sated(Utility):
    """`min(values . x, enough)`, declared as `(values, enough)`."""


class SatedFamily(Family):
    """Two planes for each party: her values, and a flat one."""

    declared = Sated
    key = "sated"

    def __init__(self, table, enough):
        self.table, self.enough = table, enough

    @classmethod
    def batch(cls, declared, options, places):
        rows = [named_numbers(values, options, place) for (values, _), place in zip(declared, places, strict=True)]
        return cls(table_of_rows(rows, len(options)), np.array([enough for _, enough in declared], float))

    @staticmethod
    def write(data):
        return [write_map(data[0]), data[1]]

    @staticmethod
    def read(value, place):
        values, enough = read_list(value, place, 2)
        return read_map(values, place), read_number(enough, place)

    @property
    def plane_counts(self):
        return np.full(self.shape[0], 2)

    @property
    def plane_intercepts(self):
        return np.column_stack([0 * self.enough, self.enough]).ravel()

    def rates(self, party, option, duals, segment=None):
        party = by_segment(party, segment)
        return self.table.at(party, option).astype(duals.dtype) * per_party(duals[::2], party)

    def coefficients(self, party, option, segment):
        return 2 * party, np.arange(len(party)), self.table.at(party, option)

    def check(self, place, label):
        UTILITY.check_table(self.table, place)

    def declaration(self, party, options):
        return Sated((named_row(self.table, party, options), float(self.enough[party])))


def market():
    """A quarter of the cake sates the first agent, so the other gets the rest."""
    agents = [nm.Agent("sated", Sated(({"cake": 4}, 1))), nm.Agent("hungry", nm.Linear({"cake": 4}))]
    return nm.Market(agents=agents, goods=["cake"])


@pytest.mark.parametrize("method", ["auto", "cvxpy", "cp", "newton", "fw"])
def test_every_method_solves_it(method):
    solution = market().solve(method, tol=1e-4)
    assert solution.status == "optimal" and solution.utilities == pytest.approx([1, 3], rel=1e-2)


def test_it_is_verified():
    assert market().verify([[0.25], [0.75]]).gap < 1e-6
    assert market().verify([[0.5], [0.5]]).gap == pytest.approx(np.log(3 / 2) / 2, abs=1e-6)


def test_it_is_saved_in_its_own_form(tmp_path):
    solution = market().solve()
    nm.save(solution, tmp_path / "sated.json")
    assert json.loads((tmp_path / "sated.json").read_text())["agents"][0]["sated"] == [{"cake": 4}, 1]
    loaded = nm.load(tmp_path / "sated.json")
    assert loaded.objective == solution.objective and loaded.market.agent("sated") == market().agent("sated")
