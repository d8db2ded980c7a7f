"""Logged decisions, one row a transition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptlearn.data import arrays, flat
from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.data.dose_grid import fine_cuts, level_chances
from ptlearn.data.joining import joined
from ptlearn.data.logged import Transitions
from ptlearn.errors import DataError, check_flag

_SORT_DECIMALS = 6  # keeps the rounding that a change of units brings from reordering subjects


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories(Transitions):
    """Transitions in the user's units, grouped by subject and in time order.

    Build them with `from_arrays` or a reader. There are N = len(data) transitions and d state variables.

    Attributes:
        states: (N, d), what was known before each decision.
        actions: (N,), indices into `action_labels`.
        rewards: (N,), what followed each decision. Higher is better.
        next_states: (N, d), the states one step later.
        terminals: (N,), true where nothing follows. The end of follow-up is not terminal.
        subjects: (N,), counting up from 0.
        state_names: the d names.
        action_labels: the actions as the user wrote them, or dose levels 0, 1, ...
        propensities: (N,), the probability of the logged action, where it is known.
        categories: each categorical column's levels. A level is the 0/1 state "column=level".
        dose_cuts: for binned or continuous doses, level k holds dose_cuts[k - 1] < dose <= dose_cuts[k].
        known_effect: for a state or "reward", whether more treatment "lowers" or "raises" it.
        account: what was read, dropped and assumed. Print it.
        available, next_available: (N, actions), which actions could be taken in each state and next state.
            None where every action always could.
        minimise: whether the user's outcome is better when lower. `rewards` then hold its negative, and
            `known_effect` speaks of the user's outcome.
        conventions: how the table was read.
        amounts: (N,), each dose in its own units, where doses are binned or continuous.
        after_hole: (N,), true where steps are known to be missing before a row. See `follows`.
        insulin: how doses act, where a reader was told. A fit then learns from replays of the log.
        treatment: what else a reader knows of the treatment, such as where it must never be given.
        added: the kind of each column that the models appended to the state. A user's data have none.
        also: further outcomes by name, each (N,), as the user wrote them and NaN for a blank. No learner pursues them.
        clusters: (N,), codes for subjects that belong together, as one patient's stays do.
        follow_up: where censoring was declared, each row's chance of not being lost.
    """

    @classmethod
    def from_arrays(
        cls,
        states: Any,
        actions: Any,
        rewards: Any,
        terminals: Any = None,
        *,
        state_names: Sequence[str] | None = None,
        action_labels: Sequence[Any] | None = None,
        propensities: Any = None,
        known_effect: Mapping[str, str] | None = None,
        minimise: bool = False,
        available: Any = None,
        continuous: bool = False,
    ) -> "Trajectories":
        """Build from states (n, T + 1, d), actions (n, T) and rewards (n, T), or ragged lists of them.

        Step t of a subject is the transition (states[t], actions[t], rewards[t], states[t + 1]). For arrays that
        hold all subjects end to end, see `from_flat`.

        Args:
            states: for each of n subjects, an array, a tensor, or a pandas, polars or pyarrow frame. (T + 1,) is
                one variable.
            actions: numbers or words. They become the labels. "Yes" and "yes" are one, unless `action_labels` has both.
            rewards: what followed each action. Higher is better, unless `minimise`.
            terminals: (n,), whether each trajectory ends in a terminal state, or (n, T) flags.
            state_names: d names. By default a DataFrame's columns, or s1, s2, ...
            action_labels: every label, where some might not occur in `actions`.
            propensities: (n, T), the probability with which each logged action was chosen.
            known_effect: as in `read_table`.
            minimise: whether a lower reward is better. `rewards` then hold the negative.
            available: (n, T + 1, actions), whether each action could be taken in each state. Columns are in the
                order of the labels; a frame's are matched by name.
            continuous: the actions are amounts, and a policy advises amounts. `propensities` are then densities.

        Example:
            >>> data = Trajectories.from_arrays(
            ...     states=[[7, 4, 5], [6, 2]],
            ...     actions=[["drug", "rest"], ["drug"]],
            ...     rewards=[[3, -1], [4]],
            ...     terminals=[False, True],
            ...     state_names=["pain"],
            ... )
            >>> data
            Trajectories(3 transitions, 2 subjects, states=['pain'], actions=['drug', 'rest'])
            >>> data.actions.tolist(), data.terminals.tolist()
            ([0, 1, 0], [False, False, True])
        """
        check_flag("minimise", minimise)
        check_flag("continuous", continuous)
        if continuous and (action_labels is not None or available is not None):
            raise DataError("A continuous dose has no labels, so it takes neither action_labels nor available.")
        flat.refuse_flat(states, rewards, state_names)
        account = Account()
        paths, names = arrays.state_paths(states, state_names)
        lengths = np.array([len(path) - 1 for path in paths])
        given = arrays.per_step(actions, "actions", float if continuous else None, lengths)
        cuts = fine_cuts(given) if continuous else None
        codes, labels = (
            arrays.encode_doses(given, cuts) if cuts else arrays.encode_actions(given, action_labels, account)
        )
        ends = arrays.terminal_flags(terminals, lengths)
        rewards = arrays.per_step(rewards, "rewards", float, lengths)
        if propensities is not None:
            propensities = arrays.per_step(propensities, "propensities", float, lengths)
            propensities = level_chances(propensities, given, cuts) if cuts else propensities
        subjects = arrays.number_subjects(lengths, account)
        arrays.warn_of_padding(ends, subjects, account)
        now, after = arrays.availability(available, labels, lengths, ends)
        return cls(
            states=np.concatenate([path[:-1] for path in paths]),
            actions=codes,
            rewards=0 - rewards if minimise else rewards,
            next_states=np.concatenate([path[1:] for path in paths]),
            terminals=ends,
            subjects=subjects,
            state_names=names,
            action_labels=labels,
            propensities=propensities,
            known_effect=as_effects(known_effect),
            account=account,
            available=now,
            next_available=after,
            minimise=minimise,
            dose_cuts=cuts,
            amounts=given if continuous else None,
            conventions=Conventions(continuous=continuous),
        )

    @classmethod
    def from_flat(
        cls, states: Any, actions: Any, rewards: Any, terminals: Any = None, timeouts: Any = None, **options: Any
    ) -> "Trajectories":
        """Build from arrays that hold all episodes end to end, one row a step, as d3rlpy's `MDPDataset` takes them.

        Each episode becomes a subject. The last row of one that timed out only supplies a next state. Rows after
        the last end are dropped. `account` counts both.

        Args:
            states: (N, d), as an array, a tensor or a frame.
            actions, rewards: (N,) or (N, 1).
            terminals: (N,), true on the last row of an episode after which nothing follows.
            timeouts: (N,), true on the last row of an episode whose follow-up just stops.
            options: the keywords of `from_arrays`, with `propensities` (N,) and `available` (N, actions).

        Example:
            >>> data = Trajectories.from_flat(
            ...     states=[[7], [4], [5], [6], [2]],
            ...     actions=[1, 0, 0, 1, 1],
            ...     rewards=[3, -1, 0, 4, 2],
            ...     terminals=[0, 0, 0, 0, 1],
            ...     timeouts=[0, 0, 1, 0, 0],
            ... )
            >>> data.subjects.tolist(), data.rewards.tolist()
            ([0, 0, 1, 1], [3.0, -1.0, 4.0, 2.0])
        """
        episodes = flat.Episodes(states, terminals, timeouts)
        for name, split in (("propensities", episodes.steps), ("available", episodes.paths)):
            if options.get(name) is not None:
                options[name] = split(options[name], name)
        steps = episodes.steps(actions, "actions"), episodes.steps(rewards, "rewards")
        data = cls.from_arrays(episodes.paths(states, "states"), *steps, episodes.terminated, **options)
        episodes.count_losses(rewards, data.account)
        return data

    @classmethod
    def from_minari(
        cls,
        dataset: Any,
        *,
        state_names: Sequence[str] | None = None,
        propensities: Any = None,
        known_effect: Mapping[str, str] | None = None,
        minimise: bool = False,
        available: Any = None,
    ) -> "Trajectories":
        """Build from a Minari data set. Each episode becomes a subject.

        A termination is terminal, and a truncation is not. Observations are flattened and named as `GymSimulator` does
        it. The labels are all the actions of a `Discrete` space, and a `Box` of one amount is a continuous dose.
        `account` counts what was dropped or assumed.

        Args:
            dataset: a `MinariDataset`, as `minari.load_dataset` gives.
            state_names: other names for the flattened columns. `GymSimulator` knows only the default ones.
            propensities, available: as in `from_arrays`, with one array for each episode.
            known_effect, minimise: as in `from_arrays`.
        """
        from ptlearn.data.minari_episodes import MinariEpisodes  # only here, since it imports Gymnasium

        episodes = MinariEpisodes(dataset)
        data = cls.from_arrays(
            episodes.states,
            episodes.actions,
            episodes.rewards,
            episodes.terminals,
            state_names=episodes.columns.names if state_names is None else state_names,
            action_labels=episodes.action_labels,
            propensities=propensities,
            known_effect=known_effect,
            minimise=minimise,
            available=available,
            continuous=episodes.action_labels is None,
        )
        episodes.explain(data.account)
        return replace(data, categories=episodes.columns.categories_among(data.state_names))

    @classmethod
    def join(cls, batches: Sequence["Trajectories"]) -> "Trajectories":
        """The subjects of all the batches, in order. No subject is taken to be in two of them.

        State columns, their levels and action labels are matched by name, whatever their order, case and spacing.
        A later batch may bring new labels and levels. Its binned doses are cut where the first batch's are.

        Example:
            >>> early = Trajectories.from_arrays([[7, 4]], [["rest"]], [[3]], state_names=["pain"])
            >>> late = Trajectories.from_arrays([[6, 5, 2]], [["drug", "Rest"]], [[1, 3]], state_names=["Pain"])
            >>> Trajectories.join([early, late])
            Trajectories(3 transitions, 2 subjects, states=['pain'], actions=['rest', 'drug'])
        """
        if not isinstance(batches, Sequence) or not batches:
            raise DataError("join needs a list of Trajectories, as in Trajectories.join([earlier, later]).")
        return joined([check_data(batch) for batch in batches])


def check_data(data: Any) -> Trajectories:
    if not isinstance(data, Trajectories):
        raise DataError(f"Trajectories are needed, not {type(data).__name__}: see read_table and from_arrays.")
    return data


def as_effects(known_effect: Any) -> dict[str, str]:
    if not isinstance(known_effect, Mapping | None):
        raise DataError(
            f"known_effect maps a column to lowers or raises, as in +env.known_effect.bg=lowers, not {known_effect!r}."
        )
    return dict(known_effect or {})


def in_content_order(data: Trajectories) -> Trajectories:
    """Subjects sorted by what happened to them, so that names, row order and units cannot sway a fit."""
    spread = data.states.std(0)
    varies = np.ptp(data.states, axis=0) > 0
    size = np.square((data.states - data.states.mean(0))[:, varies] / spread[varies]).sum(1)
    step = np.arange(len(data)) - np.searchsorted(data.subjects, data.subjects)
    keys = [np.bincount(data.subjects, values * np.sqrt(step + 2)) for values in (data.rewards, size)]
    return data.select(np.lexsort((keys[0], keys[1].round(_SORT_DECIMALS))))
