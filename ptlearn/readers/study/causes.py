"""Why rows gave no transition, and what would keep them."""

from typing import NamedTuple

import numpy as np

from ptlearn.frames.states import count_by_column
from ptlearn.readers.study.columns import Columns
from ptlearn.readers.study.rows import Rows

_MOST_CAUSES = 3  # in one message
_MOST_COLUMNS = 5  # named in one cause
_MINOR = 0.1  # of the commonest cause's rows; a rarer cause would only distract
_IF_LOST = "If follow-up stopped there, name a column that says so in `censored`."


class Causes(NamedTuple):
    rows: Rows
    follows: np.ndarray
    columns: Columns
    likely_reward_at: str | None

    def explain(self, lost: np.ndarray, unplaced: int = 0) -> str:
        """The main causes for the rows in the mask `lost`, and for `unplaced` decisions with no subject or time."""
        rows, columns = self.rows, self.columns
        unrewarded = np.isnan(rows.rewards) & rows.acted
        open_ended = lost & ~rows.terminals
        blanks = np.isnan(rows.states)
        blanks = blanks | (np.roll(blanks, -1, 0) & (self.follows & ~rows.terminals)[:, None])
        blanks = blanks[lost & ~(open_ended & rows.last)]
        censored = unrewarded if rows.conventions.stage or rows.conventions.reward_at == "end" else False
        causes = [
            (blanks.any(1).sum(), self._blank_states(blanks)),
            ((lost & unrewarded & (~rows.last | rows.terminals | censored)).sum(), self._blank_reward()),
            ((lost & ~rows.acted & ~rows.last).sum(), self._blank_action()),
            ((open_ended & rows.last & ~np.asarray(censored)).sum(), self._last_row()),
            (
                (open_ended & ~rows.last & ~self.follows).sum(),
                f"a visit is skipped in {columns.time_in_words}. Set `max_gap` to the longest step that should count.",
            ),
            (unplaced, f"{columns.subject_in_words} or {columns.time_in_words} is blank. Write both on every row."),
        ]
        causes.sort(key=lambda cause: -cause[0])
        main = [(count, text) for count, text in causes[:_MOST_CAUSES] if count > _MINOR * causes[0][0]]
        return " ".join(f"On {count:,} {'row' if count == 1 else 'rows'}, {text}" for count, text in main)

    def _blank_states(self, blanks: np.ndarray) -> str:
        counts = count_by_column(blanks, self.rows.state_names, self.rows.categories)
        worst = sorted(counts, key=lambda name: -counts[name])
        names = " or ".join(map(repr, worst[:_MOST_COLUMNS])) + (" or another" if len(worst) > _MOST_COLUMNS else "")
        if self.rows.conventions.fill:
            return (
                f'{names} is blank, with no earlier value for `fill` to carry forward. Set fill="indicator", leave '
                "it out of `state` or, if it was known from the start, write it on each subject's first row."
            )
        return (
            f'{names} is blank there or on the next row. Set fill="forward" to carry a subject\'s last value on, or '
            "leave the column out of `state`."
        )

    def _blank_reward(self) -> str:
        blank = f"the reward {self.columns.reward!r} is blank."
        if self.rows.conventions.stage or self.rows.conventions.reward_at == "end":
            return f"{blank} Subjects with no outcome may differ from the rest. {_IF_LOST}"
        if self.likely_reward_at == "end":
            return f'{blank} It is written on last rows only, so set reward_at="end".'
        if self.likely_reward_at == "next":
            return f'{blank} If it is written on the row after its decision, set reward_at="next".'
        return (
            f"{blank} An outcome that was not measured must stay blank, and such rows may differ from the rest. "
            f'{_IF_LOST} If only the final outcome counts, set reward_at="end".'
        )

    def _blank_action(self) -> str:
        names = " or ".join(map(repr, self.columns.actions))
        return (
            f"the action {names} is blank. Write 0 or a label where nothing was given or, where there was no choice, "
            "name that column in `available`."
        )

    def _last_row(self) -> str:
        if self.rows.conventions.stage:
            return "the subject stops early, and `terminal` does not say that nothing followed."
        return (
            f"there is no next state, as it is the subject's last row. If {self.columns.reward!r} there is how the "
            'subject ended, flag those rows in a `terminal` column, or set reward_at="end".'
        )
