"""A workbook is read as it looks. The data is made up."""

import re
import zipfile

import pytest
import xlwt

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


def test_an_old_workbook():
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Made up")
    page = book.add_sheet("Form")
    for (i, j), cell in {(1, 1): "Name", (1, 2): 101, (1, 3): "Film", (2, 1): "Ana", (2, 2): 9, (2, 3): 0.5}.items():
        page.write(i, j, cell)
    page.write(3, 1, "Ben")
    page.write_merge(3, 3, 2, 3, 4)
    book.save("main.xls")
    market, notes = read(None, "main.xls")
    assert scores(market) == {"Ana": {"101": 9, "Film": 0.5}, "Ben": {"101": 4, "Film": 4}}
    assert "main.xls#Form: 2 rows named in column 2" in notes and "hidden rows and columns cannot be told" in notes


def test_an_open_document_with_two_sheets():
    def table(name, text):
        cell = '<table:table-cell office:value-type="{}" office:value="{}"><text:p>{}</text:p></table:table-cell>'
        rows = (
            "".join(
                cell.format("float", c, c)
                if c.isdecimal()
                else cell.replace(' office:value="{}"', "").format("string", c)
                for c in line.split(",")
            )
            for line in text.splitlines()
        )
        body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{body}</table:table>'

    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = table("Form", WIDE) + table("Seats", "Clay,2\nFilm,3\nMaps,4")
    with zipfile.ZipFile("main.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>{body}</office:spreadsheet>"
            "</office:body></office:document-content>",
        )
    market, _ = read(None, "main.ods", supply="main.ods#Seats")
    assert (scores(market), market.supply.tolist()) == (scores(read(WIDE)[0]), [2, 3, 4])
