"""A file for each kind of rule. `rule.py` says what one must do."""

from nashmarket.model.forms import Json, wrong
from nashmarket.model.rules.constraint import Constraint
from nashmarket.model.rules.quota import Quota
from nashmarket.model.rules.requires import Requires
from nashmarket.model.rules.rule import Rule, read_as
from nashmarket.model.rules.together import Together
from nashmarket.model.rules.whole import Whole

__all__ = ["Constraint", "Quota", "Requires", "Rule", "Together", "Whole", "read_rule"]

_KINDS = (Quota, Requires, Together, Whole, Constraint)


def read_rule(entry: Json, place: str) -> Rule:
    """The rule that has this saved form."""
    for kind in _KINDS:
        if (rule := read_as(kind, entry, place)) is not None:
            return rule
    keys = ", ".join(kind.__name__.lower() for kind in _KINDS)
    raise wrong(entry, place, f'an object whose "rule" is one of {keys}')
