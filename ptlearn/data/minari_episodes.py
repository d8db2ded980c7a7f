"""A Minari data set as the arrays of `Trajectories.from_arrays`."""

import sys
from collections import Counter
from typing import Any

import numpy as np
from gymnasium import spaces

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.data.arrays import as_array, as_flags
from ptlearn.data.observations import ObservationColumns, check_width
from ptlearn.errors import DataError, counted

_LEAST_IMAGE_SIDE = 32  # from which Minari takes bytes for an image


class MinariEpisodes:
    """One array for each episode. Minari keeps T + 1 observations for T steps, so no step lacks its next state."""

    def __init__(self, dataset: Any) -> None:
        minari = sys.modules.get("minari")  # whoever holds a data set has imported it
        if minari is None or not isinstance(dataset, minari.MinariDataset):
            raise DataError(
                f"from_minari needs a MinariDataset, as minari.load_dataset(ID) gives, not {type(dataset).__name__}."
            )
        self.action_space = dataset.action_space
        self.action_labels = _labels(self.action_space)
        self.columns = ObservationColumns(dataset.observation_space)
        _check_size(dataset, len(self.columns.names))
        self.states: list[np.ndarray] = []
        self.actions: list[np.ndarray] = []
        self.rewards: list[np.ndarray] = []
        self.terminals: list[np.ndarray] = []
        self._truncations: list[np.ndarray] = []
        self._infos: Counter[str] = Counter()
        self._is_lossy = getattr(dataset.storage, "jpeg_encoding", False) and any(
            map(_is_image, self.columns.parts.values())
        )
        for episode in dataset.iterate_episodes():
            try:
                self._add(episode)
            except DataError as error:
                raise DataError(f"Episode {episode.id}: {error}") from None

    def _add(self, episode: Any) -> None:
        steps = len(episode)
        states = self.columns.of_stacked(episode.observations)
        if len(states) != steps + 1:
            raise DataError(
                f"Its {counted(steps, 'step needs', 'steps need')} {steps + 1} observations, not {len(states)}."
            )
        self.states.append(states)
        self.actions.append(_per_step(episode, "actions"))
        self.rewards.append(_per_step(episode, "rewards"))
        self.terminals.append(as_flags(_per_step(episode, "terminations"), "terminations"))
        self._truncations.append(as_flags(_per_step(episode, "truncations"), "truncations"))
        self._infos.update(dict.fromkeys(episode.infos or {}, 1))

    def explain(self, account: Account) -> None:
        """Count what was left out or assumed."""
        account.rows_read = sum(map(len, self.rewards))
        for key, episodes in self._infos.items():
            account.drop(f"episodes' infos[{key!r}], which are no part of the observation", episodes)
        flags = list(zip(self.terminals, self._truncations, strict=True))
        ends = Counter((bool(ended[-1]), bool(cut[-1])) for ended, cut in flags if len(ended))
        early_cuts = sum(int((cut & ~ended)[:-1].sum()) for ended, cut in flags)
        counts = {
            "Truncated episodes are not terminal, so the value of their last state counts": ends[False, True],
            "Episodes that are both terminated and truncated are terminal": ends[True, True],
            "Episodes that end with neither flag are taken as truncated": ends[False, False],
            "Truncations before an episode's last step are ignored": early_cuts,
        }
        if self.action_labels is None:
            doses = np.concatenate(self.actions)
            low, high = self.action_space.low.item(), self.action_space.high.item()
            beyond = int(((doses < low) | (doses > high)).sum())
            counts[f"Actions beyond their space's bounds, {low:g} to {high:g}, are taken as logged"] = beyond
        if self._is_lossy:
            counts["Observations whose images Minari stored as lossy JPEG are taken as exact"] = sum(
                map(len, self.states)
            )
        for sentence, count in counts.items():
            if count:
                account.assume(f"{sentence}: {count:,}.")


def _labels(space: spaces.Space[Any]) -> list[int] | None:
    """None for an amount."""
    if isinstance(space, spaces.Discrete):
        limits.check_limit("The action space", int(space.n), limits.MAX_ACTIONS, "actions")
        return list(range(int(space.start), int(space.start + space.n)))
    if isinstance(space, spaces.Box) and space.low.size == 1:
        return None
    cause = f"{space.low.size} amounts at once" if isinstance(space, spaces.Box) else f"a {type(space).__name__}"
    raise DataError(f"An action must be Discrete, or a Box of one amount. This data set's is {cause}: {space}.")


def _check_size(dataset: Any, columns: int) -> None:
    if not dataset.total_episodes:
        raise DataError("The data set holds no episode.")
    check_width(columns)
    what = f"numbers to hold ({counted(dataset.total_steps, 'step')} x {counted(columns, 'state column')})"
    advice = "Take fewer episodes, with filter_episodes or minari.split_dataset."
    limits.check_limit("The data set", dataset.total_steps * columns, limits.MAX_ENTRIES, what, advice)


def _per_step(episode: Any, name: str) -> np.ndarray:
    values = as_array(getattr(episode, name), name, None)
    if values.size != len(episode):
        raise DataError(
            f"Its {name} need one value for each of {counted(len(episode), 'step')}, not the shape {values.shape}."
        )
    return values.reshape(-1)


def _is_image(space: spaces.Space[Any]) -> bool:
    if not isinstance(space, spaces.Box) or space.dtype != np.uint8 or len(space.shape) not in (2, 3):
        return False
    return min(space.shape[:2]) >= _LEAST_IMAGE_SIDE and bool((space.low == 0).all() and (space.high == 255).all())
