"""A policy, or any function of states, as a function in the column order of some data."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ptlearn.data.actions import TargetPolicy
from ptlearn.data.dose_grid import Doses, as_mixtures, check_within, dose_levels
from ptlearn.data.matching import Match, match_units
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, suggest
from ptlearn.frames.fill import refilling
from ptlearn.frames.states import indicator_names
from ptlearn.frames.table import fold
from ptlearn.history.memory.parts import Log
from ptlearn.policy.action_space import space_of_data
from ptlearn.policy.adviser import score, space_of
from ptlearn.policy.past import Recalled
from ptlearn.policy.policy import Policy
from ptlearn.policy.rules.simplifying import standard_of

NO_POLICY = "A policy is needed: what fit or ptlearn.load returns, or a function of states."


def as_target(
    policy: Policy | TargetPolicy,
    state_names: Sequence[str],
    action_labels: Sequence[Any],
    amounts: Sequence[float] | None = None,
    units: Match | None = None,
) -> TargetPolicy:
    """A checked function from states to probabilities, both in the order of the names and labels given.

    Given the `amounts` that those labels stand for, a policy's doses are matched to them by size, and a function
    may return doses, (m,). `units` converts states and rewards for a policy.
    """
    if not callable(policy) or isinstance(policy, type):
        raise DataError(NO_POLICY)
    if not isinstance(policy, Policy):
        return lambda states: as_probabilities(policy(states), (len(states), len(action_labels)), amounts)
    # Data with no blank in a column have no flag for it.
    names = {fold(name) for name in [*state_names, *policy.conventions.blank_flags.values()]}
    indicators = indicator_names(policy.categories)
    # A level that these data never have is an indicator that is always 0.
    present = {column for name, column in indicators.items() if fold(name) in names}
    for name in policy.state_names:
        if fold(name) not in names and indicators.get(name) not in present:
            raise DataError(f"The policy's state {name!r} is not in the data. {suggest(name, state_names)}")
    return _Aligned(policy, state_names, action_labels, amounts, units)


class _Aligned:
    def __init__(
        self,
        policy: Policy,
        state_names: Sequence[str],
        action_labels: Sequence[Any],
        amounts: Sequence[float] | None,
        units: Match | None,
    ) -> None:
        self.policy = policy
        self.action_labels = action_labels
        self.amounts = amounts if policy.action_amounts else None
        self.pick = _matches(policy.state_names, state_names).T * (units.factors[:, None] if units else 1)
        self.reward_factor = units.reward_factor if units else 1.0
        if self.amounts is None:
            self.place = _matches(policy.action_labels, action_labels)
            self.own_index = np.where(self.place.any(0), self.place.argmax(0), -1)  # an unknown action leaves a hole
        else:
            own = np.array(policy.action_amounts)
            self.place = as_mixtures(own, self.amounts)
            self.own_index = np.abs(own[:, None] - np.array(self.amounts)).argmin(0)

    def own_log(self, data: Trajectories) -> Log:
        return Log.of(data)._replace(
            states=data.states @ self.pick,
            actions=self.own_index[data.actions],
            rewards=self.reward_factor * (data.rewards if data.minimise == self.policy.minimise else -data.rewards),
            next_states=data.next_states @ self.pick,
        )

    def __call__(self, states: np.ndarray, available: np.ndarray | None = None, past: Any = None) -> np.ndarray:
        mask = None if available is None else available @ self.place.T > 0
        if mask is not None:
            mask[~mask.any(1)] = self.place.any(1)  # only actions that it does not know are left: `ask` shares them
        probabilities = self.policy.probabilities(states @ self.pick, mask, past=past)
        if self.amounts is not None and len(states):
            check_within(np.array(self.policy.action_amounts), probabilities.mean(0), self.amounts)
        lost = probabilities.any(0) & ~self.place.any(1)
        if lost.any():
            label = self.policy.action_labels[lost.argmax()]
            raise DataError(f"The policy's action {label!r} is not in the data. {suggest(label, self.action_labels)}")
        return probabilities @ self.place


class Follower:
    """A policy or function that treats numbered subjects step by step, and keeps each one's past."""

    def __init__(self, target: TargetPolicy, subjects: int) -> None:
        """`target` is from `as_target`."""
        self.target = target
        self.past = target.policy.first_past(subjects) if isinstance(target, _Aligned) else np.zeros((subjects, 0))

    def ask(self, subjects: np.ndarray, states: np.ndarray, available: np.ndarray | None = None) -> np.ndarray:
        return ask(self.target, states, available, self.past[subjects])

    def amounts(self, subjects: np.ndarray, states: np.ndarray) -> np.ndarray:
        """What each of a policy's own levels amounts to in these states, (m, actions)."""
        aligned = self.target
        assert isinstance(aligned, _Aligned)
        policy = aligned.policy
        x, mask = policy._inputs(states @ aligned.pick, past=self.past[subjects])
        return np.clip(
            space_of(policy).grid().amounts, *policy.actor.amount_bounds(x, mask).cpu().numpy().transpose(2, 0, 1)
        )

    def draw_doses(self, subjects: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> Doses:
        aligned = self.target
        assert isinstance(aligned, _Aligned)
        scored = score(aligned.policy, states @ aligned.pick, past=self.past[subjects])
        return space_of(aligned.policy).amounts(scored).draw(0, rng)

    def note_doses(self, subjects: np.ndarray, states: np.ndarray, doses: np.ndarray, rewards: np.ndarray) -> None:
        aligned = self.target
        assert isinstance(aligned, _Aligned) and aligned.policy.dose_cuts is not None
        levels = dose_levels(doses, aligned.policy.dose_cuts)
        self.past[subjects] = aligned.policy.memory.step(self.past[subjects], states @ aligned.pick, levels, rewards)

    def note(self, subjects: np.ndarray, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
        """`actions` are indices, or -1 for a hole, and higher rewards are better."""
        aligned = self.target
        if isinstance(aligned, _Aligned):
            own = np.where(actions < 0, -1, aligned.own_index[actions])
            earned = aligned.reward_factor * rewards
            self.past[subjects] = aligned.policy.memory.step(self.past[subjects], states @ aligned.pick, own, earned)


class Answers(NamedTuple):
    """What a policy would do on each row of a log, given that subject's logged past."""

    now: np.ndarray  # (N, actions), probabilities at the states
    after: np.ndarray  # and at the next states
    recalled: np.ndarray  # (N, k), the columns of its memory at the states; k is 0 without memory
    next_recalled: np.ndarray


def answers(policy: Policy | TargetPolicy, data: Trajectories) -> Answers:
    target = target_on(policy, data)
    recalled = next_recalled = data.states[:, :0]
    if isinstance(target, _Aligned):
        recalled, next_recalled = target.policy.memory.over(target.own_log(data))
    # Copies, since a user's function may write to what it is given.
    after = ask(target, data.next_states.copy(), data.next_available, Recalled(next_recalled))
    now = np.roll(after, 1, axis=0)
    fresh = ~data.follows
    if data.available is not None:
        fresh = fresh | (data.available != np.roll(np.asarray(data.next_available), 1, axis=0)).any(1)
    available = None if data.available is None else data.available[fresh]
    now[fresh] = ask(target, data.states[fresh], available, Recalled(recalled[fresh]))
    return Answers(now, after, recalled, next_recalled)


def ask(target: TargetPolicy, states: np.ndarray, available: np.ndarray | None, past: Any = None) -> np.ndarray:
    """Probabilities among the available actions. A row that gives them none shares them equally."""
    probabilities = target(states, available, past) if isinstance(target, _Aligned) else target(states)
    if available is None:
        return probabilities
    allowed = probabilities * available
    allowed = np.where(allowed.any(1, keepdims=True), allowed, available)
    return allowed / allowed.sum(1, keepdims=True)


def first_available(data: Trajectories) -> np.ndarray | None:
    """The mask that goes with `data.first_states`."""
    return None if data.available is None else data.available[np.diff(data.subjects, prepend=-1) > 0]


def target_on(policy: Policy | TargetPolicy, data: Trajectories) -> TargetPolicy:
    """`as_target` for logged data, which must mean by a level what the policy means."""
    amounts = data.action_amounts if space_of_data(data).is_continuous else None
    units = match_units(data, standard_of(policy)) if isinstance(policy, Policy) else None
    if isinstance(policy, Policy):
        if policy.dose_cuts == data.dose_cuts:
            amounts = None
        elif space_of(policy).is_continuous and not amounts:
            raise DataError("The policy's dose is continuous: read the data with continuous=True.")
        elif policy.dose_cuts is not None and not amounts:
            raise DataError(f"The policy's dose levels are cut at {policy.dose_cuts}: read the data with these cuts.")
        for column, levels in policy.categories.items():
            new = [each for each in data.categories.get(column, []) if fold(each) not in map(fold, levels)]
            if new:
                raise DataError(f"The policy never saw {column}={new[0]!r}. {suggest(new[0], levels)}")
    target = as_target(policy, units.names if units else data.state_names, data.action_labels, amounts, units)
    if isinstance(target, _Aligned):
        target.pick = refilling(target.pick, data, target.policy)
    return target


def unit_notes(policies: Sequence[object], data: Trajectories) -> list[str]:
    """What `target_on` converts or assumes for these policies. A function gets the data as they are."""
    matches = [match_units(data, standard_of(each)) for each in policies if isinstance(each, Policy)]
    return list(dict.fromkeys(note for match in matches for note in match.notes))


def _matches(wanted: Sequence[Any], found: Sequence[Any]) -> np.ndarray:
    """1 where two names are equal or, for a name with no equal, differ only in case and spacing."""
    exact, folded = defaultdict(list), defaultdict(list)
    for place, each in enumerate(found):
        exact[each].append(place)
        folded[fold(each)].append(place)
    matches = np.zeros((len(wanted), len(found)))
    for row, name in enumerate(wanted):
        matches[row, exact[name] or folded[fold(name)]] = 1
    return matches


def as_output(output: Any, shape: tuple[int, int]) -> np.ndarray:
    """What a user's function returned, as numbers."""
    try:
        return np.asarray(output.detach().cpu() if isinstance(output, Tensor) else output, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The policy must return probabilities of shape {shape}: {error}.") from None


def are_doses(output: np.ndarray, rows: int) -> bool:
    if output.shape == (rows,) and not np.isfinite(output).all():
        raise DataError("A dose that the policy returned is NaN or infinite.")
    return output.shape == (rows,)


def as_probabilities(output: Any, shape: tuple[int, int], amounts: Sequence[float] | None = None) -> np.ndarray:
    probabilities = as_output(output, shape)
    if amounts is not None and are_doses(probabilities, shape[0]):
        check_within(probabilities, np.ones(shape[0]) / shape[0], amounts)
        return as_mixtures(probabilities, amounts)
    if probabilities.shape != shape:
        raise DataError(f"The policy must return probabilities of shape {shape}, not {probabilities.shape}.")
    if not ((probabilities >= 0).all() and np.allclose(probabilities.sum(1), 1, atol=1e-4)):
        raise DataError("The policy's probabilities must be at least 0 and sum to 1 in each row.")
    return probabilities
