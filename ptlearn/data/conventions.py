"""How a study's table was read, so that a policy can read new rows in the same way."""

from dataclasses import dataclass, field
from typing import Any

from ptlearn.data.survival import Survival
from ptlearn.data.units import is_glucose, split_name
from ptlearn.errors import check_choice

JOINT = " + "  # between the parts of a joint action's label, as in "fluid=1 + pressor=0"
FILLS = [None, "forward", "indicator"]
_IN_MG_PER_DL = ("glucose", "trend")  # of the states that the glucose readers make


@dataclass(frozen=True)
class Conventions:
    """Plain values only: a policy file stores them as JSON.

    Attributes:
        subject, time: the columns that group and order the rows. Several may name either together.
        time_cycles: for each column of the time after the first, where its values start and would start again.
        terminal, dayfirst, max_gap: as they were given.
        fill: "forward" if a blank state takes the subject's last value; "indicator" if, with none, it takes `medians`.
        missing: the codes that stand for a blank, in every column or by column.
        order: for a column of words, its values from first to last.
        reward_at: "row", "next" or "end".
        available: the column that is 0 where there was no choice, or a column for each label that has one.
        forced: the labels that were logged where there was no choice, the commonest first.
        action_columns: the action's column, or the columns of a joint action.
        action_parts: for a joint action, each label's value in each of those columns.
        action_cuts: the cut points of those columns that are binned doses.
        stage: for a table of stages, the state that counts them from 1.
        stage_columns: for each name above and each state, its column at each stage, or None where it has none.
        stage_actions: for each stage, the labels that belong to it. Empty if every label belongs to all.
        reward: the reward's column.
        longest_step: in the units of `time`, or in days; a longer one is a hole. None if no step is.
        glucose_interval: the minutes between decisions, if the data are a glucose log.
        action_descriptions: what each label stands for, where it is only a code.
        continuous: whether the action is an amount, whose levels are only a fine grid.
        units: for a column of numbers, the unit on its cells, as in "5 mg". See `unit_of` for any column's.
        after_terminal: what each step after an ending counts as, in the outcome's units. None if it was not given.
        endings_paid: whether the rewards already include it.
        planned: the state that holds a planned dose, if the actions are changes to it.
        survival: for times to an event, their grid and goal.
        censored: the column that marks a loss to follow-up, or False if nobody was lost.
        also, cluster: the columns of further outcomes, and those that group the subjects.
        medians: for each state, what a blank with no earlier value gets. A category's are its commonest level.
        blank_flags: for each column that had such blanks, the 0/1 state that marks them.
    """

    subject: str | list[str] | None = None
    time: str | list[str] | None = None
    terminal: str | None = None
    dayfirst: bool | None = None
    max_gap: float | str | None = None
    fill: str | None = None
    missing: list[Any] | dict[str, list[Any]] = field(default_factory=list)
    order: dict[str, list[Any]] = field(default_factory=dict)
    reward_at: str = "row"
    available: str | dict[str, str] | None = None
    forced: list[Any] = field(default_factory=list)
    action_columns: list[str] = field(default_factory=list)
    action_parts: list[list[Any]] = field(default_factory=list)
    action_cuts: dict[str, list[float]] = field(default_factory=dict)
    stage: str | None = None
    stage_columns: dict[str, list[str | None]] = field(default_factory=dict)
    stage_actions: list[list[Any]] = field(default_factory=list)
    reward: str | None = None
    longest_step: float | None = None
    glucose_interval: float | None = None
    action_descriptions: dict[str, str] = field(default_factory=dict)
    continuous: bool = False
    units: dict[str, str] = field(default_factory=dict)
    after_terminal: float | None = None
    survival: Survival | None = None
    planned: str | None = None
    censored: str | bool | None = None
    also: list[str] = field(default_factory=list)
    cluster: list[str] = field(default_factory=list)
    medians: dict[str, float] = field(default_factory=dict)
    blank_flags: dict[str, str] = field(default_factory=dict)
    endings_paid: bool = False
    time_cycles: dict[str, list[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Readers take a number for either of these, and a policy file holds only the types above.
        check_choice("dayfirst", self.dayfirst, [None, True, False])
        object.__setattr__(self, "dayfirst", None if self.dayfirst is None else bool(self.dayfirst))
        object.__setattr__(self, "terminal", None if self.terminal is None else str(self.terminal))
        if isinstance(self.survival, dict):
            object.__setattr__(self, "survival", Survival(**self.survival))

    def unit_of(self, column: str) -> str | None:
        """The unit on its cells, or else in its name. The glucose readers always give mg/dL."""
        if self.glucose_interval and column in _IN_MG_PER_DL:
            return "mg/dL"
        named = {split_name(each).unit for each in self.stage_columns.get(column, [column]) if each}
        return self.units.get(column) or (named.pop() if len(named) == 1 else None)

    def holds_glucose(self, column: str) -> bool:
        return is_glucose(column) or bool(self.glucose_interval and column in _IN_MG_PER_DL)

    def described(self, names: list[str]) -> list[str]:
        """Actions' names, each followed by what it stands for where that is known."""
        return [
            f"{name} ({self.action_descriptions[name]})" if name in self.action_descriptions else name for name in names
        ]

    @property
    def dose_unit(self) -> str:
        """As it follows a number, or empty where it is not known."""
        return " U" if self.glucose_interval else ""

    @property
    def subject_columns(self) -> list[str]:
        return [self.subject] if isinstance(self.subject, str) else self.subject or []

    @property
    def time_columns(self) -> list[str]:
        return [self.time] if isinstance(self.time, str) else self.time or []

    @property
    def available_columns(self) -> list[str]:
        return columns_of(self.available)


def columns_of(available: str | dict[str, str] | None) -> list[str]:
    """The columns that an `available` option names."""
    return [available] if isinstance(available, str) else list(dict.fromkeys((available or {}).values()))
