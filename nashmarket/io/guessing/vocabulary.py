"""What words suggest about a heading or a cell. They are hints, to be weighed with a sheet's structure.

Patterns are in lower case and without accents, in English and then in other European languages.
"""

import math
import re
from functools import lru_cache
from itertools import pairwise

from nashmarket.io.labels import key, unaccented
from nashmarket.io.plans.cells import NUMERAL
from nashmarket.io.plans.layouts import GRID
from nashmarket.io.plans.plan import FORBID


def _any(words: str) -> str:
    """Alternatives that are parted by spaces. An underscore stands for a space within one."""
    return f"(?:{'|'.join(words.split()).replace('_', ' ')})"


_AGENTS = _any(
    r"""agent applicant bidder candidate child doctor e_?mail(_address)? employee member participant person pupil
    resident respondent reviewer referee student tenant user voter who worker schuler(_?in)? teilnehmer(_?in)?
    studentin gutachter eleve etudiante? relecteur alumn[oa] estudiante participante persona revisor studente alunno
    aluno leerling deelnemer uczen студент ученик участник"""
)
_GOODS = _any(
    """alternative class course good hospital house item job object option paper position project room school seminar
    shift slot submission task topic workshop activity projekt kurs thema zimmer raum artikel projet cours sujet
    chambre salle atelier article proyecto curso tema taller habitacion sala articulo progetto corso stanza camera
    projeto quarto kamer onderwerp temat pokoj проект курс тема комната"""
)
_ID = _any("id name no nr number code nummer numero")
_CHOICE = _any(
    r"""choices? preferences? prefs? wish(es)? picks? priority \w*wunsch \w*wahl praferenz prioritat prio choix vo?eux?
    priorite opcion eleccion preferencia prioridad scelta preferenza priorita escolha opcao \w*keuze voorkeur wybor
    val valg выбор приоритет"""
)
_ORDINALS = [
    re.compile(_any(words))
    for words in (
        r"first erst\w* premiere? primer[ao]? prim[ao] primeir[ao] eerste pierwsz\w forsta перв\w+",
        r"seconde? zweit\w* deuxieme segund[ao] second[ao] tweede drug[ia] andra втор\w+",
        r"third dritt\w* troisieme tercer[ao]? terz[ao] terceir[ao] derde trzeci\w? tredje трет\w+",
        r"fourth viert\w* quatrieme cuart[ao] quart[ao] vierde czwart\w",
        r"fifth funft\w* cinquieme quint[ao] vijfde",
        *("sixth", "seventh", "eighth", "ninth", "tenth"),
    )
]
_SEATS = _any(
    r"""supply capacity seats places slots spots quota kapazitat \w*pl(a|ae)tze capacite capacidad plazas cupos? posti
    capacita capienza vagas capacidade lugares plaatsen capaciteit miejsca platser мест\w?"""
)

NAME = re.compile(
    rf"((your|full|{_AGENTS}) ?)?names?|what is your name|(\w+ )?{_any('nom nombre nome naam namn navn имя фио')}"
)
PART_OF_NAME = re.compile(
    "(first|given|middle|last|family|fore|sur|vor|nach) ?name|"
    + _any("prenom apellidos? cognome sobrenome voornaam achternaam imie nazwisko фамилия")
)
AGENT = re.compile(rf"{_AGENTS}s? ?{_ID}?")
ID = re.compile(rf"(\w+ )?{_ID}|index|row|unnamed 0")
GOOD = re.compile(rf"{_GOODS}s? ?({_ID}|title)?")
CLASS = re.compile("class|form")
GROUP = re.compile(rf"{_any('group team slot gruppe groupe equipe grupo equipo gruppo groep группа')} ?{_ID}?")
SCORE = re.compile(
    _any(
        """amount bid limit point probability rating score share unit value utility punkte bewertung wert note nota
        puntos puntuacion valor punteggio voto pontos punten ocena оценка балл"""
    )
    + "s?"
)
RANK = re.compile(
    _any(
        rf"""rank(s|ed|ing)? order {_CHOICE}_(number|no|nr) rang\w* reihenfolge ordne\w* platz(ierung)? classe[rz]
        classement ordre orden[ae]?r? ordin[ae] classifica ordem volgorde kolejnosc ранг порядок"""
    )
)
COST = re.compile(
    _any(
        r"""costs? distances? penalty travel_time \w*kosten entfernung distanz couts? coste costos? distancia distanza
        custos? afstand koszt kostnad стоимость расстояние"""
    )
)
CHOICE = re.compile(_CHOICE)
VALUE = re.compile("|".join(pattern.pattern for pattern in (SCORE, RANK, COST, CHOICE)))
BEST = re.compile(
    _any(r"most best love top first highest favou?rite \w*liebst\w* beste\w? prefere\w* favorit\w* mejor")
)
WORST = re.compile(_any(r"least worst lowest last poor bad \w*wenigst\w* schlecht\w* moins pire menos peor meno"))
WHY = re.compile(_any(r"why reasons? explain warum \w*grund\w* pourquoi por_?que motiv\w* perche waarom dlaczego"))
CONFLICT = re.compile(
    _any(
        r"""(has_|is_)?conflict(s|ed)? coi conflicts?_of_interest forbid(den)? \w*konflikt\w* befangen\w* conflits?
        conflictos? conflitt[oi] conflitos? конфликт"""
    )
)
NOTHING = re.compile(
    _any(
        r"""none nothing no any nil n_?a null
        (no|keine?r?|aucune?|sans|pas_de|sin|ningun[ao]?|nessun[ao]?|sem|geen|brak)
        (_(\w+_)?(CHOICE|answer|angabe|avis|opinion|mening))? k_a egal nichts rien nada niente nenhuma? ingen нет
        (i_)?don_?t_(care|mind)""".replace("\n        (_", "(_").replace("CHOICE", _CHOICE)
    )
)
TIME = re.compile(
    r"time ?stamp|((start|end|completion|submission|recorded|last modified) )?(date|time)|submitted( at)?|"
    + _any("zeitstempel datum horodateur marca_temporal fecha")
)
STAMP = re.compile(_any(r"\w*stamp submi\w+ completion recorded modified zeitstempel horodateur temporal"))
FOOTER = re.compile(
    _any(
        r"""(grand_|sub_?)?totals? sum average mean count summe gesamt\w* anzahl durchschnitt mittelwert somme moyenne
        promedio totale totaal gemiddelde razem итого всего"""
    )
)
SEATS = re.compile(rf"((max\w*|number of|anzahl|nombre de|numero de|freie) )?{_SEATS}( available| disponibles)?")
OPTION = {
    "supply": re.compile(rf"{SEATS.pattern}|(max\w* )?(cap|units)"),
    "demand": re.compile("demand|capacity|load|quota"),
    "weight": re.compile("weight|budget|priority"),
    "disagreement": re.compile("disagreement( point)?"),
    "sizes": re.compile("sizes?|credits?|hours"),
    "min_supply": re.compile(r"min\w*( .*)?|(at )?least|lower( .*)?"),
}
OPTION["min_demand"] = OPTION["min_supply"]
MOST = re.compile(rf"max\w*|most|upper|cap|limit|load|{_SEATS}")
REMARK = re.compile(_any("comments? notes? remarks? bemerkung(en)? kommentar commentaires? comentarios?"))
PERSONAL = re.compile(
    _any(
        """age year semester grade gpa phone zip postcode year_group alter jahr(gang)? klasse(nstufe)? annee edad anno
        idade leeftijd wiek возраст"""
    )
)
ASIDE = re.compile(
    f"{TIME.pattern}|{FOOTER.pattern}|{REMARK.pattern}|{PERSONAL.pattern}|"
    + _any(
        "supply capacity total_points demand weight disagreement duration_in_seconds location_l(at|ong)itude ano eta"
    )
)
"""Columns that may hold numbers and yet are not goods."""
ANSWERS = {
    2: re.compile(_any("yes y true ok x ja oui si sim tak да")),
    1: re.compile(_any("maybe if_?need_?be vielleicht peut_etre quizas? tal_vez forse talvez misschien")),
    0: re.compile(_any("no n false nein non nao nee nie нет")),
}
"""Words for which scores can be suggested."""
TICKS = "\u2713\u2714\u2611"

DATE = re.compile(r"\s*(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d)\b")
NUMERIC_DATE = re.compile(r"[^0-9]*[0-9]{1,4}[^0-9:]{1,2}[0-9]{1,2}[^0-9:]{1,2}[0-9]{1,4}(?![0-9:])")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = re.compile(rf"(?<![a-z])({'|'.join(MONTHS)})(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?(?![^\W\d])")
HALF_DAY = re.compile(r"(?<![a-z])(a|(?P<after>p))\.?\s?m\b")
MOMENT = re.compile(rf"{DATE.pattern}|\d+ ?(min(ute)?|sec(ond)?|hour|hr)s?\b")
_NO_VALUE = {"n.a", "k.a", "k. a", "n/d", "n.v.t", "#nv"}
_COUNTED = re.compile(rf"({NUMERAL}) (?:stars?|points?|pts|punkte?|sterne?|puntos?|punt[io]|pontos?|punten)")
_NTH = re.compile(r"第?(\d{1,4})\.?(?:st|nd|rd|th|er|re|ère|ème|位|[ºª°])")
_CAMEL = re.compile("(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W\d_]+|\d+")


@lru_cache(4096)
def _words(text: str) -> str:
    return " ".join(_WORD.findall(_CAMEL.sub(" ", unaccented(text)))).casefold()


def says(text: str, *patterns: re.Pattern[str]) -> bool:
    """Whether a text, as lower-case words, is one of the patterns: `StudentID` is `student id`."""
    return any(pattern.fullmatch(_words(text[:200])) for pattern in patterns)


def mentions(text: str, pattern: re.Pattern[str]) -> bool:
    """Whether one of a text's words, or two in a row, is the pattern."""
    parts = _words(text[:300]).split()
    return any(map(pattern.fullmatch, [*parts, *map(" ".join, pairwise(parts))]))


def choice_number(text: str) -> int | None:
    """2 for `Second choice`, `Pref2`, `Zweitwunsch` or `Wishes [2nd]`. A remark in brackets is the last resort."""
    if grid := GRID.fullmatch(text):  # any other number in there is part of a good's name
        is_place = grid[1].isdecimal() or ordinal(grid[1])
        text = text if is_place else text.partition("[")[0]
    if not (
        mentions(text, CHOICE) or re.fullmatch(r"rank \d+", _words(text[:200])) or re.search("志望|希望|志愿", text)
    ):
        return None
    return _number_in(text.partition("(")[0]) or _number_in(text)


def _number_in(text: str) -> int | None:
    parts = _words(text[:300]).split()
    spelled = [k for part in parts for k, pattern in enumerate(_ORDINALS, 1) if pattern.fullmatch(part)]
    return next(iter(spelled + [int(part) for part in parts[::-1] if part.isdecimal() and len(part) < 5]), None)


def ordinal(text: str) -> int | None:
    """2 for `2nd`, `second` or `2. Wahl`. But `5a` is a class, and `1st floor` a good."""
    if len(text) > 40:
        return None
    if found := _NTH.fullmatch(text.strip().casefold().rstrip(".")):
        return int(found[1])
    return _number_in(text) if says(text, *_ORDINALS) else choice_number(text)


def meaning(text: str) -> float | None:
    """The number that a usual word in a cell stands for, with NaN for no answer."""
    if len(text) > 40 or (word := key(text)).count(" ") > 3:
        return None
    if word in _NO_VALUE:
        return math.nan
    if found := _COUNTED.fullmatch(word.replace(",", ".")):
        return float(found[1])
    if word in ("unlimited", "no limit", "\u221e"):
        return math.inf
    return FORBID if says(text, CONFLICT) else ordinal(text)


def heads_names(heading: str) -> bool:
    """Whether this is how the top left corner of a table is filled in."""
    return heading.strip() in ("", "#") or "\\" in heading or says(heading, NAME, AGENT, ID, GOOD)
