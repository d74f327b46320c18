"""What the words in a heading suggest about its column. Every choice made from them is reported."""

import re

_AGENTS = (
    "agent|applicant|bidder|candidate|child|doctor|email|e mail|email address|employee|member|participant|person"
    "|pupil|resident|respondent|reviewer|student|tenant|user|voter|who|worker"
)
_GOODS = (
    "alternative|class|course|good|hospital|house|item|job|object|option|paper|position|project|room|school"
    "|seminar|shift|slot|submission|task|topic"
)
_ID = "id|name|no|nr|number|code"

NAME = re.compile(rf"((your|full|{_AGENTS}) ?)?names?|what is your name|nom|nombre|nome|naam")
PART_OF_NAME = re.compile("(first|given|middle|last|family|fore|sur) ?name")
AGENT = re.compile(rf"({_AGENTS})s? ?({_ID})?")
ID = re.compile(rf"(\w+ )?({_ID})|index|row|unnamed 0")
GOOD = re.compile(rf"({_GOODS})s? ?({_ID}|title)?")
VALUE = re.compile(
    "(amount|bid|limit|point|preference|probability|rank|ranking|rating|score|share|unit|value)s?|utility"
)
TIME = re.compile(
    r"time ?stamp|((start|end|completion|submission|recorded|last modified) )?(date|time)|submitted( at)?"
)
FOOTER = re.compile("(grand )?totals?|sum|average|mean|supply|capacity")
CHOICE = re.compile(r"(.* )?(choice|preference|pref|wish|pick|rank)( ?\d+)?")
OPTION = {
    "supply": re.compile(r"(max\w* )?(supply|capacity|cap|seats|places|slots|spots|quota|units)"),
    "demand": re.compile("demand|capacity|load|quota"),
    "weight": re.compile("weight|budget|priority"),
    "disagreement": re.compile("disagreement( point)?"),
}
ASIDE = re.compile(
    "|".join(
        [
            TIME.pattern,
            FOOTER.pattern,
            "total points|comments?|notes?|remarks?|age|year|semester|grade|gpa|phone|zip|postcode",
        ]
    )
    + "|demand|weight|disagreement"
)
"""Columns that may hold numbers and yet are not goods."""

DATE = re.compile(r"\s*(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d)\b")
_CAMEL = re.compile("(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+")


def says(heading: str, *patterns: re.Pattern[str]) -> bool:
    """Whether a heading, as lower-case words, is one of the patterns: `StudentID` is `student id`."""
    words = " ".join(_WORD.findall(_CAMEL.sub(" ", heading[:200]))).casefold()
    return any(pattern.fullmatch(words) for pattern in patterns)


def heads_names(heading: str) -> bool:
    """Whether this is how the top left corner of a table is filled in."""
    return heading.strip() in ("", "#") or "\\" in heading or says(heading, NAME, AGENT, ID, GOOD)
