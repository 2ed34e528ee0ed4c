"""From the model's options to its terms: columns of the participants table, as numbers or as levels."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from sccn_bids._utils.messages import quoted
from sccn_bids.errors import DataError, UsageError
from sccn_bids.files.bids.selection import Pairing
from sccn_bids.files.tables.cell_values import is_number
from sccn_bids.files.tables.columns import Column
from sccn_bids.files.tables.participants import Participants
from sccn_bids.settings import Variables
from sccn_bids.study.design.conditions import Condition, read_condition
from sccn_bids.study.design.relatives import NUMBER_WORDS, UNRELATED

MEAN_FD = "mean_fd"
MEAN_CONNECTIVITY = "mean_connectivity"

MOST_CODES = 25
PEOPLE_A_CODE = 5  # on average
_PREPOSITIONS = ("at", "by", "from", "in", "per", "since", "to")
SITE_WORDS = "site|cent(re|er)|scanner"
_GROUPS = re.compile(
    rf"({SITE_WORDS}|batch|cohort|protocol|manufacturer|vendor|race|ethnicity|group|diagnosis|dx)"
    rf"({NUMBER_WORDS})?"
)
_AMOUNTS = re.compile(r"age|(year|yr|month|week|day|hour)s?|time|duration|dose|score|total|count|[fvp]?iq")

Term = tuple[str, ...]  # one variable, or the two of an interaction


@dataclass(frozen=True)
class Comparison:
    """`+` means higher in `levels` than in `references`. Several on one side are pooled."""

    column: Column
    levels: tuple[str, ...]
    references: tuple[str, ...]

    @property
    def compared(self) -> tuple[str, ...]:
        """The levels of both sides."""
        return self.levels + self.references

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """Each side's name in results, such as `BD+SZ`, with its levels; the reference last."""
        shown = self.column.shown
        joint = " & " if any("+" in shown(level) for level in self.compared) else "+"
        return {joint.join(sorted(map(shown, side))): side for side in (self.levels, self.references)}


@dataclass(frozen=True)
class Terms:
    """The model by its variables' names. Each name is a key of `columns`, or else the measured `mean_fd`."""

    columns: dict[str, Column]
    tested: tuple[Term, ...]  # empty where a change or a slope is tested alone
    comparison: Comparison | None
    covariates: tuple[Term, ...]  # the main effects of interactions included
    mean_connectivity: bool
    categorical: frozenset[str]
    continuous: frozenset[str]
    where: tuple[Condition, ...]
    blocks: str | None
    family: Column | None
    _numeric: dict[tuple[str, tuple[str, ...]], bool] = field(default_factory=dict, init=False, compare=False)

    @property
    def tested_variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.tested for name in term))

    @property
    def variables(self) -> list[str]:
        """Everything that a person needs a value for."""
        names = [name for term in (*self.tested, *self.covariates) for name in term]
        return list(dict.fromkeys([*names, *([self.blocks] if self.blocks else [])]))

    @property
    def variable_columns(self) -> dict[str, Column]:
        """Those of `variables` that come from the table, with their columns."""
        return {name: self.columns[name] for name in self.variables if name in self.columns}

    def comparison_of(self, name: str) -> Comparison | None:
        """The comparison, if it is of this variable."""
        return self.comparison if self.comparison and self.comparison.column.name == name else None

    def shown(self, name: str, people: Sequence[str]) -> list[str]:
        """Each person's level or pool, by the name that results give it."""
        column, comparison = self.columns[name], self.comparison_of(name)
        groups = comparison.groups if comparison else {}
        names = {level: group for group, levels in groups.items() for level in levels}
        levels = (column.level(person) or "" for person in people)
        return [names.get(level) or column.shown(level) for level in levels]

    def shown_levels(self, name: str, people: Sequence[str]) -> list[str]:
        """The names that `shown` gives, with the reference first."""
        if comparison := self.comparison_of(name):
            return list(comparison.groups)[::-1]
        return list(map(self.columns[name].shown, self.columns[name].levels(people)))

    def grouping(self, term: Term, people: Sequence[str]) -> str | None:
        """The variable of a tested term whose levels are its groups: the compared one, or that with most."""
        levels = [name for name in term if not self.is_numeric(name, people)]
        return max(
            levels,
            key=lambda name: (len(self.shown_levels(name, people)), bool(self.comparison_of(name))),
            default=None,
        )

    def is_numeric(self, name: str, people: Sequence[str]) -> bool:
        """Whether a variable enters as a number, and not as levels."""
        key = name, tuple(people)
        if key not in self._numeric:  # a biobank's column takes a while, and is asked about often
            self._numeric[key] = self.holds_numbers(name, people) and not self._looks_coded(name, people)
        return self._numeric[key]

    def holds_numbers(self, name: str, people: Sequence[str]) -> bool:
        """Whether it has numbers that nothing declares to be levels. Refuses a mixture with words."""
        if name not in self.columns:
            return True
        if self.comparison_of(name) or name == self.blocks or name in self.categorical:
            return False
        if name in self.continuous:
            return True
        return not self.columns[name].labels and self.columns[name].holds_numbers(people)

    def is_coded(self, name: str, people: Sequence[str]) -> bool:
        """Whether its numbers are taken for the codes of levels, although nothing declares them so."""
        return not self.is_numeric(name, people) and self.holds_numbers(name, people)

    def _looks_coded(self, name: str, people: Sequence[str]) -> bool:
        if name not in self.columns or name in self.continuous or (name, name) in self.covariates:
            return False
        return _holds_codes(self.columns[name], people, tested=name in self.tested_variables)


def _holds_codes(column: Column, people: Sequence[str], *, tested: bool) -> bool:
    """Whether these people's numbers are to be fitted as levels. Between two values it makes no difference.

    Levels adjust for all that a slope would, at the cost of a few degrees of freedom, while a slope over
    codes leaves the groups' differences in. So a covariate's few shared values are levels unless its name
    says otherwise. A slope over the tested variable is a valid test in any case, and only a name ends it.
    """
    counts = Counter(column.numbers([person for person in people if not column.lacks_number(person)]))
    if not (2 < len(counts) <= counts.total() / 2 and all(number.is_integer() for number in counts)):
        return False
    words = name_words(column.name.partition("@")[0])
    if any(map(_AMOUNTS.fullmatch, words)):
        return False
    if any(map(_GROUPS.fullmatch, words)):
        return True
    are_few = len(counts) <= min(MOST_CODES, counts.total() / PEOPLE_A_CODE)
    starts_like_a_scale = 1 < min(counts) < 100  # codes count from 0 or 1, or from such as 101
    return are_few and min(counts.values()) > 1 and not (starts_like_a_scale or tested)


def name_words(name: str) -> list[str]:
    """The words that say what a column such as `SITE_ID` or `MoodByScanner` holds, up to a preposition."""
    words = (word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name))
    return list(takewhile(lambda word: word not in _PREPOSITIONS, words))


def resolve_terms(
    participants: Participants, variables: Variables, paired: Sequence[str] | None, slope: str | None
) -> Terms:
    """Check every name and level that `variables` holds against the table."""
    lookup = _Lookup(participants, paired, variables)
    if not variables.test and (variables.compare or not (paired or slope)):
        choices = f" The columns are {quoted(participants.names, 12)}." if participants.names else ""
        raise UsageError(f"Say which column to test, with --test.{choices}")
    tested = _distinct([lookup.term(text, "--test") for text in variables.tests])
    measured = [name for name in variables.covariates if lookup.is_measured(name, MEAN_CONNECTIVITY)]
    given = [lookup.term(name, "--covariates") for name in variables.covariates if name not in measured]
    blocks = None
    if variables.exchange_blocks:
        blocks = lookup.column(variables.exchange_blocks, "--exchange-blocks")
    main_effects = [(name,) for term in (*tested, *given) if len(term) == 2 for name in term]
    if both := [term for term in tested if sorted(term) in map(sorted, given)]:
        raise DataError(
            f"The design is singular: {':'.join(both[0])!r} is both tested and a covariate. "
            "Take it out of --covariates."
        )
    covariates = _distinct([term for term in (*main_effects, *given) if term not in (*tested, (blocks,))])
    family = None
    if variables.family and variables.family != UNRELATED:
        family = participants.lasting_column(variables.family, "--family", variables)
    if family and any(family.name in term for term in (*tested, *given, (blocks,))):
        raise UsageError(
            f"{family.name!r} names the families, so it cannot also be tested, adjusted for or an exchange "
            "block. Relatives are allowed for by the permutations alone."
        )
    categorical = lookup.listed(variables.categorical, "--categorical")
    continuous = lookup.listed(variables.continuous, "--continuous")
    if twice := sorted(categorical & continuous):
        raise UsageError(f"--categorical and --continuous both name {quoted(twice)}. Keep one of them.")
    where = tuple(lookup.condition(text, categorical) for text in variables.where)
    names = [name for term in tested for name in term]
    comparison = _comparison(lookup.columns, names, variables.compare) if variables.compare else None
    return Terms(
        columns=lookup.columns,
        tested=tested,
        comparison=comparison,
        covariates=covariates,
        mean_connectivity=bool(measured),
        categorical=categorical,
        continuous=continuous,
        where=where,
        blocks=blocks,
        family=family,
    )


def resolve_conditions(
    participants: Participants, variables: Variables, paired: Sequence[str] | None
) -> list[Condition]:
    """--where alone, for a run that has no model."""
    lookup = _Lookup(participants, paired, variables)
    categorical = lookup.listed(variables.categorical, "--categorical")
    return [lookup.condition(text, categorical) for text in variables.where]


def _distinct(terms: Sequence[Term]) -> tuple[Term, ...]:
    """`b:a` is `a:b`."""
    first: dict[Term, Term] = {}
    for term in terms:
        first.setdefault(tuple(sorted(term)), term)
    return tuple(first.values())


class _Lookup:
    """Finds columns by name, and keeps those that it has found."""

    def __init__(
        self, participants: Participants, paired: Sequence[str] | None, variables: Variables
    ) -> None:
        self.participants = participants
        self.paired_sessions = Pairing.of(paired).sessions
        self.variables = variables
        self.columns: dict[str, Column] = {}

    def is_measured(self, name: str, measure: str) -> bool:
        """Whether `name` is that measure of the data. A column of the same name would win."""
        return name == measure and name not in self.participants.names

    def column(self, name: str, flag: str) -> str:
        """The name as the table spells it, which is its key in `columns`."""
        if any(self.is_measured(name, measure) for measure in (MEAN_FD, MEAN_CONNECTIVITY)):
            use = "a plain covariate" if name == MEAN_CONNECTIVITY else "a number in --test or --covariates"
            raise UsageError(f"{flag}: {name} is measured from the data, and can only be {use}.")
        column = self.participants.column(name, flag, self.paired_sessions, self.variables)
        self.columns[column.name] = column
        return column.name

    def listed(self, names: Sequence[str], flag: str) -> frozenset[str]:
        return frozenset(self.column(name, flag) for name in names)

    def variable(self, name: str, flag: str) -> str:
        return MEAN_FD if self.is_measured(name, MEAN_FD) else self.column(name, flag)

    def term(self, text: str, flag: str) -> Term:
        """A column, or `a:b`. Column names may hold colons themselves."""
        return tuple(self.variable(name, flag) for name in self._split_term(text, flag))

    def _split_term(self, text: str, flag: str) -> Term:
        cuts = [
            (text[: colon.start()].strip(), text[colon.end() :].strip()) for colon in re.finditer(":", text)
        ]
        splits = [pair for pair in cuts if all(pair)]
        if not splits:
            return (text,)
        for sessions in (False, True):  # the participants table comes before the tables of sessions
            if self.participants.has(text, sessions and "@" not in text[: text.rfind(":")]):
                return (text,)
            found = [pair for pair in splits if all(self._exists(name, sessions) for name in pair)]
            if len(found) > 1:
                raise UsageError(
                    f"{flag}: {text!r} can be split into two columns in several ways. Rename one."
                )
            if found:
                return found[0]
        if len(splits) > 1 and all(self._exists(name, True) for name in text.split(":")):
            raise UsageError(f"{flag}: an interaction has two columns, but {text!r} has more.")
        for pair in splits:
            if any(self._exists(name, True) for name in pair):
                return pair  # so that the error names the half that is misspelt
        return (text,)

    def _exists(self, name: str, sessions: bool) -> bool:
        return name in (MEAN_FD, MEAN_CONNECTIVITY) or self.participants.has(name, sessions)

    def condition(self, text: str, categorical: frozenset[str]) -> Condition:
        return read_condition(
            text, self.participants, lambda name: self.columns[self.column(name, "--where")], categorical
        )


def _comparison(columns: dict[str, Column], tested: Sequence[str], compare: Sequence[str]) -> Comparison:
    """--compare belongs to the first tested column that has both of its levels."""
    choices = [columns[name] for name in tested if name in columns]
    if not choices:
        raise UsageError(f"--compare needs a column of levels, but {MEAN_FD} is a number. Leave it out.")

    def fit(column: Column) -> tuple[int, int]:
        """How many of the two sides it has. Of equals, the column with fewer levels fits better."""
        found = sum(all(map(column.find_levels, _pool(column, asked))) for asked in compare)
        return found, -len(column.all_levels)

    fitting = [column for column in choices if all(map(column.find_levels, compare))]
    fitting += [column for column in choices if fit(column)[0] == 2]
    column = fitting[0] if fitting else max(choices, key=fit)
    levels, references = (_side(column, asked) for asked in compare)
    if both := [column.shown(level) for level in levels if level in references]:
        raise UsageError(
            f"--compare needs two different levels of {column.name!r}, or pools that share none, but has "
            f"{quoted(both)} on both sides. The levels are {column.describe()}."
        )
    return Comparison(column, levels, references)


def _pool(column: Column, asked: str) -> list[str]:
    """The names on one side of --compare. A single level's name wins."""
    return [asked] if column.find_levels(asked) else column.split_levels(asked)


def _side(column: Column, asked: str) -> tuple[str, ...]:
    levels = tuple(dict.fromkeys(column.find_level(name, "--compare") for name in _pool(column, asked)))
    pieces = asked.split(",")
    respelt = is_number(asked) and all(cell.text != asked for cell in column.cells.values())
    if respelt and len(set(pieces)) > len(levels) and all(map(column.find_levels, pieces)):
        raise UsageError(
            f"--compare: {asked!r} could be the level {levels[0]} of {column.name!r}, or two pooled levels. "
            f"Write {levels[0]}, or '{', '.join(pieces)}' with a space for the pool."
        )
    return levels
