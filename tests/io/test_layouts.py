"""Random made-up markets, written in each layout with the clutter of real sheets, come back the same."""

import contextlib
import csv
import datetime
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashmarket as nm
from nashmarket.cli.parser import FLAGS, build_parser

PEOPLE = ["Ana", "Ben", "Cleo", "Dev", "Eli", "Fay", "Gus", "Hal", "Ida", "Jon", "Kai", "Lea"]
GOODS = ["Kites", "Boats", "Maps", "Gears", "Bees"]
ORDINALS = ["1st", "2nd", "3rd", "4th", "5th"]


def wide(scores):
    return [["Name", *GOODS]] + [[name, *row] for name, row in zip(PEOPLE, scores.tolist(), strict=False)]


def across(scores):
    return [["Project", *PEOPLE[: len(scores)]]] + [[g, *row] for g, row in zip(GOODS, scores.T.tolist(), strict=True)]


def long(scores):
    return [["Student", "Project", "Score"]] + [[PEOPLE[i], GOODS[j], s] for (i, j), s in np.ndenumerate(scores)]


def lists(scores):
    return [[PEOPLE[i], *(GOODS[j] for j in np.argsort(-row) if row[j])] for i, row in enumerate(scores)]


def choices(scores):
    return [["Name", *(f"Choice {k}" for k in range(1, 6))], *lists(scores)]


def ranking(scores):
    return [["Name", "Rank the projects"]] + [[name, ";".join(goods)] for name, *goods in lists(scores)]


def ticks(scores):
    return [["Name", "Tick all that you like"]] + [[name, ";".join(sorted(goods))] for name, *goods in lists(scores)]


def ordinals(scores):
    return wide(np.array([[f"{ORDINALS[5 - score]} choice" for score in row] for row in scores]))


def cluttered(rows, layout, rng):
    if layout is not across and rng.random() < 0.5:
        rows = [[f"2026-03-02 09:{k % 60:02}" if k else "Timestamp", *row] for k, row in enumerate(rows)]
    if layout in (wide, choices, ordinals) and rng.random() < 0.4:
        rows = [[*row, int(rng.integers(19, 60)) if k else "Age"] for k, row in enumerate(rows)]
    if layout is not across and rng.random() < 0.4:
        rows = [[*row, "I would like to work outdoors." * (k % 2) if k else "Comments"] for k, row in enumerate(rows)]
    if rng.random() < 0.3:
        rows.insert(3, rows[0])
    return [["Spring projects"], [], *rows] if rng.random() < 0.3 else rows


def scores_in(market):
    return {(name, good): score for name in market.agents for good, score in market.agent(name).utility.data.items()}


def readings(path):
    """What the file is read as, or else what each suggested command reads."""
    try:
        yield nm.read_market(path, notes=lambda _: None)
    except nm.ModelError as error:
        for line in re.findall(r"^try: nashmarket (.*)", str(error), re.MULTILINE):
            given = vars(build_parser().parse_args(shlex.split(line)))
            yield nm.read_market(path, notes=lambda _: None, **{k: given[k] for k in FLAGS if given[k]})


@pytest.mark.parametrize("layout", [wide, across, long, choices, ranking, ticks, ordinals])
@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_a_market_comes_back_at_once_or_by_a_suggested_command(tmp_path_factory, layout, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("sheet") / "sheet.csv"
    scores = rng.permuted(np.tile(np.arange(1, 6), (rng.integers(6, 13), 1)), axis=1)
    if layout in (wide, across, long):
        scores = rng.integers(1, 11, scores.shape)
    if layout is ticks:
        scores = (scores > rng.integers(1, 4, (len(scores), 1))) * 1
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=rng.choice(list(",;\t"))).writerows(cluttered(layout(scores), layout, rng))
    expected = {(PEOPLE[i], GOODS[j]): score for (i, j), score in np.ndenumerate(scores) if score}
    assert expected in map(scores_in, readings(path)), path.read_text()


@pytest.fixture
def book(tmp_path):
    """A workbook of scores to edit, and a function that reads it back with its notes or its error."""
    workbook = openpyxl.Workbook()
    for row in [["Name", "Kites", "Boats"], ["Ana", 9, 1], ["Ben", 4, 7], ["Cleo", 3, 8]]:
        workbook.active.append(row)

    def read():
        workbook.save(path := Path(tmp_path, "book.xlsx"))
        notes, market = [], None
        with contextlib.suppress(nm.ModelError):
            market = nm.read_market(path, notes=notes.append)
        return market, "\n".join(notes)

    return workbook.active, read


def test_a_hidden_row_is_not_read_in_silence(book):
    sheet, read = book
    sheet.row_dimensions[3].hidden = True
    assert "hidden" in read()[1]


def test_a_merged_score_counts_for_each_of_its_cells(book):
    sheet, read = book
    sheet.merge_cells("B2:C2")
    assert scores_in(read()[0])["Ana", "Boats"] == 9


def test_a_date_as_a_heading_names_its_good(book):
    sheet, read = book
    sheet["B1"], sheet["C1"] = datetime.date(2026, 3, 2), datetime.date(2026, 3, 9)
    assert read()[0].goods == ("2026-03-02", "2026-03-09")
