"""What every reader returns: labelled entries that can say where they came from."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nashmarket.arrays import Floats, Ints
from nashmarket.errors import ModelError
from nashmarket.io.labels import Lookup, factorize, first_rows
from nashmarket.io.readings import DoubtError
from nashmarket.io.settings import FORBID, Flags, Settings
from nashmarket.model.checks import HUGE, UTILITY, Range
from nashmarket.model.names import Names
from nashmarket.model.tables import COPIED, AnyTable, DenseTable, SparseTable
from nashmarket.prose import counted, listing, short

Place = Callable[[int], str]

_HINTED = 10_000  # names that are searched for a near miss


class Labels(NamedTuple):
    """The names along one side of a table, and where each is written."""

    names: Sequence[Hashable]
    place: Place

    def positions(
        self, known: Names, settings: Settings, source: str, addable: bool = False, lookup: Lookup | None = None
    ) -> Ints:
        """Where each label is among a market's names; -1 for one that is to be ignored."""
        lookup = lookup or settings.lookup(known)
        found = np.array([lookup.find(name) for name in self.names], np.int64)
        unknown = np.flatnonzero(found < 0).tolist()
        if unknown and not settings.unknown:
            name, taken = self.names[unknown[0]], set(found.tolist())
            more = f" (nor {len(unknown) - 1:,} more of this file's)" if len(unknown) > 1 else ""
            # A name that this file has as well is not what was meant.
            rest = Names(known.role, [other for k, other in enumerate(known) if k not in taken][:_HINTED])
            policies = ["ignore", "add"] if known.role == "agent" else ["add", "ignore"]
            add = ", or --unknown add to take it in with no scores" * addable
            raise DoubtError(
                f"{self.place(unknown[0])}: the market has no {known.role} {short(name)}{more}. "
                f"{rest.hint(str(name)[:200]) + ' ' if len(rest) else ''}Correct the name. Or give "
                f"--unknown ignore to leave it out{add}.",
                [{"unknown": policy} for policy in (policies if addable else ["ignore"])],
            )
        if unknown:
            names = listing(self.names[k] for k in unknown)
            settings.assume(f"{source}: ignored {counted(len(unknown), 'unknown ' + known.role)}: {names}.")
        if skipped := [self.names[k] for k in np.flatnonzero(found >= len(known)).tolist()]:
            settings.tell(f"{source}: left out {listing(skipped)} here too, as --skip does in the main file.")
        return np.where(found < len(known), found, -1)


@dataclass(frozen=True, eq=False)
class Table:
    """Values at distinct pairs of a row and a column. A pair that has none is missing."""

    source: str
    agents: Labels
    goods: Labels
    agent: Ints
    good: Ints
    value: Floats
    place: Callable[[int, int], str]
    """Where the value of an agent and a good is written."""
    ranked: bool = False
    """Whether the values are ranks, whatever the flags say."""
    as_written: bool = False
    """Whether the values are a sheet's own numbers, which the flags may declare to be ranks."""
    omitted: str = "zero"
    """What a missing pair means unless `--missing` says otherwise."""
    headings: tuple[str, ...] = ()
    """What the sheet writes above the values."""
    caption: str = ""
    valued: bool = True
    """False where a file only lists pairs, each of which then has 1."""
    coded: tuple[str, ...] = ()
    """Some of the texts from which values were taken."""
    supply: Floats | None = None
    """By good, where the sheet has a row of them. A blank is NaN."""
    words: tuple[tuple[float, str], ...] = ()
    """The values that a file's own categories stand for, each with its name."""
    left_out: tuple[tuple[Hashable, Hashable, float], ...] = ()
    """The entries with a name that the market lacks, once the table is in the market's order."""

    @property
    def shape(self) -> tuple[int, int]:
        """(agents, goods)."""
        return len(self.agents.names), len(self.goods.names)

    def entry(self, position: int) -> str:
        """Where one of the values is written."""
        return self.place(int(self.agent[position]), int(self.good[position]))

    def where(self, keep: np.ndarray) -> "Table":
        """Only some of the entries."""
        if keep.all():
            return self
        return replace(self, agent=self.agent[keep], good=self.good[keep], value=self.value[keep])

    def transposed(self) -> "Table":
        """The same entries with the sides swapped."""
        swapped = {"agents": self.goods, "goods": self.agents, "agent": self.good, "good": self.agent}
        return replace(self, **swapped, place=lambda agent, good: self.place(good, agent))  # type: ignore[arg-type]

    def check(self, rule: Range) -> None:
        """Raise at the first value that breaks the rule."""
        check_values(np.where(self.value == FORBID, 0, self.value), rule, self.entry)


def distinct_names(
    names: Sequence[Hashable], place: Place, role: str, source: str, settings: Settings, tries: Sequence[Flags] = ()
) -> tuple[Labels, Ints]:
    """Names that all differ, as `--duplicates` says, and the positions that they stand for."""
    spelled = list(map(settings.known.key, names))
    kept: Ints = np.arange(len(names))
    if len(set(spelled)) == len(names):
        return Labels(names, place), kept
    keys, codes = factorize(spelled)
    leaders, names = first_rows(codes), list(names)
    repeats = np.delete(kept, leaders).tolist()
    if not settings.duplicates:
        earlier = place(leaders[codes[repeats[0]]]).removeprefix(f"{source}, ")
        raise DoubtError(
            f"{place(repeats[0])}: {short(names[repeats[0]])} is already in {earlier}. Give --duplicates first or "
            f"last to use one of them, or --duplicates keep if they are different {role}s.",
            [*tries, *({"duplicates": policy} for policy in ("last", "keep", "first"))],
        )
    done = "numbered the later ones" if settings.duplicates == "keep" else f"kept the {settings.duplicates} of each"
    repeated = listing(dict.fromkeys(names[k] for k in repeats))
    settings.assume(f"{source}: {counted(len(repeats), 'repeated name')} ({repeated}); {done}.")
    if settings.duplicates == "keep":
        copies, taken = [1] * len(keys), set(keys)
        for position in repeats:
            name, code = names[position], codes[position]
            while settings.known.key(names[position]) in taken:
                copies[code] += 1
                names[position] = f"{name} ({copies[code]})"
            taken.add(settings.known.key(names[position]))
    elif settings.duplicates == "first":
        kept = leaders
    else:
        kept = np.sort(list(dict(zip(codes.tolist(), kept.tolist(), strict=True)).values()))
    return Labels([names[k] for k in kept], lambda k: place(kept[k])), kept


def check_values(values: Floats, rule: Range, place: Place) -> None:
    """Like `Range.check`, for values that have a place in a file."""
    if (index := rule.broken(values)) is not None:
        remedy = f"Use a number up to {HUGE:g}." if rule is UTILITY else rule.remedy
        raise ModelError(f"{place(index[0])}: the {rule.noun} is {values[index]:g}. {remedy}")


def tabulate(shape: tuple[int, int], agent: Ints, good: Ints, value: Floats, default: float = 0.0) -> AnyTable:
    """The entries as a market holds them: dense, unless that would take far more room than they do."""
    differs = value != default
    count = int(differs.sum())
    if not count or shape[0] * shape[1] > max(COPIED, 8 * count):
        return SparseTable(shape, agent[differs], good[differs], value[differs], default)
    array = np.full(shape, default)
    array[agent, good] = value
    return DenseTable(array)
