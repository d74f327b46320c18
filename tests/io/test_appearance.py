"""A workbook is read as it looks. The data is made up."""

import re
import zipfile

import pytest

import nashmarket as nm
from tests.io.test_skip import WIDE, read, scores, workbook


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("stored", "is_calculated"), [(b"", False), (b"<v></v>", True), (b"<v/>", True)])
def test_a_formula_for_text_needs_a_stored_value(stored, is_calculated):
    workbook(WIDE)
    with zipfile.ZipFile("main.xlsx") as old, zipfile.ZipFile("formula.xlsx", "w") as new:
        for name in old.namelist():
            cell = b'<c r="D3" t="str"><f>T(1)</f>%b</c>' % stored
            new.writestr(name, re.sub(rb'<c r="D3".*?</c>', cell, old.read(name)))
    if is_calculated:
        assert scores(read(None, "formula.xlsx")[0])["Ben"] == {"Clay": 8, "Film": 2}
    else:
        with pytest.raises(nm.ModelError, match="row 3, column 4: the formula has never"):
            read(None, "formula.xlsx")


@pytest.mark.parametrize(
    ("cells", "skip", "banned"), [("B4:C4", None, [2]), ("B4:B5", None, [1, 1]), ("B4:C5", 4, [2])]
)
def test_merged_text_counts_for_each_of_its_cells(cells, skip, banned):
    def merge(page):
        for each in ("A1:D1", cells, "A8:D8"):
            page.merge_cells(each)

    workbook(f"Bids of the spring\n{WIDE.replace('Ben,8', 'Ben,conflict')}\nThank you", merge)
    market, notes = read(None, "main.xlsx", skip=skip)
    assert [count for count in (market.to_arrays()["limit"] == 0).sum(axis=1) if count] == banned
    assert market.goods == ("Clay", "Film", "Maps") and f"counts for each of them: '{cells}'." in notes


def test_a_merged_label_makes_a_group():
    workbook(
        "Name,Lab\nAna,North\nBen,\nCleo,South\nDev,", lambda page: [page.merge_cells(c) for c in ("B2:B3", "B4:B5")]
    )
    assert [rule.agents for rule in read(WIDE, apart="main.xlsx")[0].rules] == [("Ana", "Ben"), ("Cleo", "Dev")]
