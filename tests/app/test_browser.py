"""An organiser's ways through the page, in Chromium. The data is made up."""

import random
import shlex
import shutil
from collections import Counter
from pathlib import Path

import nashmarket.app
from tests.app.user import pairs_in

EXAMPLE = Path(nashmarket.app.__file__).with_name("example")
SCORES = "Name,Clay,Film,Maps\nAna,9,5,1\nBen,8,6,2\nCleo,9,2,3\nDev,7,6,5\n"
POLL = """Stall rota
Fill in by Friday
,2,1,1
,Mon,,Tue
,early,late,early
Ivo,fine,,keen
Jun,keen,fine,
Test,fine,fine,fine
Kai,,keen,fine
"""
# Each visible control without a name, and each text whose contrast is below WCAG's 4.5.
FAULTS = """() => {
  const parts = colour => colour.match(/[\\d.]+/g).map(Number);
  const light = colour => parts(colour).slice(0, 3).map(c => c / 255)
    .map(c => c <= .04045 ? c / 12.92 : ((c + .055) / 1.055) ** 2.4)
    .reduce((sum, c, k) => sum + c * [.2126, .7152, .0722][k], .05);
  const ground = e => parts(getComputedStyle(e).backgroundColor)[3] === 0 ? ground(e.parentElement)
    : getComputedStyle(e).backgroundColor;
  const shown = [...document.querySelectorAll("body *")].filter(e => e.checkVisibility());
  const nameless = shown.filter(e => e.matches("input, select, button, a, iframe")
    && !(e.ariaLabel || e.labels?.length || e.title || (e.matches("a, button") && e.textContent.trim())));
  const faint = shown.filter(e => [...e.childNodes].some(n => n.nodeType === 3 && n.data.trim())).filter(e => {
    const ratio = light(getComputedStyle(e).color) / light(ground(e));
    return Math.max(ratio, 1 / ratio) < 4.5;
  });
  return [...nameless, ...faint].map(e => e.outerHTML.slice(0, 150));
}"""


def is_accessible(user):
    user.page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert user.page.evaluate(FAULTS) == []
    return True


def test_from_the_example_to_the_letters_and_a_late_change(user, command):
    assert is_accessible(user)
    user.press("Try a made-up example")
    assert "24 pupils, 6 workshops" in user.text("aside") and is_accessible(user)
    user.go("Next: places and rules")
    user.type("Places in Chess", "9")
    assert "Places in all: 32. Wanted: 24." in user.text()
    user.type("Which pupils", "Bruno; Greta", "Enter")
    user.choose("What it has", "Friends")
    user.choose("Where it is", "made-up-wishes.csv")
    user.press("Point at it")
    assert "Click each column" in user.text("aside")
    user.cell(0, 7).click()
    assert "gets too" in user.text("aside") and is_accessible(user)
    user.go("Back to places and rules")
    user.choose("All rules from", "as far as possible")
    assert "Bruno, Greta stay together" in user.text() and is_accessible(user)
    user.go("Next: solve")
    user.type("Seed, to repeat", "spring")
    assert is_accessible(user)
    user.press("Solve")
    first = user.assignment()
    assert len(first) == 24 and first["Bruno"] == first["Greta"] and first["Ada"] == first["Carmen"]
    user.page.get_by_label("Search by name").fill("bru")
    assert f"You have been given {first['Bruno']}" in user.page.inner_text(".letter")
    assert "got their first choice" in user.page.frame_locator("iframe").locator(".headline").inner_text()
    assert user.download("Letters").read_text().count("Dear ") == 24
    assert "Bruno" not in user.download("Public file").read_text() and is_accessible(user)

    user.download("Plan")
    shutil.copytree(EXAMPLE, user.folder, dirs_exist_ok=True)
    line = user.text("#command code")
    assert shlex.split(line)[:5] == ["nashmarket", "solve", "plan.toml", "--best", "--seed=spring"]
    assert command(line.removeprefix("nashmarket"))[0] == 0 and pairs_in(user.folder / "assignment.csv") == first

    user.go("Late change")
    user.type("Who has dropped out?", "Bruno")
    user.press("Move as few as possible")
    assert "You have typed" in user.text("#refusal")
    user.press("Take out")
    user.type("Which workshop is withdrawn?", "Garden", "Enter")
    assert is_accessible(user)
    user.press("Move as few as possible")
    second = user.assignment()
    assert second.keys() == first.keys() - {"Bruno"}
    assert (
        {name for name in second if second[name] != first[name]} == {n for n in second if first[n] == "Garden"} != {*()}
    )


def test_a_misread_sheet_is_corrected_by_clicking_and_nothing_is_lost(user):
    (user.folder / "poll.csv").write_text(POLL)
    carried = user.page.evaluate_handle(
        "text => { const own = new DataTransfer(); own.items.add(new File([text], 'poll.csv')); return own }", POLL
    )
    user.page.dispatch_event("#drop", "drop", {"dataTransfer": carried})
    user.choose("Each row has", "a person, with an answer under each option")
    user.mark("Header", (3, 2))
    user.mark("Header", (4, 2), (5, 2))
    for tool, columns in (("People", [1]), ("Answers", [2, 3, 4])):
        for column in (column for column in columns if tool not in user.cell(0, column).inner_text()):
            user.mark(tool, (6, column))
    user.mark("Leave out", (8, 1))
    user.type("Worth of fine", "1")
    assert user.cell(6, 4).get_attribute("aria-invalid") and "'keen' is not a number" in user.text("#at-cell")
    assert is_accessible(user)
    user.page.reload()
    user.type("Worth of keen", "3")
    read = user.text("#reading")
    assert "3 people, 3 options" in read and "Ivo likes 'Tue early' (3), 'Mon early' (1)." in read
    user.choose("Meaning of fine", "not allowed")
    assert "may not have 'Mon early'" in user.text("#reading")
    user.press("Undo")
    user.go("Places and rules")
    user.page.go_back()
    user.page.reload()
    assert user.text("#reading") == read and user.page.get_by_label("Worth of fine").input_value() == "1"


def test_the_sheet_works_by_keyboard(user):
    user.upload("Choose a file", "scores.csv", SCORES)
    user.page.get_by_role("radio", name="Answers").focus()
    for key in ("ArrowRight", "ArrowRight", "Tab", *["ArrowDown"] * 3, "Enter", "ArrowDown", "Shift+Enter"):
        user.page.keyboard.press(key)
    assert "2 people, 3 options" in user.text("aside") and "Dev likes" in user.text("aside")
    user.page.keyboard.press("Space")  # the focus and the mark have outlived the new page
    assert "3 people, 3 options" in user.text("aside")
    user.choose("The numbers are", "costs: less is better")
    assert "Ana likes 'Maps' (8), 'Film' (4)." in user.text("aside")


def test_rules_that_cannot_hold_give_way_by_the_least_change(user):
    user.upload("Choose a file", "scores.csv", SCORES)
    user.go("Places and rules")
    user.upload("take it from another file", "rooms.csv", "Room,Places\nClay,1\nFilm,3\nMaps,1\n")
    assert "Places in all: 5." in user.text("aside")
    user.go("Back to places and rules")
    user.choose("A new rule", "Promised")
    user.type("Which people", "Ana; Benn")
    user.type("Which options", "Clay", "Enter")
    assert "Did you mean 'Ben'?" in user.text("#refusal") and is_accessible(user)
    user.type("Which people", "Ana; Ben", "Enter")  # the other gap has kept its text
    assert "Ana, Ben will have Clay" in user.text("#rules") and not user.text("#refusal")
    user.go("Next: solve")
    user.press("Solve")
    assert "least change" in user.page.inner_text("#messages .fault")
    user.press("Accept the least change")
    user.page.get_by_role("heading", name="Result 2").wait_for()
    found = user.assignment()
    assert "Clay" in (found["Ana"], found["Ben"]) and len(found) == 4


def test_a_long_sheet_is_paged_and_its_search_can_be_stopped(user):
    rng = random.Random(1)
    rows = [f"P{k},C{rng.randrange(9)},C{rng.randrange(9, 90)},P{(k * 7 + 1) % 5000}" for k in range(5000)]
    user.upload("Choose a file", "long.csv", "\n".join(["Name,First choice,Second choice,Friend", *rows]))
    assert "5,000 people" in user.text("aside") and user.page.locator("#grid tr").count() < 50
    user.press("Later rows")
    assert user.cell(42, 1).inner_text() == "P40"
    user.page.get_by_label("Find a row").fill("p4321")
    user.mark("Leave out", (4323, 1))
    assert "4,999 people" in user.text("aside")
    user.go("Places and rules")
    user.type("Places in each option", "56")
    user.choose("What it has", "Friends")
    user.press("Point at it")
    user.mark("With one of these", (2, 4))
    user.go("Back to places and rules")
    user.choose("All rules from", "as far as possible")
    user.go("Solve")
    user.press("Solve")
    assert user.page.get_by_role("progressbar").is_visible()
    user.press("Stop")
    user.page.wait_for_selector("#progress", state="detached")
    assert "You stopped" in user.text() and "command line" not in user.text()


def test_users_text_stays_text(user):
    odd = """<img src=x onerror=document.title=1>"' {{7*7}}"""
    cell = '"' + odd.replace('"', '""') + '"'
    user.upload(
        "Choose a file", "{{7}}&amp;.csv", SCORES.replace("Ana", cell).replace("Clay", cell.replace("img", "b"))
    )
    assert user.cell(2, 1).inner_text() == odd and f"{odd} likes" in user.text("aside")
    user.go("Places and rules")
    user.type("Places in <b src", "2")
    user.type("Which people", f"{odd}; Cleo", "Enter")
    user.choose("Cleo stay together", "as far as possible")
    assert f"{odd}, Cleo stay together" in user.text() and not user.page.locator("img, b[src]").count()
    user.go("Solve")
    user.type("Title", odd)
    user.press("A fair lottery", "radio")
    user.press("Solve")
    user.page.get_by_label("Search by name").fill("<img")
    assert user.page.inner_text(".letter").startswith(f"Dear {odd},") and not user.page.locator("img").count()
    assert max(Counter(user.assignment().values()).values()) == 2


def test_a_large_upload_is_refused_and_quit_ends_the_app(user):
    user.upload("Choose a file", "huge.csv", "a,b\n" * 13_000_000)
    assert "over the limit of 50 MB" in user.text("#refusal")
    user.page.once("dialog", lambda dialog: dialog.accept())
    user.page.get_by_role("button", name="Quit").click()
    user.page.get_by_role("heading", name="The app has ended").wait_for()
    for _ in range(300):
        user.page.wait_for_timeout(100 * bool(left := list((user.folder / "tmp").iterdir())))
    assert left == []
