"""Arrays that hold all episodes end to end, one row a step, with flags where each episode ends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.arrays import as_array, as_flags
from ptlearn.data.foreign import as_pandas
from ptlearn.errors import DataError, counted

_MUCH = 1 / 5  # of the rows; losing more is a warning, as it is for a table


def refuse_flat(states: Any, rewards: Any, state_names: Sequence[str] | None) -> None:
    """(N, 2) states with (N, 1) rewards also fit N subjects of one step. Lists, or one name, say that this is meant."""
    if getattr(states, "dtype", None) == np.dtype(object) and states.ndim == 1:
        return  # ragged
    shape, paid = (tuple(getattr(each, "shape", ())) for each in (states, rewards))
    if len(shape) not in (1, 2) or paid not in (shape[:1], (shape[0], 1)) or getattr(rewards, "dtype", None) == "O":
        return
    one_step = shape[1:] == (2,) and len(paid) == 2
    if one_step and (shape[0] == 1 or (state_names is not None and len(state_names) == 1)):
        return
    other = f" For {shape[0]} subjects with one step of one variable, give states the shape {(*shape, 1)}."
    raise DataError(
        f"states {shape} and rewards {paid} look flat, with one row for each step, but from_arrays takes one array "
        "for each subject. Use Trajectories.from_flat(states, actions, rewards, terminals, timeouts), whose flags "
        f"mark the episode ends.{other if one_step else ''}"
    )


class Episodes:
    """Cuts flat arrays into those of `from_arrays`. An episode that is both terminal and timed out is terminal."""

    def __init__(self, states: Any, terminals: Any, timeouts: Any) -> None:
        shape = as_array(states, "states", None).shape
        if len(shape) not in (1, 2):
            raise DataError(f"Flat states need the shape (steps, variables), not {shape}.")
        self.rows = shape[0]
        terminal = self._flags(terminals, "terminals")
        self.ends = np.flatnonzero(terminal | self._flags(timeouts, "timeouts"))
        if not len(self.ends):
            raise DataError("No episode ends. Mark the last row of each in `terminals` or in `timeouts`.")
        self.starts = np.append(0, self.ends[:-1] + 1)
        self.terminated = terminal[self.ends]

    def steps(self, values: Any, name: str) -> list[np.ndarray]:
        """Each episode's values, for the rows that are transitions."""
        column = self._column(values, name, None)
        return [column[start:stop] for start, stop in zip(self.starts, self.ends + self.terminated, strict=True)]

    def paths(self, values: Any, name: str) -> list[Any]:
        """Each episode's rows. A terminal one's last is given twice, to stand for the state that never counts."""
        values = as_pandas(values)
        whole = values if isinstance(values, pd.DataFrame) else as_array(values, name, float)
        if whole.shape[:1] != (self.rows,):
            raise DataError(f"states has {counted(self.rows, 'row')}, but {name} has the shape {whole.shape}.")
        spans = zip(self.starts, self.ends, self.terminated, strict=True)
        return [whole.take(np.arange(start, end + 1 + twice).clip(max=end), axis=0) for start, end, twice in spans]

    def count_losses(self, rewards: Any, account: Account) -> None:
        timed_out = self.ends[~self.terminated]
        unended = np.arange(self.ends[-1] + 1, self.rows)
        account.rows_read = self.rows
        account.drop("last rows of timed-out episodes, which only supply a next state", len(timed_out))
        account.drop("rows after the last episode end", len(unended))
        lost = np.append(timed_out, unended)
        paid = np.nan_to_num(self._column(rewards, "rewards", float)) != 0
        if len(lost) > _MUCH * self.rows or paid[lost].sum() > paid.sum() / 2:
            account.warn(
                "much_dropped",
                f"{len(lost):,} of {counted(self.rows, 'row')}, with {paid[lost].sum():,} of "
                f"{counted(paid.sum(), 'nonzero reward')}, have no next state and are dropped. Mark every episode's "
                "last row, in `terminals` where nothing follows it and otherwise in `timeouts`.",
            )

    def _flags(self, values: Any, name: str) -> np.ndarray:
        return np.zeros(self.rows, dtype=bool) if values is None else as_flags(self._column(values, name, float), name)

    def _column(self, values: Any, name: str, dtype: type | None) -> np.ndarray:
        column = as_array(values, name, dtype)
        if column.shape not in ((self.rows,), (self.rows, 1)):
            raise DataError(
                f"states has {counted(self.rows, 'row')}, so {name} need shape ({self.rows},), not {column.shape}."
            )
        return column.reshape(-1)
