"""Reading a table with one row for each subject and decision."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ptlearn.data.account import Account
from ptlearn.data.conventions import FILLS, Conventions
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, check_choice, check_flag
from ptlearn.frames.missing import Missing, blank_codes
from ptlearn.readers.files.opening import Source
from ptlearn.readers.study.blanks import fill_forced_actions, fill_states
from ptlearn.readers.study.censoring import cut_at_losses
from ptlearn.readers.study.columns import Columns, numbers_of, open_study
from ptlearn.readers.study.holes import place_rows
from ptlearn.readers.study.options import (
    Bins,
    as_after_terminal,
    as_available,
    as_bins,
    as_censored,
    as_missing,
    as_names,
    as_order,
    one_or_all,
)
from ptlearn.readers.study.pairing import pair_rows, state_goal
from ptlearn.readers.study.rows import read_rows
from ptlearn.readers.study.visits import Gap, as_gap


def read_table(
    path: Source,
    subject: str | Sequence[str],
    time: str | Sequence[str],
    state: Sequence[str],
    action: str | Sequence[str],
    reward: str,
    terminal: str | None = None,
    *,
    propensity: str | None = None,
    known_effect: Mapping[str, str] | None = None,
    bins: Bins = None,
    categorical: Sequence[str] = (),
    max_gap: Gap = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    available: str | Mapping[Any, str] | None = None,
    minimise: bool = False,
    fill: str | None = None,
    missing: Missing = (),
    reward_at: str = "row",
    order: Mapping[str, Sequence[Any]] | None = None,
    continuous: bool = False,
    censored: str | Literal[False] | None = None,
    after_terminal: float | None = None,
    also: str | Sequence[str] = (),
    cluster: str | Sequence[str] | None = None,
) -> Trajectories:
    """Read a study's table from a file or a data frame. `data.account` says what was done to it.

    A row holds a state, the action then taken and the reward that followed. The subject's next row holds
    the next state. docs/data.md has the details.

    Args:
        path: the file, whose content decides its format, or a pandas, polars or pyarrow frame.
        subject: the column that says whose row it is, or several, as where each site numbers its own patients.
            In all column names, case and spacing are ignored.
        time: the column that orders a subject's rows: numbers, dates, durations, or the names in `order`.
            Or several, from coarsest to finest, such as ["date", "hour"].
        state: the columns that were known before the decision.
        action: the column of what was done: numbers or words. Several columns are one joint action.
        reward: the column of what followed. Higher is better, unless `minimise`.
        terminal: a column that is true where nothing follows the row's decision.
        propensity: a column with the probability of the action that was taken.
        known_effect: such as {"bg": "lowers"}: what more treatment is known to do to a state or the reward.
            Data that show the opposite get a `confounding` warning.
        bins: cut a continuous dose into this many levels, or at these cut points. For a joint action, a mapping
            gives each column its own.
        categorical: states whose numbers are only codes. Text is a category without being named here.
        max_gap: the longest step that is no hole; for dates, in days or as a duration such as "36h".
        dayfirst: whether 01/02/2024 is in February. Needed only where no date settles it.
        decimal: "." or ",". Needed only where no number settles it.
        encoding: of a text file, where the guess is wrong.
        sheet: of a workbook, where several have the columns.
        available: a column that is 0 where there was no choice, or a column of flags for each label that needs one.
        minimise: whether a lower reward is better. `data.rewards` then hold its negative.
        fill: "forward" gives a blank state the subject's last value. "indicator" also gives a blank with no earlier
            value the median, and adds a 0/1 state that marks it.
        missing: codes that stand for a blank, such as [-99], or a mapping that gives each column its own.
        reward_at: where a decision's reward is written: on its "row", on the "next", or only at the "end", on the
            subject's last row, which is then terminal.
        order: such as {"visit": ["baseline", "week_1"]}: the values of the time or an action, from first to last.
        continuous: the action is an amount, and a policy advises amounts. `propensity` is then its density.
        censored: a column that is true where follow-up stopped with the outcome unknown. Such a row is never terminal,
            and its outcome is not used. False says that nobody was lost.
        after_terminal: what each step after an ending counts as, in the reward's units. By default 0.
        also: the columns of further outcomes, which are placed like the reward, and reported but not pursued.
        cluster: one or more columns that group subjects who are not independent, as one patient's several stays.

    Returns:
        N transitions, with states (N, d). A category gives one 0/1 state for each of its levels.

    Example:
        >>> import pandas as pd
        >>> visits = pd.DataFrame(
        ...     {
        ...         "id": ["ann", "ann", "ann", "bob", "bob"],
        ...         "week": [0, 1, 2, 0, 1],
        ...         "pain": [7, 4, 5, 6, 2],
        ...         "drug": ["yes", "no", None, "yes", None],
        ...         "relief": [3, -1, None, 4, None],
        ...     }
        ... )
        >>> data = read_table(visits, subject="id", time="week", state=["pain"], action="drug", reward="relief")
        >>> data
        Trajectories(3 transitions, 2 subjects, states=['pain'], actions=['no', 'yes'])
        >>> data.states.tolist(), data.next_states.tolist()
        ([[7.0], [4.0], [6.0]], [[4.0], [5.0], [2.0]])
    """
    account = Account()
    check_choice("fill", fill, FILLS)
    check_choice("reward_at", reward_at, ["row", "next", "end"])
    check_flag("continuous", continuous)
    state_goal(reward, minimise, account)
    lost = as_censored(censored)
    times = as_names(time)
    if not times:
        raise DataError(f"time must name one or more columns, not {time!r}.")
    columns = Columns(
        subjects=as_names(subject),
        time=times[0],
        finer_times=times[1:],
        states=as_names(state),
        actions=as_names(action),
        reward=str(reward),
        terminal=terminal,
        propensity=propensity,
        categorical=as_names(categorical),
        available=as_available(available),
        censored=lost if isinstance(lost, str) else None,
        also=list(dict.fromkeys(as_names(also))),
        clusters=as_names(cluster),
    )
    levels = as_bins(bins, columns.actions)
    labels = [name for name in columns.actions if name not in levels and not continuous]
    table = open_study(path, columns.wanted, encoding, sheet, account)
    numbers = numbers_of(table, columns.wanted, labels, decimal, account)
    conventions = Conventions(
        subject=one_or_all(columns.subjects),
        time=one_or_all(times),
        terminal=terminal,
        dayfirst=dayfirst,
        max_gap=as_gap(max_gap),
        fill=fill,
        missing=as_missing(missing, columns.wanted),
        order=as_order(order, table, [*times, *labels], columns.states),
        reward_at=reward_at,
        available=columns.available,
        action_columns=columns.actions,
        reward=columns.reward,
        continuous=continuous,
        censored=lost,
        after_terminal=as_after_terminal(after_terminal),
        also=columns.also,
        cluster=columns.clusters,
    )

    counters = [*columns.subjects, *columns.clusters, *times]
    table = blank_codes(table, columns.wanted, conventions.missing, account, counters)
    placed = place_rows(table, columns, conventions, numbers)
    rows = read_rows(placed, columns, conventions, levels, numbers)
    rows = cut_at_losses(fill_forced_actions(fill_states(rows, account), account), account)
    return pair_rows(rows, placed, columns, known_effect, minimise, account)
