"""Finding, in a table of visits, the columns that say when and how each subject's follow-up ended."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptlearn.app.inspect import names, roles
from ptlearn.app.inspect.columns import CATEGORY, DATE, NUMBER, Column
from ptlearn.app.inspect.visits import Visits, visits_of

_MOST_STATUSES = 5
_NEARLY_ALL = 0.9
_SAME_SCALE = 0.1  # the latest visit over the latest end; less, and one may count visits and the other days
_TOGETHER = 0.5  # the correlation of last visits with ends, which a vague name must be backed by
_USUAL_GAP = 0.2  # of the median gap, either way


class FollowUp(NamedTuple):
    visits: Visits  # whose time is on the scale of `end`
    end: Column
    status: Column

    @property
    def times(self) -> np.ndarray:
        assert self.visits.time
        return self.visits.time.values

    def each_subject(self) -> pd.DataFrame:
        """The times of the first and last visits, and of the end."""
        assert self.visits.time
        rows = pd.DataFrame({"time": self.times, "end": self.end.values}).groupby(self.visits.subjects)
        found = rows.agg(first=("time", "min"), last=("time", "max"), end=("end", "max"))
        if self.end.kind == DATE:
            found["end"] += self.end.origin - self.visits.time.origin
        elif self.visits.time.kind == DATE:
            found["end"] += found["first"]
        return found.dropna()

    def gaps(self) -> np.ndarray:
        gaps = self.times - self.visits.shifted(self.times, 1)
        return gaps[gaps > 0]

    def is_regular(self) -> bool:
        gaps = self.gaps()
        return not len(gaps) or bool((abs(gaps / np.median(gaps) - 1) <= _USUAL_GAP).mean() > 0.5)


def find_follow_up(columns: Sequence[Column], visits: Visits) -> FollowUp | None:
    """None unless the table's outcome seems to be the time to an event that is best avoided."""
    if visits.time is None or visits.time.kind not in (NUMBER, DATE):
        return None
    free = [
        each
        for each in columns
        if each not in (visits.subject, visits.site, *visits.time.parts, *roles.named_actions(columns))
    ]
    status = _status([each for each in free if each is not visits.time], visits)
    rewards = [each for each in roles.named(free, names.REWARD) if each is not status and visits.varies(each)]
    if status is None or rewards:
        return None
    timed = [each for each in free if each.kind in (NUMBER, DATE) and each is not status]
    timed += [visits.time] if visits.time.parts else []
    clocks = [visits.by_time(each) for each in timed if each is visits.time or _could_be_clock(each, visits)]
    found = [FollowUp(clock, end, status) for clock in clocks for end in timed if end is not clock.time]
    reach = {each: _reach(each) for each in found if _is_end(each) or _is_stop(each)}
    best = max(reach, key=lambda each: reach[each], default=None)
    if best and reach[best] > _SAME_SCALE:
        return best
    others = [each for each in timed if roles.sounds_later(each) and visits.varies(each) and not each.says(names.LOST)]
    if others or not visits.marks_ends(status) or status.says(names.LOST):
        return None
    own = (FollowUp(clock, clock.time, status) for clock in clocks if clock.time)
    return next((each for each in own if not each.is_regular()), None)


def find_single_follow_up(columns: Sequence[Column]) -> FollowUp | None:
    """In a table with one row for each subject. A subject or a time that it lacks is a column with no name."""
    free = [each for each in columns if each not in roles.named_actions(columns)]
    lengths = [each for each in free if each.kind in (NUMBER, DATE) and len(each.distinct) > _MOST_STATUSES]
    lengths = [each for each in lengths if each.distinct[0] >= 0 and not each.says(names.NOT_FOLLOW_UP)]
    ends = [each for each in lengths if each.says(names.FOLLOW_UP_TIME)]
    ends += [each for each in roles.named(lengths, names.DURATION) if each.kind == NUMBER]
    if not ends:
        return None
    end, rows = ends[0], len(ends[0].values)
    few = [each for each in free if each.kind in (NUMBER, CATEGORY) and 1 < len(each.distinct) <= _MOST_STATUSES]
    statuses = roles.named(few, names.STATUS, names.DEATH, names.ALIVE, names.EVENT, names.CENSORED)
    # An "outcome" may be welcome, and a "time" beside it anything.
    vague = names.WELCOME if end.says(names.FOLLOW_UP_TIME) else f"{names.WELCOME}|{names.REWARD}"
    status = next((each for each in statuses if not each.says(vague)), None)
    if status is None:
        return None
    subject = next((each for each in free if each.says(names.SUBJECT) and each.filled.any()), None)
    visits = visits_of(subject, columns) if subject else Visits(Column("", NUMBER, np.arange(rows, dtype=float)), None)
    entry = next((each for each in free if each is not end and _is_entry(each, end)), None)
    return FollowUp(visits.by_time(entry or Column("", NUMBER, np.zeros(rows))), end, status)


def _is_entry(column: Column, end: Column) -> bool:
    """Whether it seems to be when the one decision was made."""
    if column.kind == DATE:
        return column.says(rf"{names.ENTRY}|^date$")
    is_timed = column.kind == NUMBER == end.kind and column.says(rf"{names.TIME}|^t? ?(start|entry)$")
    return is_timed and not column.distinct.any()


def _status(columns: Sequence[Column], visits: Visits) -> Column | None:
    """It has one value for each subject, or changes only on their last row."""
    few = [each for each in columns if each.kind in (NUMBER, CATEGORY) and 0 < len(each.distinct) <= _MOST_STATUSES]
    final = [each for each in few if len(each.distinct) > 1 or not each.filled.all()]
    final = [each for each in final if not visits.varies(each) or len(set(each.values[each.filled & ~visits.last])) < 2]
    unnamed = [each for each in final if visits.marks_ends(each) and not each.says(f"{names.END}|{names.LOST}|last")]
    found = [*roles.named(final, names.STATUS, names.DEATH, names.ALIVE), *unnamed]
    found += roles.named(final, names.EVENT, names.CENSORED)
    return next((each for each in found if not each.says(names.WELCOME)), None)


def _could_be_clock(column: Column, visits: Visits) -> bool:
    is_timed = column.kind == DATE or column.says(rf"{names.TIME}|\bt?start\b")
    steps = (column.values - visits.shifted(column.values, 1))[~visits.first]
    return bool(is_timed and not column.says(names.NOT_FOLLOW_UP) and len(steps) and (steps > 0).mean() >= _NEARLY_ALL)


def _is_end(found: FollowUp) -> bool:
    """Whether it is one time for each subject, which their visits do not pass."""
    end = found.end
    is_named = end.says(names.FOLLOW_UP_TIME)
    if not (is_named or end.kind == DATE or end.says(names.TIME)) or end.says(names.NOT_FOLLOW_UP):
        return False
    if found.visits.varies(end) or len(end.distinct) < 2:
        return False
    each = found.each_subject()
    if (each["end"] >= each["last"]).sum() < _NEARLY_ALL * len(found.visits.people.distinct):
        return False
    return is_named or (each["last"].nunique() > 1 and each["end"].corr(each["last"]) > _TOGETHER)


def _is_stop(found: FollowUp) -> bool:
    """Whether each row is an interval, which stops where the next one starts."""
    assert found.visits.time
    rows = ~found.visits.last
    stops = found.end.values + found.end.origin - found.visits.time.origin
    joins = np.isclose(stops, found.visits.shifted(found.times, -1))[rows]
    return bool(rows.any() and joins.mean() >= _NEARLY_ALL and found.end.filled.mean() >= _NEARLY_ALL)


def _reach(found: FollowUp) -> float:
    each = found.each_subject()
    return float(each["last"].max() / each["end"].max()) if each["end"].max() > 0 else 0.0


def event_codes(status: Column) -> tuple[list[int | str], list[int | str]]:
    """The values that seem to mean the event, and those that seem to mean a competing one."""
    if status.kind == CATEGORY:
        events = [each for each in status.labels if not re.search(names.NO_EVENT, names.words_of(each))]
        deaths = [each for each in events if re.search(names.DEATH, names.words_of(each))]
        first = (deaths or events or status.labels)[:1]
        return [*first], [each for each in events if each not in first]
    if status.is_flag:
        return [0 if status.says(f"{names.ALIVE}|{names.LOST}") else 1], []
    *others, highest = map(int, status.distinct)
    return [highest], [*others[1:]]
