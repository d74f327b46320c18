"""Whatever is in a file, the readers return a market or raise one of our errors, and they refuse huge ones."""

import contextlib
import csv
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashmarket as nm
from nashmarket.io import limits
from nashmarket.io.formats.delimited import read_delimited
from nashmarket.io.notes import Log

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
quick = settings(derandomize=True, deadline=None, max_examples=300, database=None)

SOLUTION = (Path(__file__).parent / "saved" / "solution-1.json").read_text(encoding="utf-8")
CELLS = st.sampled_from(
    [
        *(
            "",
            "",
            " ",
            "1",
            "2",
            "3",
            "1.0",
            "0",
            "0.5",
            "0,5",
            "1,234",
            "1.234",
            "-1",
            "1e999",
            "nan",
            "²",
            "٣",
            "9" * 25,
        ),
        *("N/A", "4 - Good", "1st", "forbid", "yes", "Ann", "ann", "Ben", "loft", "annex", '"', '"a\nb"', "#", "'=x"),
        *("name", "id", "score", "room", "Total", "capacity", "Timestamp", "1/2/26", "Choice 1", "Choice 2", "q [a]"),
    ]
)
TABLES = st.builds(
    lambda rows, separator: "\n".join(map(separator.join, rows)),
    st.integers(1, 5).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n - 1, max_size=n), max_size=6)),
    st.sampled_from(",;\t"),
)
OPTIONS = st.lists(
    st.sampled_from(
        [
            *(("layout", layout) for layout in ("wide", "long", "choices")),
            *(("header", header) for header in ("none", 1, "2-3")),
            *(("names", names) for names in ("none", 1, "name,2")),
            *(("columns", columns) for columns in ("2-", "1,2,3", "loft", "")),
            *(("scores", scores) for scores in ("yes=1,1=forbid", "2,forbid")),
            *(("duplicates", policy) for policy in ("first", "last", "keep")),
            *(("ranks", True), ("missing", "forbid"), ("decimal", "comma"), ("separator", " ")),
        ]
    ),
    max_size=3,
).map(dict)
JSON = st.recursive(
    st.sampled_from([None, True, 0, 1, -1, 0.5, 1e308, 1e-320, 10**400, "inf", "-inf", "loft", "Ana", "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "loft", "linear"]), inner),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def survives(path, content, read=nm.read_market, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with contextlib.suppress(nm.NashMarketError):
        assert isinstance(read(path, **options), nm.Market | nm.Solution)


def damaged(data, edits):
    data = bytearray(data)
    for position, piece in edits:
        data[position % len(data) : position % len(data) + 1] = piece
    return bytes(data)


EDITS = st.lists(
    st.tuples(st.integers(0, 10**4), st.binary(max_size=2) | st.sampled_from([b"{", b",", b"9"])), max_size=3
)


@quick
@given(TABLES, OPTIONS)
def test_any_table(folder, table, options):
    survives(folder / "any.csv", table, **options)


@quick
@given(
    TABLES,
    st.sampled_from(["supply", "demand", "weight", "disagreement", "limit", "partner", "endowment"]),
    st.sampled_from([None, "ignore", "add"]),
)
def test_any_second_file(folder, table, option, unknown):
    (folder / "main.csv").write_text("name,loft,annex,1\nAnn,1,2,3\nBen,,1,1\n2,1,1,1\n")
    survives(
        folder / "other.csv", table, lambda path: nm.read_market(folder / "main.csv", unknown=unknown, **{option: path})
    )


@quick
@given(st.lists(st.lists(st.text('a1,"\n é', max_size=3), min_size=1, max_size=3), max_size=4), st.booleans())
def test_cells_are_those_that_the_csv_module_wrote(rows, quote_all):
    csv.writer(
        text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    ).writerows(rows)
    sheet = read_delimited(text.getvalue(), "table", ",", Log())
    found = {
        (sheet.rows[i], sheet.columns[j]): cell.strip() for (i, j), cell in np.ndenumerate(sheet.cells) if cell.strip()
    }
    assert found == {(i, j): c.strip() for i, row in enumerate(rows, 1) for j, c in enumerate(row, 1) if c.strip()}


@quick
@given(st.binary(max_size=40), st.sampled_from(["csv", "xlsx", "soi", "cat", "npy", "json"]))
def test_any_bytes(folder, data, suffix):
    survives(folder / f"any.{suffix}", data)


@quick
@given(EDITS, st.sampled_from(["toi", "cat"]), st.sampled_from([None, "3,forbid,1"]))
def test_damaged_preflib(folder, edits, suffix, scores):
    data = b"# NUMBER ALTERNATIVES: 3\n# ALTERNATIVE NAME 1: a\n2: 1,{2,3}\n1: {},3,2\n1:\n"
    survives(folder / f"any.{suffix}", damaged(data, edits), scores=scores)


@quick
@given(EDITS)
def test_damaged_array(folder, edits):
    np.save(buffer := io.BytesIO(), np.ones((2, 2)))
    survives(folder / "any.npy", damaged(buffer.getvalue(), edits))


@settings(quick, max_examples=60)
@given(EDITS, st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml"]))
def test_damaged_workbook(folder, edits, part):
    book, whole, broken = pytest.importorskip("openpyxl").Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["name", "loft"])
    book.active.append(["Ann", 1])
    book.save(whole)
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(broken, "w") as target:
        for name in source.namelist():
            target.writestr(name, damaged(source.read(name), edits if name == part else []))
    survives(folder / "any.xlsx", broken.getvalue())


@quick
@given(st.lists(st.integers(0, 99), min_size=1, max_size=6), JSON)
def test_any_value_anywhere_in_a_saved_solution(folder, route, value):
    document = inner = json.loads(SOLUTION)
    for depth, step in enumerate(route):
        places = list(inner) if isinstance(inner, dict) else range(len(inner))
        outer, place = inner, places[step % len(places)] if depth else places[-1 - step % 3]
        if not (isinstance(inner := outer[place], dict | list) and inner):
            break
    outer[place] = value
    survives(folder / "any.json", json.dumps(document), nm.load)


def saved(goods, agents):
    return json.dumps({"format": "nashmarket", "version": 1, "goods": goods, "agents": agents})


MANY = range(8000)
HUGE = {
    "voters.soi": lambda: f"# NUMBER ALTERNATIVES: 2\n{10**12}: 1,2\n",
    "alternatives.soi": lambda: f"# NUMBER ALTERNATIVES: {10**12}\n1: 1,2\n",
    "pairs.soi": lambda: "# NUMBER ALTERNATIVES: 1000000\n1000000: 1\n",
    "entries.soc": lambda: f"# NUMBER ALTERNATIVES: 99\n4000000: {','.join(map(str, range(1, 100)))}\n",
    "categories.cat": lambda: f"# NUMBER ALTERNATIVES: 2\n# NUMBER CATEGORIES: {10**12}\n1: 1\n",
    "ragged.csv": lambda: "a" + ",1" * 10_000 + "\nb,1" * 10_000,
    "nested.json": lambda: "[" * 100_000,
    "kinds.json": lambda: saved([{"name": k, "kind": k // 2} for k in range(120)], [{"name": 0, "linear": {}}]),
    "segments.json": lambda: saved(list(MANY), [{"name": 0, "splc": [[j, 1 if j else [[1, 1]] * 8000] for j in MANY]}]),
    "planes.json": lambda: saved(list(MANY), [{"name": 0, "plc": [[[[j, 1]], 0] for j in MANY]}]),
    "limits.json": lambda: saved(list(MANY), [{"name": i, "linear": {}, "limit": i, "limits": [[0, 0]]} for i in MANY]),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_small_file_cannot_declare_a_huge_market(folder, name):
    (folder / name).write_text(HUGE[name]())
    with pytest.raises(nm.ModelError, match=rf"{name}.*the limit is"):
        nm.read_market(folder / name)


def test_size_limits_count_unpacked_bytes(folder, monkeypatch):
    pytest.importorskip("openpyxl")
    monkeypatch.setattr(limits, "BYTES", limits.Limit(5000, "bytes"))
    (folder / "long.csv").write_text("a,1\n" * 2000)
    with zipfile.ZipFile(folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 8000)
    for name in ("long.csv", "packed.xlsx"):
        with pytest.raises(nm.ModelError, match="8,000 bytes, and the limit is 5,000"):
            nm.read_market(folder / name)
