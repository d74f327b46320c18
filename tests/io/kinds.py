"""Kinds of sheet, each with the market that it means. All of the data is made up.

A case has the main file, the flags and the scores. A flag's value with a line end in it is the text of a side file.
"""

import re

NAMES, GOODS = ["Ivo", "Jun", "Kit", "Lux"], ["Clay", "Film", "Judo"]
ROWS = [[9, 4, 1], [2, 7, 3], [6, 6, 8], [5, 2, 4]]
ORDERS = [[1, 2, 3], [3, 1, 2], [2, 3, 1], [1, 3, 2]]


def market(rows, names=NAMES, goods=GOODS):
    return {name: {g: s for g, s in zip(goods, row, strict=True) if s} for name, row in zip(names, rows, strict=True)}


SCORED, RANKED = market(ROWS), market([[4 - rank for rank in row] for row in ORDERS])
TICKED = market([[rank < 3 for rank in row] for row in ORDERS])
FIRSTS = market([[rank == 1 for rank in row] for row in ORDERS])
NUMBERED = market(ROWS, [1, 2, 3, 4])
STAMPS = [f"2026-09-0{k + 1} 10:1{k}:33" for k in range(4)]
MAILS = [f"{name.lower()}@example.org" for name in NAMES]


def sheet(top, line, *columns):
    """A line for each person: {n} is her name, {s} her scores, {r} her ranks, {c} her choices, {0} her own extra."""
    lines = []
    for k, name in enumerate(NAMES):
        wishes = [GOODS[ORDERS[k].index(rank)] for rank in (1, 2, 3)]
        own = {"n": name, "s": ",".join(map(str, ROWS[k])), "r": ",".join(map(str, ORDERS[k])), "c": ",".join(wishes)}
        ticks = [good for good in GOODS if good in wishes[:2]]
        lines.append(line.format(*(column[k] for column in columns), **own, w=wishes, t=ticks, v=ROWS[k]))
    return "\n".join([*[top] * bool(top), *lines, ""])


def pairs(top, line, values=ROWS, by_rank=False):
    """A line for each pair: {n} and {i} are her name and number, {g} and {j} the good's, and {v} the value."""
    entries = [(i, j) for i in range(4) for j in sorted(range(3), key=lambda j: values[i][j] * by_rank)]
    lines = [line.format(n=NAMES[i], i=i + 1, g=GOODS[j], j=j + 11, v=values[i][j]) for i, j in entries]
    return "\n".join([*[top] * bool(top), *lines, ""])


def grid(*words):
    """The ranks, each as the word in its place."""
    return [",".join(words[rank - 1] for rank in row) for row in ORDERS]


WIDE, RANKS = sheet("Name,Clay,Film,Judo", "{n},{s}"), sheet("Name,Clay,Film,Judo", "{n},{r}")
CHOICES = sheet("Name,Choice 1,Choice 2,Choice 3", "{n},{c}")
ACROSS = "".join(f"{good},{','.join(str(row[j]) for row in ROWS)}\n" for j, good in enumerate(GOODS))
ASK = "Rate them [Clay],Rate them [Film],Rate them [Judo]"
TOP = "Name,Clay,Film,Judo"

# These were read at once in a release, and must be for ever.
RELEASED = {
    "papers as agents": (
        sheet("Title,Clay,Film,Judo", "On the art of being {n} at home,{s}"),
        {},
        market(ROWS, [f"On the art of being {n} at home" for n in NAMES]),
    ),
    "scores beside a grid of words": (
        sheet(f"{TOP},Mon,Tue", "{n},{s},{0}", ["in,in", "out,out", "in,out", "in,in"]),
        {},
        SCORED,
    ),
    "a ranking that all share": (sheet("Person,Your order", "{n},Clay;Film;Judo"), {}, market([[3, 2, 1]] * 4)),
    "two choices beside a number": (
        sheet("Name,Vuosi,Wahl A,Wahl B", "{n},{0},{w[0]},{w[1]}", "7879"),
        {},
        market([[max(3 - r, 0) for r in row] for row in ORDERS]),
    ),
    "two choices under an address": (
        "Email,Toive 1,Toive 2\na@example.org,Clay,Film\nb@example.org,Clay,Judo\n"
        "c@example.org,Judo,Film\nd@example.org,Clay,Bees\n",
        {},
        market(
            [[2, 1, 0, 0], [2, 0, 1, 0], [0, 1, 2, 0], [2, 0, 0, 1]],
            [f"{k}@example.org" for k in "abcd"],
            [*GOODS, "Bees"],
        ),
    ),
    "two choices beside a class": (
        "Vem,Class,Toive 1,Toive 2\nIvo,Red,Clay,Film\nJun,Red,Film,Clay\nKit,Tan,Clay,Film\n",
        {},
        market([[2, 1], [1, 2], [2, 1]], NAMES[:3], GOODS[:2]),
    ),
    "labels that repeat down the columns": (
        sheet(TOP, "{n},{0} - Fine,{1} - Fine,{2} - Fine", "4411", "3535", "4315"),
        {},
        market([[4, 3, 4], [4, 5, 3], [1, 3, 1], [1, 5, 5]]),
    ),
    "ordinals in another language": (
        sheet(TOP, "{n},{0}", grid("1. sija", "2. sija", "3. sija")),
        {"layout": "wide"},
        RANKED,
    ),
    "two goods": (
        sheet("Name,Clay,Film", "{n},{0},{1}", "1211", "5345"),
        {},
        market([[1, 5], [2, 3], [1, 4], [1, 5]], goods=GOODS[:2]),
    ),
    "across, with places": (
        f"Project,Capacity,{','.join(NAMES)}\n" + re.sub(r"(?m)^(\w+),", r"\1,20,", ACROSS),
        {},
        SCORED,
    ),
    "across, with rankings": (
        f"Project,{','.join(NAMES)}\n"
        + "".join(f"{g},{','.join(str(row[j]) for row in ORDERS)}\n" for j, g in enumerate(GOODS)),
        {"ranks": True},
        RANKED,
    ),
    "headings that are numbers, but for one": (
        sheet("Vem,7,8,Judo", "{n},{s}"),
        {},
        market(ROWS, goods=["7", "8", "Judo"]),
    ),
    "long, with preferences in turn": (pairs("Student,Project,Preference", "{n},{g},{v}", ORDERS, True), {}, RANKED),
    "long, with only the goods headed": (pairs("Project,Vem,Betyg", "{g},{n},{v}"), {}, SCORED),
    "long, with her year": (pairs("Student,Vuosi,Project,Betyg", "{n},{i},{g},{v}"), {}, SCORED),
    "long, with her house": (
        pairs("Student,Talo,Project,Betyg", "{n},h{v},{g},{v}").replace("h9", "h8").replace("h7", "h6"),
        {},
        SCORED,
    ),
    "long, with a remark on one": (
        pairs("Student,Project,Score,Muuta", "{n},{g},{v},").replace("9,", "9,keen"),
        {},
        SCORED,
    ),
    "part of a ranking in a cell": (
        sheet("Timestamp,Name,Rank your top two", "{0},{n},{w[0]};{w[1]}", STAMPS),
        {},
        market([[max(3 - r, 0) for r in row] for row in ORDERS]),
    ),
    "tallies in another language": (
        sheet(TOP, "{n},{0}", grid("x", "x", "")) + "Antal,3:0,2:0,3:0\n",
        {"scores": "x=1"},
        TICKED,
    ),
    "empty corner": (sheet(",Clay,Film,Judo", "{n},{s}"), {}, SCORED),
    "unknown corner": (sheet("Vem,Clay,Film,Judo", "{n},{s}"), {}, SCORED),
    "no header": (sheet("", "{n},{s}").replace("9", "9.5"), {}, market([[9.5, 4, 1], *ROWS[1:]], goods=[1, 2, 3])),
    "goods that are numbers": (sheet("Vem,101,102,205", "{n},{s}"), {}, market(ROWS, goods=["101", "102", "205"])),
    "a class before the names": (
        sheet("Grupp,Vem,Clay,Film,Judo", "{0},{n},{s}", ["red", "red", "tan", "tan"]),
        {},
        SCORED,
    ),
    "a count before the names": (sheet("Pos,Vem,Clay,Film,Judo", "{0},{n},{s}", "1234"), {"columns": "3-5"}, SCORED),
    "anonymous": (sheet("Email,Vem,Clay,Film,Judo", "anonymous,{n},{s}"), {}, SCORED),
    "a code before the name": (
        sheet("Response ID,Tell us your name,Clay,Film,Judo", "R_{0},{n},{s}", "abcd"),
        {},
        SCORED,
    ),
    "an age": (sheet("Name,Age,Clay,Film,Judo", "{n},{0},{s}", [19, 22, 31, 20]), {}, SCORED),
    "a year beside a question": (sheet(f"Name,Year,{ASK}", "{n},{0},{s}", "2312"), {}, SCORED),
    "a year beside rankings": (sheet("Name,Year,Clay,Film,Judo", "{n},{0},{r}", "2312"), {"ranks": True}, RANKED),
    "a year beside words": (
        sheet("Name,Year,Clay,Film,Judo", "{n},{0},{1}", "2312", grid("yes", "yes", "no")),
        {"scores": "yes=1,no=0"},
        TICKED,
    ),
    "a mark with fractions": (sheet(f"{TOP},GPA", "{n},{s},{0}", [3.5, 2.7, 3, 3.9]), {}, SCORED),
    "a row number": (sheet(f"ID,{TOP}", "{0},{n},{s}", "1234"), {}, SCORED),
    "a student number": (sheet("Name,Student ID,Clay,Film,Judo", "{n},70{0}1,{s}", "5192"), {}, SCORED),
    "a column of totals": (sheet(f"{TOP},Total", "{n},{s},{0}", list(map(sum, ROWS))), {}, SCORED),
    "totals in another language": (sheet(f"{TOP},Yhteensä", "{n},{s},{0}", list(map(sum, ROWS))), {}, SCORED),
    "lists of ticks": (sheet("Name,Days,Clay,Film,Judo", '{n},"{0}",{s}', ["1,2,4", "2", "3,5", "1"]), {}, SCORED),
    "figures beside words": (
        sheet("Name,Hours,Clay,Film,Judo", "{n},{0},{1}", "2312", grid("A", "A", "B")),
        {"scores": "A=1,B=0"},
        TICKED,
    ),
    "a row of totals": (WIDE + "Total,22,19,16\n", {}, SCORED),
    "stale totals": (WIDE + "Total,31,25,18\n", {}, SCORED),
    "totals and means": (WIDE + "Sum,22,19,16\nAverage,5.5,4.75,4\n", {}, SCORED),
    "a row of totals in another language": (WIDE + "Yhteensä,22,19,16\n", {}, SCORED),
    "counts under ticks": (sheet(TOP, "{n},{0}", grid("x", "x", "")) + "Antal,3,2,3\n", {"scores": "x=1"}, TICKED),
    "a tally under ticks": (
        sheet(TOP, "{n},{0}", grid("x", "x", "")) + "Count,3:0,2:0,3:0\n",
        {"scores": "x=1"},
        TICKED,
    ),
    "a count under choices": (CHOICES + "Total,4,4,4\n", {}, RANKED),
    "places first": (WIDE.replace("Ivo", "Places,2,1,3\nIvo"), {}, SCORED),
    "places last": (WIDE + "Capacity,2,1,3\n", {}, SCORED),
    "classes pasted together": (
        f"Red\n{WIDE}".replace("Kit", f"Total,11,11,4\nTan\n{TOP}\nKit") + "Total,11,8,12\n",
        {},
        SCORED,
    ),
    "a survey tool": (
        sheet(
            "StartDate,Q1,Q2_1,Q2_2,Q2_3\nStart Date,Your name,Rate - Clay,Rate - Film,Rate - Judo",
            "{0},{n},{s}",
            STAMPS,
        ),
        {},
        SCORED,
    ),
    "a form that branches": (sheet(f"Name,{ASK},{ASK}", "{n},{0}{s}{1}", ["", ",,,"] * 2, [",,,", ""] * 2), {}, SCORED),
    "stars": (sheet(TOP, "{n},{v[0]} stars,{v[1]} stars,{v[2]} stars"), {}, SCORED),
    "a heading says rank": (sheet("Name," + ASK.replace("Rate", "Rank"), "{n},{r}"), {}, RANKED),
    "a heading says that 1 is best": (
        sheet("Name," + ASK.replace("them", "from 1 for the best"), "{n},{r}"),
        {},
        RANKED,
    ),
    "a heading says that 1 is worst": (
        sheet("Name," + ASK.replace("Rate them", "Rank from 1 for the worst"), "{n},{r}"),
        {},
        market(ORDERS),
    ),
    "ordinals": (sheet(TOP, "{n},{0}", grid("1st", "2nd", "3rd")), {}, RANKED),
    "ordinals in words": (sheet(TOP, "{n},{0}", grid("First choice", "Second choice", "Third choice")), {}, RANKED),
    "German ordinals": (sheet(TOP, "{n},{0}", grid("1. Wahl", "2. Wahl", "3. Wahl")), {}, RANKED),
    "a label on the first rank": (sheet(TOP, "{n},{0}", grid("1 (favourite)", "2", "3")), {}, RANKED),
    "ordinals with scores": (sheet(TOP, "{n},{0}", grid("1st", "2nd", "3rd")), {"scores": "1,1,0"}, TICKED),
    "across, with capacities": (f"Vad,{','.join(NAMES)}\n{ACROSS}", {"supply": "Clay,1\nFilm,2\nJudo,1\n"}, SCORED),
    "long, with no header": (pairs("", "{n},{g},{v}"), {}, SCORED),
    "long, in another language": (pairs("Vem,Vad,Betyg", "{n},{g},{v}"), {}, SCORED),
    "long, goods first": (pairs("Project,Student,Score", "{g},{n},{v}"), {}, SCORED),
    "long, goods first by the demands": (pairs("", "{g},{n},{v}"), {"demand": sheet("", "{n},1")}, SCORED),
    "long, with numbers for names": (
        pairs("Reviewer,Paper,Score", "{i},{j},{v}"),
        {},
        market(ROWS, list("1234"), ["11", "12", "13"]),
    ),
    "long, from a data frame": (pairs(",Vem,Vad,Betyg", "{i}{j},{n},{g},{v}"), {}, SCORED),
    "long, with titles": (pairs("Paper,Title,Reviewer,Score", "{g},On {j},{n},{v}"), {}, SCORED),
    "long, with her age": (
        pairs("Vem,Ålder,Vad,Betyg", "{n},2{i},{g},{v}"),
        {"layout": "long", "columns": "1,3,4"},
        SCORED,
    ),
    "long, with a second number": (pairs("Student,Project,Rating,Hours", "{n},{g},{v},{j}"), {}, SCORED),
    "long, with ranks": (pairs("Student,Project,Rank", "{n},{g},{v}", ORDERS), {}, RANKED),
    "long, with numbered choices": (pairs("Student,Project,Choice number", "{n},{g},{v}", ORDERS, True), {}, RANKED),
    "long, with costs": (pairs("Worker,Job,Cost", "{n},{g},{v}"), {}, market([[9 - v for v in row] for row in ROWS])),
    "long, with each name once": (
        "Name,Project,Score\nIvo,Clay,9\n,Film,4\nJun,Clay,2\n,Judo,3\n,Film,7\n",
        {},
        market([[9, 4, 0], ROWS[1]], NAMES[:2]),
    ),
    "long, with conflicts": (
        pairs("Reviewer,Paper,Score,Conflict", "{n},{g},{v},no").replace("9,no", "9,yes"),
        {},
        market([[0, 4, 1], *ROWS[1:]]),
    ),
    "long, with no answer": (pairs("Student,Project,Score", "{n},{g},{v}") + "Ivo,none,3\nIvo,N/A,\n", {}, SCORED),
    "choices in brackets": (
        sheet("Name,Pick [First choice],Pick [Second choice],Pick [Third choice]", "{n},{c}"),
        {},
        RANKED,
    ),
    "choices with reasons": (
        sheet(
            "Name,1st choice,Why this 1st choice?,2nd choice,3rd choice", "{n},{w[0]},It is {0},{w[1]},{w[2]}", "abcd"
        ),
        {},
        RANKED,
    ),
    "choices beside a class": (
        sheet("Name,Form,Erstwunsch,Zweitwunsch,Drittwunsch", "{n},5{0},{c}", "aabb"),
        {},
        RANKED,
    ),
    "choices under a title": ("Autumn clubs\n" + CHOICES, {}, RANKED),
    "choices that run out": (sheet("Name,Pref1,Pref2,Pref3", "{n},{w[0]},No preference,None"), {}, FIRSTS),
    "a ranking in a cell": (
        sheet("ID,Email,Name,Clubs", "{0},{1},{n},{w[0]};{w[1]};{w[2]};", "1234", MAILS),
        {},
        RANKED,
    ),
    "a ranking with arrows": (
        sheet("Timestamp,Name,Your order", "{0},{n},{w[0]} > {w[1]} > {w[2]}", STAMPS),
        {},
        RANKED,
    ),
    "scores beside a list": (sheet(f"{TOP},Days", "{n},{s},{0}", ["Mon;Tue", "Tue", "Mon;Wed", "Wed"]), {}, SCORED),
    "scores with spaces": (sheet(TOP, "{n},{s}").replace(",", " "), {"separator": " "}, SCORED),
}

FORM = sheet("Timestamp,Name,Email,Clay,Film,Judo", "{0},{n},{1},{s}", STAMPS, MAILS)
AGAIN = "2026-08-30 09:00:00,Ivo,ivo@example.org,1,1,1\n"

# These are read at once too.
ROUTINE = {
    "two choices among more goods": (
        "Vem,Year,Toive 1,Toive 2\nIvo,8,Clay,Film\nJun,8,Bees,Film\nKit,8,Judo,Bees\nLux,7,Film,Bees\n",
        {},
        market([[2, 1, 0, 0], [0, 1, 0, 2], [0, 0, 2, 1], [0, 2, 0, 1]], goods=[*GOODS, "Bees"]),
    ),
    "two goods with ordinals": (
        sheet("Vem,Clay,Film", "{n},{0}", ["1st,2nd", "1st,2nd", "1st,2nd", "2nd,1st"]),
        {},
        market([[2, 1], [2, 1], [2, 1], [1, 2]], goods=GOODS[:2]),
    ),
    "a question over the goods, beside a survey's own records": (
        sheet(
            "Respondent ID,Start Date,Your name,Rank the clubs,,\n,,Open-Ended Response,Clay,Film,Judo",
            "114{0},{1},{n},{r}",
            "5679",
            STAMPS,
        ),
        {},
        RANKED,
    ),
    "ticks with strokes": (sheet("Name,Wishes", "{n},{t[0]} / {t[1]}"), {}, TICKED),
    "a question mark for no choice": (sheet("Name,Choice 1,Choice 2", "{n},{w[0]},?"), {}, FIRSTS),
    "a class with a number": (sheet("Name,Class,Clay,Film,Judo", "{n},{0},{r}", "5566"), {"ranks": True}, RANKED),
    "two choices in another language": (
        sheet("Vem,Toive A,Toive B,Ikä", "{n},{w[0]},{w[1]},{0}", "7879"),
        {},
        market([[max(3 - r, 0) for r in row] for row in ORDERS]),
    ),
    "ordinals with no header": (
        sheet("", "{n},{0}", grid("1st", "2nd", "3rd")),
        {},
        market([[4 - r for r in row] for row in ORDERS], goods=[1, 2, 3]),
    ),
    "ticks in a cell": (sheet("Timestamp,Name,Clubs", '{0},{n},"{t[0]}, {t[1]}"', STAMPS), {}, TICKED),
    "a ranking beside a number": (
        sheet("Matrikel,Clubs", "70{0}1,{w[0]};{w[1]};{w[2]}", "5192"),
        {},
        dict(zip(["7051", "7011", "7091", "7021"], RANKED.values(), strict=True)),
    ),
    "one club and a year": (sheet("Name,Club,Year", "{n},{w[0]},{0}", "7879"), {}, FIRSTS),
    "pairs": (sheet("Student,Project", "{n},{w[0]}"), {}, FIRSTS),
    "choices with no header": (sheet("", "{n},{c}"), {}, RANKED),
    "choices in another language": (sheet("Vem,Toive A,Toive B,Toive C", "{n},{c}"), {}, RANKED),
    "choices under numbers": (sheet("Vem,1,2,3", "{n},{c}"), {}, RANKED),
    "goods like other words": (
        sheet("Name,Alpha,Eta,Morse Code,Age,Omega", "{n},{s},{v[1]},{v[0]}"),
        {},
        market([[*row, row[1], row[0]] for row in ROWS], goods=["Alpha", "Eta", "Morse Code", "Age", "Omega"]),
    ),
    "a good like a code, and no word for the names": (
        sheet("Vem,Clay,Morse Code,Judo", "{n},{s}"),
        {},
        market(ROWS, goods=["Clay", "Morse Code", "Judo"]),
    ),
    "a good like a code, among words": (
        sheet("Vem,Clay,Morse Code,Judo", "{n},{0}", grid("yes", "yes", "no")),
        {"scores": "yes=1,no=0"},
        market([[rank < 3 for rank in row] for row in ORDERS], goods=["Clay", "Morse Code", "Judo"]),
    ),
    "a person like a total": (WIDE.replace("Lux", "Sum"), {}, market(ROWS, [*NAMES[:3], "Sum"])),
    "a person like a total, with choices": (
        CHOICES.replace("Lux", "Mean"),
        {},
        {n.replace("Lux", "Mean"): v for n, v in RANKED.items()},
    ),
    "sent twice": (FORM.replace("2026-09-01", AGAIN + "2026-09-01"), {}, SCORED),
    "sent twice, newest first": (FORM + AGAIN, {}, SCORED),
    "sent twice, once with a surname": (
        FORM.replace("2026-09-01", AGAIN.replace("Ivo", "Ivo Ek") + "2026-09-01"),
        {},
        SCORED,
    ),
    "sent twice, by a number": (
        sheet("Name,Student ID,Clay,Film,Judo\nJun,7011,1,1,1", "{n},70{0}1,{s}", "5192"),
        {},
        SCORED,
    ),
    "brothers with one address": (FORM.replace("jun@", "ivo@"), {}, SCORED),
    "bare ordinals": (sheet(TOP, "{n},{0}", grid("First", "second", "THIRD")), {}, RANKED),
    "pairs with remarks": (
        sheet("Student,Project,Remarks", "{n},{w[0]},{0}", ["keen", "", "late", "keen"]),
        {},
        FIRSTS,
    ),
    "a ranking in braces": (
        sheet("Name,Started,Response", "{n},{0},{{{w[0]}}} {{{w[1]}}} {{{w[2]}}}", STAMPS),
        {},
        RANKED,
    ),
    "a stray mark on each line": (WIDE.replace("\n", ";\n"), {}, SCORED),
    "a stray comma on each line": (WIDE.replace(",", ";").replace("\n", ",\n"), {}, SCORED),
    "numbers in the goods' names": (
        sheet("Name,Preference order [7 kilns],Preference order [35 mm],Preference order [2 mats]", "{n},{r}"),
        {},
        market([[4 - rank for rank in row] for row in ORDERS], goods=["7 kilns", "35 mm", "2 mats"]),
    ),
    "a remark in the last choice": (CHOICES.replace("Choice 3", "Choice 3 (if the first two are full)"), {}, RANKED),
}

SLOTS = ["5/3/27 9:00", "5/3/27 9:30", "5/4/27 9:00"]

# These stop, and the first suggestion is right.
ASKED = {
    "a numbered ranking in a cell": (sheet("Name,Ranking", '{n},"1. {w[0]}, 2. {w[1]}, 3. {w[2]}"'), {}, RANKED),
    "a label says that 1 is loved": (sheet(TOP, "{n},{0}", grid("1 - Love it", "2 - OK", "3 - No thanks")), {}, RANKED),
    "brothers under one address": (
        sheet("Parent's name,Email,Child's name,Clay,Film,Judo", "Pa {0},{0}@example.org,{n},{s}", "aabc"),
        {},
        SCORED,
    ),
    "if need be": (
        sheet(TOP, "{n},{0}", grid("OK", "(OK)", "")),
        {},
        market([[max(3 - r, 0) for r in row] for row in ORDERS]),
    ),
    "rows that are counted": (
        f"Nro,{TOP}\n" + "".join(f"{k + 1},P{k},{k % 3},2,{k % 5}\n" for k in range(12)),
        {},
        market([[k % 3, 2, k % 5] for k in range(12)], [f"P{k}" for k in range(12)]),
    ),
    "a label in another language": (sheet(TOP, "{n},{0}", grid("1 (paras)", "2", "3")), {}, RANKED),
    "a sentence for no choice": (
        sheet("Name,Choice 1,Choice 2", "{n},{w[0]},{0}", ["I am happy anywhere else", "", "", ""]),
        {},
        FIRSTS,
    ),
    "places on another scale": (WIDE.replace("Ivo", "Paikat,30,24,20\nIvo"), {}, SCORED),
    "places over ticks": (sheet(f"{TOP}\nPaikat,7,8,9", "{n},{0}", grid("x", "x", "")), {"scores": "x=1"}, TICKED),
    "a year that could be a good": (sheet(f"{TOP},Year", "{n},{s},{0}", "2613"), {}, SCORED),
    "across, under addresses": (f"Vad,{','.join(MAILS)}\n{ACROSS}", {}, market(ROWS, MAILS)),
    "a number on another scale": (sheet(f"{TOP},Ikä", "{n},{s},{0}", [39, 42, 39, 40]), {}, SCORED),
    "a number beside rankings": (
        sheet(f"{TOP},Vuosi", "{n},{r},{0}", "2312") + "Mo,1,2,3,1\n",
        {"ranks": True},
        RANKED | {"Mo": RANKED["Ivo"]},
    ),
    "a number beside a question": (sheet(f"Name,Vuosi,{ASK}", "{n},{0},{s}", "2312"), {}, SCORED),
    "a mark for no": (WIDE.replace("9", "-1"), {}, market([[0, 4, 1], *ROWS[1:]])),
    "timestamps and no names": (sheet("Timestamp,Clay,Film,Judo", "{0},{s}", STAMPS), {}, NUMBERED),
    "one choice": (sheet("Timestamp,Name,First choice", "{0},{n},{w[0]}", STAMPS), {}, FIRSTS),
    "scores beside two texts": (
        sheet("Name,Town,Born in,Clay,Film,Judo", "{n},{0},{1},{s}", "AABB", "BBAA"),
        {},
        SCORED,
    ),
    "a question over the goods": (
        sheet("Email,Rank the clubs on offer,,\nWho,Clay,Film,Judo", "{n},{r}").replace("Who", ""),
        {},
        RANKED,
    ),
    "goods like other words, at the edge": (
        sheet("Name,Eta,Film,Judo", "{n},{s}").replace("9", "8"),
        {},
        market([[8, 4, 1], *ROWS[1:]], goods=["Eta", "Film", "Judo"]),
    ),
    "across": (f"Project,{','.join(NAMES)}\n{ACROSS}", {}, SCORED),
    "times down": (
        f",{','.join(NAMES)}\n"
        + "".join(f"{slot},{line[5:]}\n" for slot, line in zip(SLOTS, ACROSS.split(), strict=True)),
        {},
        market(ROWS, goods=SLOTS),
    ),
    "yes and no": (
        sheet(TOP, "{n},{0}", grid("yes", "yes", "no")),
        {},
        {n: dict.fromkeys(v, 2) for n, v in TICKED.items()},
    ),
    "a title says rank": ("Rank the clubs\n" + RANKS, {}, RANKED),
    "choices by number": (
        sheet("Name,Choice 1,Choice 2,Choice 3", "{n},{c}")
        .replace("Clay", "4")
        .replace("Film", "7")
        .replace("Judo", "9"),
        {},
        market([[4 - rank for rank in row] for row in ORDERS], goods=["4", "7", "9"]),
    ),
    "a filler in another language": (
        sheet("Name,Choice 1,Choice 2,Choice 3", "{n},{w[0]},ei mitään,ei mitään"),
        {},
        FIRSTS,
    ),
    "places in another language": (RANKS.replace("Ivo", "Paikat,6,4,5\nIvo"), {"ranks": True}, RANKED),
    "the same name twice": (WIDE.replace("Ivo", "Jun,1,1,1\nIvo"), {}, SCORED),
    "a surname": (
        sheet("Name,Suku,Clay,Film,Judo", "{0},{n},{s}", "AABC"),
        {},
        market(ROWS, [f"{a} {n}" for a, n in zip("AABC", NAMES, strict=True)]),
    ),
    "kinds of record": (
        pairs("Name,Record,Item,Amount", "{n},wish,{g},{v}") + sheet("", "{n},hours,1{0},", "0505"),
        {},
        SCORED,
    ),
    "a comma in each good": (
        sheet("Timestamp,Name,Tutor", '{0},{n},"{w[0]}, Dr {w[0]}son"', STAMPS),
        {},
        {name: {f"{good}, Dr {good}son": 1 for good in own} for name, own in FIRSTS.items()},
    ),
}
