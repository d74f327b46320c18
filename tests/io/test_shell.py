"""A suggested command can be pasted into the shell that the user has."""

from types import SimpleNamespace

import pytest

import nashmarket as nm
from nashmarket.io import shell

SHELLS = {"sh": ("linux", {}), "git bash": ("win32", {"MSYSTEM": "UCRT64"}), "powershell": ("win32", {})}
SHELLS["cmd"] = "win32", {"PROMPT": "$P$G"}


def use(name, monkeypatch):
    monkeypatch.setattr(shell, "sys", SimpleNamespace(platform=SHELLS[name][0]))
    monkeypatch.setattr(shell, "os", SimpleNamespace(environ=SHELLS[name][1]))


@pytest.mark.parametrize("name", ["cmd", "powershell"])
def test_windows_gets_double_quotes(name, monkeypatch):
    use(name, monkeypatch)
    bare = ["--columns", "2-4", "C:\\forms\\élèves.csv"]
    quoted = ["2,5", "a.csv#Lab", ";", "|", " ", "", "it's", "@a", "(a)", "a&b", "{a}", "a>b", "a^b"]
    assert shell.command_line(bare + quoted) == " ".join([*bare, *(f'"{word}"' for word in quoted)])
    assert shell.command_line(['5" disk', "my forms\\"]) == '"5"" disk" "my forms\\\\"'


@pytest.mark.parametrize(
    ("name", "word", "written"),
    [
        ("sh", "my $5.csv", "'my $5.csv'"),
        ("git bash", "forms\\a.csv", "'forms\\a.csv'"),
        ("powershell", "Ana's $5", "'Ana''s $5'"),
        ("powershell", "5%", '"5%"'),
        ("cmd", "Ana's $5", '"Ana\'s $5"'),
        ("cmd", "a%b%c", '"a"^%"b"^%"c"'),
    ],
)
def test_no_variable_is_expanded(name, word, written, monkeypatch):
    use(name, monkeypatch)
    assert shell.command_line([word]) == written


def test_an_error_suggests_such_a_command(tmp_path, monkeypatch):
    use("cmd", monkeypatch)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my form.csv").write_text("Name,Loft,Annex\nAna,9,4\nAna,2,5\n")
    with pytest.raises(nm.ModelError, match=r'try: nashmarket solve "my form\.csv" --columns "2,3" --duplicates last'):
        nm.read_market("my form.csv", columns="2,3", notes=print)
