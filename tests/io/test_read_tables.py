"""Sheets as people save them give the market of the clean sheet, or a message that settles the doubt.

All names and scores here are made up.
"""

import datetime
import warnings
from pathlib import Path

import numpy as np
import pytest

import nashmarket as nm

CLEAN = "Name,Loft,Garden,Annex\nZoë,9,4.5,1\nBen,2,7,3\nCleo,6,6,0.25\n"
SCORES = {
    "Zoë": {"Loft": 9, "Garden": 4.5, "Annex": 1},
    "Ben": {"Loft": 2, "Garden": 7, "Annex": 3},
    "Cleo": {"Loft": 6, "Garden": 6, "Annex": 0.25},
}
LONG = "Student,Room,Score\n" + "".join(f"{a},{g},{v}\n" for a, row in SCORES.items() for g, v in row.items())
DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read(content, name="scores.csv", **options):
    """The market, and all the notes as one text."""
    notes = []
    return nm.read_market(write(name, content), notes=notes.append, **options), "\n".join(notes)


def scores(market):
    return {agent: market.agent(agent).utility.data for agent in market.agents}


def workbook(name, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(name)
    return name


def by_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


FORMS = {
    "clean": lambda text: text,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: text.replace("ë", "e\u0308"),
    "excel unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons and points": lambda text: text.replace(",", ";"),
    "quoted decimal commas": lambda text: by_line(text, lambda s: '"' + s.replace(",", '","') + '"').replace(".", ","),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "doubled carriage returns": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "title": lambda text: "Rooms, spring\n\n" + text,
    "padded title": lambda text: "Rooms,,,\nExported:,today,,\n,,,\n" + text,
    "empty rows": lambda text: text.replace("\nBen", "\n,,,\n  \nBen") + "\n\n",
    "empty columns": lambda text: by_line(text, lambda line: f",{line},,"),
    "stray spaces": lambda text: by_line(text, lambda line: " " + line.replace(",", " ,\u00a0") + " "),
    "totals and a remark": lambda text: text + "Total,,17.5\n\nCollected in March\n",
    "units under the header": lambda text: text.replace("\n", "\n,,points\n", 1),
    "labelled scores": lambda text: text.replace(",9", ",9 - Very good").replace(",7", ",Fair (7)"),
    "percentages": lambda text: text.replace("0.25", "25%"),
    "timestamps": lambda text: by_line(text, lambda s: ("Timestamp," if s[0] in "NS" else "1/3/2026 9:15,") + s),
    "comments": lambda text: by_line(text, lambda s: s + (",Comments" if s[0] in "NS" else ',"fine,\nthanks"')),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("table", [CLEAN, LONG], ids=["wide", "long"])
def test_a_saved_form_reads_like_the_clean_file(table, form):
    market, _ = read(FORMS[form](table))
    assert scores(market) == SCORES
    assert market.goods == ("Loft", "Garden", "Annex")


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("windows-1252", "read as Windows-1252"),
        ("padded title", "ignored rows 1 to 2 ('Rooms', ...)"),
        ("totals and a remark", "ignored rows 5 to 7 ('Total', ...)"),
        ("labelled scores", "2 cells such as '9 - Very good', which is 9"),
        ("timestamps", "ignored column 1 ('Timestamp')"),
    ],
)
def test_whatever_is_ignored_or_guessed_is_a_warning(form, said):
    with pytest.warns(nm.NashMarketWarning) as caught:
        nm.read_market(write("scores.csv", FORMS[form](CLEAN)))
    assert any(said in str(warning.message) for warning in caught)


def test_a_clean_file_has_notes_but_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        nm.read_market(write("scores.csv", CLEAN))
    assert "3 rows named in column 1 ('Name'), with values for 3 goods in columns 2 to 4" in read(CLEAN)[1]


DOUBTS = {
    "repeated agent": (
        "name,a,b\nAnn,1,2\nann ,3,4\n",
        r"row 3, column 1 \('name'\): 'ann' is already in row 2.*--duplicates",
        [
            ({"duplicates": "first"}, {"Ann": {"a": 1, "b": 2}}),
            ({"duplicates": "last"}, {"ann": {"a": 3, "b": 4}}),
            ({"duplicates": "keep"}, {"Ann": {"a": 1, "b": 2}, "ann (2)": {"a": 3, "b": 4}}),
        ],
    ),
    "repeated good": (
        "name,a,A\nAnn,1,2\n",
        r"row 1, column 3 \('A'\).*--duplicates",
        [({"duplicates": "last"}, {"Ann": {"A": 2}}), ({"columns": "2"}, {"Ann": {"a": 1}})],
    ),
    "repeated pair": (
        "agent,good,score\nAnn,a,1\nAnn,a,5\n",
        r"row 3, column 3.*in row 2.*--duplicates",
        [({"duplicates": "first"}, {"Ann": {"a": 1}}), ({"duplicates": "last"}, {"Ann": {"a": 5}})],
    ),
    "numeric first column": (
        "x,loft\n11,5\n12,7\n",
        r"column 1 \('x'\).*--names 1.*--names none",
        [
            ({"names": 1}, {"11": {"loft": 5}, "12": {"loft": 7}}),
            ({"names": "none"}, {1: {"x": 11, "loft": 5}, 2: {"x": 12, "loft": 7}}),
        ],
    ),
    "identifiers among the scores": (
        "name,Matrikel,a,b\nAnn,70012,1,2\nBen,70458,2,1\n",
        r"column 2 \('Matrikel'\).*--columns",
        [({"columns": "3-"}, {"Ann": {"a": 1, "b": 2}, "Ben": {"a": 2, "b": 1}})],
    ),
    "numeric first row": (
        "Ann,1,2\nBen,2,1\n",
        "row 1.*--header 1.*--header none",
        [({"header": 1}, {"Ben": {"1": 2, "2": 1}}), ({"header": "none"}, {"Ann": {1: 1, 2: 2}, "Ben": {1: 2, 2: 1}})],
    ),
    "three columns of numbers": (
        "u,v,w\n1,7,5\n1,8,4\n2,7,3\n2,8,2\n",
        r"column 2 \('v'\).*--layout long",
        [({"layout": "long"}, {"1": {"7": 5, "8": 4}, "2": {"7": 3, "8": 2}})],
    ),
    "words": (
        'name,a,b\nAnn,Yes,no\nBen,"Well, maybe",YES\n',
        r"row 2, column 2 \('a'\): 'Yes' is not a number.*--scores",
        [({"scores": "yes=2,well, maybe=1,no=0"}, {"Ann": {"a": 2}, "Ben": {"a": 1, "b": 2}})],
    ),
    "a word among numbers": (
        "name,a,b\nAnn,1,2\nBen,3,fuor\n",
        r"row 3, column 3 \('b'\): 'fuor'.*--scores",
        [({"scores": {"fuor": 4}}, {"Ann": {"a": 1, "b": 2}, "Ben": {"a": 3, "b": 4}})],
    ),
    "thousands or decimals": (
        "name;a;b\nAnn;2;1.250\n",
        r"row 2, column 3.*1\.250 or 1250.*--decimal",
        [({"decimal": "point"}, {"Ann": {"a": 2, "b": 1.25}}), ({"decimal": "comma"}, {"Ann": {"a": 2, "b": 1250}})],
    ),
    "code page": (
        "name,a\nЮлия,1\n".encode("cp1251"),
        "line 2.*'Юлия' in cp1251.*--encoding",
        [({"encoding": "cp1251"}, {"Юлия": {"a": 1}})],
    ),
    "negative score": (
        "name,a,b\nAnn,3,-1\n",
        "row 2, column 3.*-1 may be.*--scores=-1=forbid",
        [({"scores": "-1=forbid"}, {"Ann": {"a": 3}})],
    ),
    "blank name": (
        "name,a\nAnn,1\nBen,2\n,3\n",
        "row 4, column 1.*--names none",
        [({"names": "none"}, {1: {"a": 1}, 2: {"a": 2}, 3: {"a": 3}})],
    ),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_names_its_place_and_the_flag_that_settles_it(doubt):
    content, message, readings = DOUBTS[doubt]
    with pytest.raises(nm.ModelError, match=f"(?s)^scores.csv.*{message}"):
        read(content)
    for options, expected in readings:
        assert scores(read(content, **options)[0]) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("name,a,b\n", {}, "no rows under its header"),
        ('name,a,b\nAnn,1,2\n"Ben,3,4\nCy,5,6\n', {}, "row 3: a quotation mark"),
        ("name,a,b\nAnn,1,2\nBen,3,5,4\nCy,1,1\n", {}, "row 3, column 4: '4' has no heading"),
        ("name;a;b\nAnn;0,5;0.5\n", {}, "same decimal mark"),
        ("name,a,b\nAnn,1,inf\n", {}, "row 2, column 3 .*is inf"),
        ("name,a,b\nAnn,1,2\nBen,1,-inf\n", {}, "row 3, column 3"),
        ("name,a,b\nAnn,1,0\n", {"ranks": True}, "row 2, column 3.*0 is not a rank"),
        (b"\xd0\xcf\x11\xe0 and so on", {}, "not a readable workbook.*no password"),
        (CLEAN, {"columns": "2-9"}, "has 4 columns"),
        (CLEAN, {"columns": "Lofty"}, "heads no column"),
        (CLEAN, {"missing": "skip"}, "zero, forbid"),
        (CLEAN, {"scores": "yes=lots"}, "'lots' as a score"),
        (CLEAN, {"encoding": "klingon"}, "--encoding is 'klingon'"),
        (CLEAN, {"supply": "absent.csv"}, "Cannot read absent.csv"),
    ],
)
def test_bad_input_is_refused(content, options, message):
    with pytest.raises(nm.ModelError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("loft,garden\n0.5,2\n3,4\n", {1: {"loft": 0.5, "garden": 2}, 2: {"loft": 3, "garden": 4}}),
        ("Room 1,Room 2\n1,2\n3,4\n", {1: {"Room 1": 1, "Room 2": 2}, 2: {"Room 1": 3, "Room 2": 4}}),
        ("from,to,weight\nAnn,a,2\nBen,b,1\n", {"Ann": {"a": 2}, "Ben": {"b": 1}}),
        ("Exported,today\nName,101,102\nAnn,1,2\n", {"Ann": {"101": 1, "102": 2}}),
        ("0.5 2\n3 4\n", {1: {1: 0.5, 2: 2}, 2: {1: 3, 2: 4}}),
        (",0,1\n0,5,6\n1,7,8\n", {"0": {"0": 5, "1": 6}, "1": {"0": 7, "1": 8}}),
        ("StudentID,1,2\n1.0,5,6\n2.0,7,8\n", {"1": {"1": 5, "2": 6}, "2": {"1": 7, "2": 8}}),
        ("ID,Email,Name,Age,a,b\n1,x@example.org,Ann,20,5,6\n", {"Ann": {"a": 5, "b": 6}}),
        (
            "First name,Last name,a,b\nAnn,Lee,5,6\nAnn,Roy,7,8\n",
            {"Ann Lee": {"a": 5, "b": 6}, "Ann Roy": {"a": 7, "b": 8}},
        ),
        ("Name,Rate them [Loft],Rate them [Annex]\nAnn,5,6\n", {"Ann": {"Loft": 5, "Annex": 6}}),
        ("name;a;b\nAnn;4. Good;1.234,5\n", {"Ann": {"a": 4, "b": 1234.5}}),
        ("Ann,loft,5\nAnn,annex,6\nBen,LOFT.,7\n", {"Ann": {"loft": 5, "annex": 6}, "Ben": {"loft": 7}}),
        ("rating,paper,note,reviewer\n5,12,ok,7\n6,13,,7\n", {"7": {"12": 5, "13": 6}}),
        ("Name,2nd choice,First choice\nAnn,b,a\nBen,,b\n", {"Ann": {"a": 2, "b": 1}, "Ben": {"b": 2}}),
    ],
)
def test_layouts_are_recognised(content, expected):
    assert scores(read(content)[0]) == expected


@pytest.mark.parametrize("columns", ["2,4", "loft, ANNEX", [2, "Annex"], "Loft-Loft,4-"])
def test_columns_by_position_or_name(columns):
    assert read(CLEAN, columns=columns)[0].goods == ("Loft", "Annex")


def test_blanks_are_counted_and_may_be_forbidden():
    table = "name,a,b,c\nAnn,1,,N/A\nBen,NA,0,2\n"
    market, notes = read(table)
    assert "no value for 3 pairs" in notes
    assert market.agent("Ann").limit == 1
    market, _ = read(table, missing="forbid", limit=0.5)
    assert market.agent("Ben").limit == {"a": 0, "b": 0.5, "c": 0.5}


def test_two_header_rows():
    content = "name,Q1,Q2\nWho?,Rate a,Rate b\nAnn,1,2\n"
    assert scores(read(content)[0]) == scores(read(content, header=2)[0]) == {"Ann": {"Rate a": 1, "Rate b": 2}}
    assert scores(read(content, header="1-2")[0]) == {"Ann": {"Q1": 1, "Q2": 2}}
    assert read(",Mon,Mon,Tue,\n,am,pm,am,\nAnn,1,2,3,\nBen,3,2,2,\n")[0].goods == ("Mon am", "Mon pm", "Tue am")


def test_ranks():
    table = "name,a,b,c,d\nAnn,1,2,3,4\nBen,2,,1,2\nCy,,1,,\n"
    ordinals = read("name,a,b\nAnn,2nd choice,1st choice\nBen,1st choice,\n")[0]
    assert scores(ordinals) == {"Ann": {"a": 1, "b": 2}, "Ben": {"a": 2}}
    borda = {"Ann": {"a": 4, "b": 3, "c": 2, "d": 1}, "Ben": {"a": 2.5, "c": 4, "d": 2.5}, "Cy": {"b": 4}}
    assert scores(read(table, ranks=True)[0]) == borda
    market, notes = read(table, scores="10,3,forbid")
    assert scores(market) == {"Ann": {"a": 10, "b": 3}, "Ben": {"a": 3, "c": 10, "d": 3}, "Cy": {"b": 10}}
    assert market.agent("Ann").limit == {"c": 0}
    assert "1 of the ranks come after the last" in notes
    assert "try: nashmarket solve scores.csv --ranks" in read("name,a,b,c\nAnn,1,2,3\nBen,3,1,2\n")[1]


@pytest.mark.parametrize(
    "capacities",
    [
        "room,seats\nannex,3\nLOFT,1\n Garden ,2\n",
        "Annex,3\nLoft,1\nGarden,2\n",
        "Capacities\nYear;2026\nFloor;Capacity;Room\n0;3,0;Annex\n2;1;Loft\n0;2;Garden\n;6;Total\n",
        "Garden,Annex,Loft\n2,3,1\n",
        "Room,Garden,Annex,Loft\nSeats,2,3,1\n",
    ],
)
def test_capacities_are_matched_by_label(capacities):
    assert read(CLEAN, supply=write("supply.csv", capacities))[0].supply.tolist() == [1, 2, 3]


def test_numbered_goods_are_not_confused_with_their_capacities():
    market, _ = read("id,1,2,3\n1,5,6,7\n", supply=write("supply.csv", "Capacity,Project\n1,3.0\n2,01\n3,2\n"))
    assert market.supply.tolist() == [2, 3, 1]


def test_capacities_that_do_not_match():
    supply = write("supply.csv", "room,seats\nGardn,2\nLoft,4\n")
    with pytest.raises(
        nm.ModelError, match=r"(?s)supply.csv, row 2, column 1.*'Gardn'.*mean 'Garden'.*--unknown ignore"
    ):
        read(CLEAN, supply=supply)
    market, notes = read(CLEAN, supply=supply, unknown="ignore")
    assert market.supply.tolist() == [4, 1, 1]
    assert "ignored 1 unknown good: 'Gardn'" in notes
    assert "no supply for 2 goods ('Garden', 'Annex')" in notes
    market, _ = read(CLEAN, supply=supply, unknown="add")
    assert dict(zip(market.goods, market.supply, strict=True)) == {"Loft": 4, "Garden": 1, "Annex": 1, "Gardn": 2}
    with pytest.raises(nm.ModelError, match="never by position"):
        read(CLEAN, supply=write("bare.csv", "1\n2\n3\n"))
    with pytest.raises(nm.ModelError, match=r"row 2, column 1.*the supply is -2"):
        read(CLEAN, supply=write("negative.csv", "room,seats\nLoft,-2\n"))


@pytest.mark.parametrize(
    "partner",
    [
        "name,annex,loft\ncleo,1,2\nZOË,3,4\n",
        "room,Zoë,Cleo\nLoft,4,2\nAnnex,3,1\n",
        "x,y,z\nLoft,Zoë,4\nLoft,Cleo,2\nAnnex,Zoë,3\nAnnex,Cleo,1\n",
    ],
)
def test_partner_either_way_round(partner):
    market, _ = read(CLEAN, partner=write("partner.csv", partner))
    assert [market.good(good).utility.data for good in market.goods] == [
        {"Zoë": 4, "Cleo": 2},
        {},
        {"Zoë": 3, "Cleo": 1},
    ]


def test_goods_rank_down_their_columns():
    market, _ = read("name,a,b\nAnn,1,2\nBen,1,2\n", ranks=True, partner=write("p.csv", "name,a,b\nAnn,1,1\nBen,2,1\n"))
    assert [market.good(good).utility.data for good in "ab"] == [{"Ann": 2, "Ben": 1}, {"Ann": 1.5, "Ben": 1.5}]


def test_agents_options_from_files():
    people = write("people.csv", "name,weight,demand\nBen,3,2\nCleo,1,1\nZoë,2,1\n")
    market, _ = read(
        CLEAN.replace(",3\n", ",forbid\n"),
        weight=people,
        demand=people,
        endowment=write("owned.csv", "tenant,room\nBen,Loft\nCleo,\n"),
        limit=write("limits.csv", "agent,good,limit\nBen,Garden,0.5\n"),
    )
    assert market.weight.tolist() == [2, 3, 1]
    assert market.demand.tolist() == [1, 2, 1]
    assert market.disagreement.tolist() == [0, 2, 0]
    assert market.agent("Ben").limit == {"Garden": 0.5, "Annex": 0}
    with pytest.raises(nm.ModelError, match="Add a third"):
        read(CLEAN, limit="owned.csv")


def test_workbook_with_scores_and_capacities():
    when = datetime.datetime(2026, 3, 1, 9, 15)
    rows = [[when, name, *row.values()] for name, row in SCORES.items()]
    rows[0][3] = "4,5"
    book = workbook(
        "book.xlsx",
        About=[["Made up"]],
        Form=[["Rooms"], [], ["Sent", "Name", "Loft", "Garden", "Annex"], *rows],
        Seats=[["Room", "Seats"], ["Annex", 2.0], ["Loft", 1], ["Garden", "unlimited"]],
    )
    notes = []
    market = nm.read_market(book, supply="book.xlsx#seats", notes=notes.append)
    assert scores(market) == SCORES
    assert market.supply.tolist() == [1, np.inf, 2]
    assert "read the sheet 'Form', not 'About', 'Seats'" in notes[0]
    with pytest.raises(nm.ModelError, match="no sheet 'Other'"):
        nm.read_market("book.xlsx#Other")


def test_a_formula_without_a_value_is_not_a_blank():
    with pytest.raises(nm.ModelError, match="row 2, column 3: the formula has never been calculated"):
        nm.read_market(workbook("book.xlsx", Form=[["name", "a", "b"], ["Ann", 1, "=B2+1"]]))


def test_arrays_go_by_position_and_only_with_arrays():
    np.save("u.npy", np.array([[1, 2], [3, 4]], np.uint8))
    np.save("s.npy", [5, 6])
    market = nm.read_market("u.npy", supply="s.npy", demand=write("d.csv", "agent,demand\n1,2\n0,1\n"))
    assert scores(market) == {0: {0: 1, 1: 2}, 1: {0: 3, 1: 4}}
    assert (market.supply.tolist(), market.demand.tolist()) == ([5, 6], [1, 2])
    with pytest.raises(nm.ModelError, match="no names to match"):
        read(CLEAN, supply="s.npy")
    np.save("pickled.npy", np.array([[{}]], object))
    with pytest.raises(nm.ModelError, match=r"not a whole \.npy array of numbers"):
        nm.read_market("pickled.npy")


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_table_of_many_blocks(quote):
    rng = np.random.default_rng(0)
    table = np.where(np.arange(400)[:, None] < 300, rng.integers(1, 9, (400, 100)), rng.random((400, 100)))
    rows = [f"{quote}élève {i}{quote},project number {j},{v!r}" for (i, j), v in np.ndenumerate(table.astype(object))]
    market, _ = read("\n".join(["student,project,score", *rows]))
    assert market.agents == tuple(f"élève {i}" for i in range(400))
    assert np.array_equal([list(row.values()) for row in scores(market).values()], table)


def test_a_sparse_long_table_stays_sparse():
    market, _ = read("agent,good,score\n" + "".join(f"a{k},g{k},2\n" for k in range(60_000)), missing="forbid")
    assert market.shape == (60_000, 60_000)  # 29 GB as an array
    assert market.agent("a7").utility.data == {"g7": 2}


@pytest.mark.skipif(not DATA.exists(), reason="the published data is not here")
def test_published_sheet_against_numpy():
    folder = DATA / "wpi" / "IQP2019-2020"
    market = nm.read_market(folder / "student_preference.csv", supply=folder / "project_capacity.csv")
    table = np.loadtxt(folder / "student_preference.csv", delimiter=",", skiprows=1)[:, 1:]
    assert np.array_equal([[row.get(good, 0) for good in market.goods] for row in scores(market).values()], table)
    assert np.array_equal(market.supply, np.loadtxt(folder / "project_capacity.csv", delimiter=",", skiprows=1)[:, 1])
