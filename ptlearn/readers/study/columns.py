"""Which column of a study's table plays which part."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.conventions import columns_of
from ptlearn.errors import DataError
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.table import Table, fold
from ptlearn.readers.files.opening import Source, naming, open_table


@dataclass(frozen=True)
class Columns:
    """Column names as the user spelt them."""

    subjects: list[str]
    time: str
    states: list[str]
    actions: list[str]
    reward: str
    terminal: str | None
    propensity: str | None
    categorical: list[str]
    available: str | dict[str, str] | None
    censored: str | None = None
    also: list[str] = field(default_factory=list)
    clusters: list[str] = field(default_factory=list)
    finer_times: list[str] = field(default_factory=list)  # such as the hour, where `time` is the date

    def __post_init__(self) -> None:
        roles = {"subject": self.subjects, "time": self.times, "state": self.states, "action": self.actions}
        for role, names in roles.items():
            if not names or len(set(names)) < len(names):
                raise DataError(f"{role} must list one or more columns, each once, not {names}.")
        for action in self.actions:
            if action in self.states:
                raise DataError(
                    f"{action!r} is the action, so it cannot also be a state: a state is what was known before it."
                )
        limits.check_limit("state", len(self.states), limits.MAX_STATE_COLUMNS, "state columns")

    @property
    def subject_in_words(self) -> str:
        return ", ".join(map(repr, self.subjects))

    @property
    def times(self) -> list[str]:
        return [self.time, *self.finer_times]

    @property
    def time_in_words(self) -> str:
        return ", ".join(map(repr, self.times))

    @property
    def wanted(self) -> list[str]:
        """Every column that the table must have."""
        optional = [
            name for name in (self.terminal, self.propensity, self.censored, *self.also, *self.clusters) if name
        ]
        names = [*self.subjects, *self.times, *self.states, *self.actions, self.reward, *optional]
        return list(dict.fromkeys(names + columns_of(self.available)))


def open_study(path: Source, wanted: Sequence[str], encoding: str | None, sheet: str | None, account: Account) -> Table:
    table = open_table(path, naming(wanted), account, encoding, sheet)
    for name in wanted:
        table.column(name)  # a misspelt name comes before any complaint about a cell
    return table


def numbers_of(
    table: Table, wanted: Sequence[str], labels: Sequence[str], decimal: str | None, account: Account
) -> Numbers:
    """The table's reader of numbers. Columns of `labels` have no say in the decimal mark, as "1,2" may be a pair."""
    silent = set(map(fold, labels))
    voters = replace(table, frame=table.frame.loc[:, [fold(name) not in silent for name in table.frame.columns]])
    return Numbers(voters, account, decimal, [name for name in wanted if fold(name) not in silent])
