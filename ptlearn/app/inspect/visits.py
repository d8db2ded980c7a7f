"""Finding the subject and the time of a table with a row for each decision."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ptlearn.app.inspect import names
from ptlearn.app.inspect.columns import CATEGORY, CLOCK, DATE, NUMBER, TEXT, Column

_REPEATED = 1.2  # rows a subject; fewer are slips in a table of one row each
_NEARLY_ALL = 0.9
_MOST_MOVERS = 0.5  # of the subjects
_HOURS_A_DAY = 24
_FIRST_FEW = 6  # columns, among which a subject or a time with no telling name is sought


class Visits:
    """The rows of each subject, in order of time. Given a `site`, each site numbers its own subjects."""

    def __init__(self, subject: Column, time: Column | None, site: Column | None = None) -> None:
        self.subject = subject
        self.time = time
        self.site = site
        self.people = _within(site, subject) if site else subject
        self.subjects = np.nan_to_num(self.people.values, nan=-np.inf)

    @property
    def keys(self) -> list[Column]:
        """The columns that say whose row it is, and when."""
        return [self.subject, *((self.time.parts or [self.time]) if self.time else [])]

    @cached_property
    def visit_names(self) -> list[str]:
        """From first to last, by where each usually stands among a subject's rows."""
        if self.time is None or not self.time.labels:
            return []
        places = pd.Series(self.subjects).groupby(self.subjects).cumcount().groupby(self.time.values).mean()
        return [self.time.labels[int(code)] for code in places.sort_values(kind="stable").index]

    @cached_property
    def _order(self) -> np.ndarray:
        if self.time is None or self.visit_names:
            return np.argsort(self.subjects, kind="stable")
        return np.lexsort([self.time.values, self.subjects])

    def shifted(self, values: np.ndarray, steps: int) -> np.ndarray:
        """The value so many of the subject's rows earlier, or NaN."""
        return self._grouped(values).shift(steps).sort_index().to_numpy()

    def carried_forward(self, column: Column) -> np.ndarray:
        return self._grouped(column.values).ffill().sort_index().to_numpy()

    def varies(self, column: Column) -> bool:
        return bool((self._grouped(column.values).nunique() > 1).any())

    def marks_ends(self, column: Column, value: float = 1) -> bool:
        """Whether it is a flag that has this value only on subjects' last rows."""
        return column.is_flag and bool((column.values == value).any() and self.last[column.values == value].all())

    def by_time(self, time: Column) -> "Visits":
        return self if time is self.time else Visits(self.subject, time, self.site)

    @cached_property
    def first(self) -> np.ndarray:
        return np.isnan(self.shifted(np.zeros(len(self.subjects)), 1))

    @cached_property
    def last(self) -> np.ndarray:
        return np.isnan(self.shifted(np.zeros(len(self.subjects)), -1))

    def _grouped(self, values: np.ndarray) -> "pd.api.typing.SeriesGroupBy":
        return pd.Series(values[self._order], self._order).groupby(self.subjects[self._order])


def by_names(columns: Sequence[Column]) -> Visits | None:
    subjects = [each for each in columns if each.says(names.SUBJECT) and _repeats(each)]
    pairs = [visits_of(each, columns) for each in sorted(subjects, key=lambda each: -len(each.distinct))]
    pairs = [each for each in pairs if _repeats(each.people)]
    return next((each for each in pairs if each.time), pairs[0] if pairs else None)


def by_values(columns: Sequence[Column]) -> Visits | None:
    """A column whose rows lie together while another rises, or two that span a grid."""
    for subject in columns[:_FIRST_FEW]:
        if (subject.is_whole or subject.kind in (CATEGORY, TEXT)) and len(subject.distinct) > 1 and _repeats(subject):
            time = None if subject.says(names.TIME) else _time_of(subject, columns)
            if time and (_rises(subject, time) or _fill_a_grid(subject, time)):
                return Visits(subject, time)
    return None


def _fill_a_grid(subject: Column, time: Column) -> bool:
    """Any flag fills half a grid with any column of distinct numbers, so two subjects must fill more."""
    return max(len(subject.distinct), 3) * len(time.distinct) < 2 * len(time.values)


def visits_of(subject: Column, columns: Sequence[Column]) -> Visits:
    """A number that recurs at several sites is several people, unless it is only a few who moved."""
    time = _time_of(subject, columns) if _repeats(subject) else None
    for site in _sites(subject, columns):
        shared = pd.Series(site.values).groupby(subject.values).nunique() > 1
        people = _within(site, subject)
        if not shared.any():
            continue
        if time is None and len(people.distinct) == people.filled.sum():
            return Visits(subject, None, site)
        own_time = _time_of(people, [each for each in columns if each not in (site, subject)])
        if own_time and _repeats(people):
            clashes = time is None or _share_apart(subject, own_time) < _share_apart(people, own_time)
            if clashes or shared.mean() > _MOST_MOVERS:
                return Visits(subject, own_time, site)
    return Visits(subject, time)


def _sites(subject: Column, columns: Sequence[Column]) -> list[Column]:
    return [each for each in columns if each.says(names.SITE) and each.filled[subject.filled].mean() >= _NEARLY_ALL]


def _within(site: Column, subject: Column) -> Column:
    people = pd.DataFrame({"site": site.values, "subject": subject.values}).groupby(["site", "subject"]).ngroup()
    return Column(subject.name, NUMBER, people.to_numpy(float))


def _repeats(column: Column) -> bool:
    return column.filled.sum() >= _REPEATED * len(column.distinct) > 0


def _time_of(subject: Column, columns: Sequence[Column]) -> Column | None:
    """It tells a subject's rows apart. Visit numbers come before dates, whose steps are seldom equal."""
    others = [each for each in columns if each is not subject and len(each.distinct) > 1]
    if joined := _day_and_hour(subject, others):  # the hour alone may tell rows apart, but not put them in order
        others = [*(each for each in others if each is not joined.parts[1]), joined]
    telling = [each for each in others if each.says(names.TIME) or each.kind in (DATE, CLOCK)]
    telling.sort(key=lambda each: (each.kind != NUMBER, each.kind != DATE))
    rising = [each for each in others[:_FIRST_FEW] if each.kind == NUMBER and _rises(subject, each)]
    shares = {each: _share_apart(subject, each) for each in [*telling, *rising]}
    best = max(shares.values(), default=0)
    return next((each for each, share in shares.items() if share == best >= _NEARLY_ALL), None)


def _day_and_hour(subject: Column, columns: Sequence[Column]) -> Column | None:
    days = [each for each in columns if each.kind == DATE or (each.kind == NUMBER and each.says(names.DAY))]
    days = [each for each in days if not (each.distinct % 1).any() and Visits(subject, None).varies(each)]
    hour = next(filter(_is_time_of_day, columns), None)
    if not days or hour is None:
        return None
    day = min(days, key=lambda each: each.kind != DATE)
    values = day.values + hour.values / (hour.distinct[-1] + 1)  # only their order is used
    return Column(f"{day.name} and {hour.name}", DATE, values, origin=day.origin, parts=(day, hour))


def _is_time_of_day(column: Column) -> bool:
    is_hour = column.kind == NUMBER and column.says(names.HOUR)
    return column.kind == CLOCK or bool(is_hour and 0 <= column.distinct[0] <= column.distinct[-1] <= _HOURS_A_DAY)


def _share_apart(subject: Column, time: Column) -> float:
    pairs = pd.DataFrame({"subject": subject.values, "time": time.values}).dropna()
    return round(len(pairs.drop_duplicates()) / subject.filled.sum(), 2)


def _rises(subject: Column, time: Column) -> bool:
    together = np.diff(subject.values) == 0
    in_runs = together.sum() >= _NEARLY_ALL * (len(subject.values) - len(subject.distinct))
    return bool(in_runs and together.any() and (np.diff(time.values)[together] > 0).mean() >= _NEARLY_ALL)
