"""A treatment's effect on the very next outcome, as micro-randomised trials report it."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch

from ptlearn.data.batch import spread_rows
from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.errors import DataError, counted
from ptlearn.evaluation.moderators import Moderators
from ptlearn.nuisance.assignment import Assignments
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.nuisance.models import PREPARATION_ROWS
from ptlearn.ope.interval import Estimate, users_way_up, with_interval
from ptlearn.regression.clustered import ClusteredFit, Contrast
from ptlearn.regression.scaling import standardised

_LAST_DECISIONS = "last decisions with no next state"  # as the readers count them
_WORTH_A_WARNING = 0.1  # of the decisions
_NEARLY_CERTAIN = 0.99


def proximal_effect(data: Trajectories, by: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Each action's effect on the next outcome, against the first action, over all decisions that offered both.

    This is the causal excursion effect, by weighted and centred least squares with the state as controls. The weights
    come from `data.propensities`, or else from a fitted model, which is right only if the state holds all that guided
    the care. Errors are clustered by `data.clusters`, or else by subject, with a correction for few clusters.

    Args:
        data: with labels or binned doses as actions.
        by: one or several columns of the state that may moderate the effect. A category, or a number with two values,
            gives the effect in each group and each group's difference from the first. Any other number gives the effect
            at its mean, and the change per unit. With several, each row holds the others at their means.

    Returns:
        The columns value, lower and upper, for a 95% interval, in the direction of the user's outcome. The index says
        what each row is. A value is NaN where the log cannot tell it, and an interval is infinite where it hangs on one
        subject. `attrs["notes"]` lists what was left out or assumed.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> home, sent = rng.integers(0, 2, (50, 41)), rng.integers(0, 2, (50, 40))
    >>> steps = 2 * sent * home[:, :-1] + rng.normal(0, 0.2, sent.shape)
    >>> data = Trajectories.from_arrays(home, sent, steps, state_names=["home"])
    >>> proximal_effect(data, by="home")["value"].round().abs().to_dict()
    {'1 vs 0, home=0': 0.0, '1 vs 0, home=1': 2.0, '1 vs 0, home=1 less home=0': 2.0}
    """
    if check_data(data).conventions.continuous:
        raise DataError("proximal_effect compares actions, and a continuous dose has none. Read the doses with `bins`.")
    first, *others = data.action_labels
    offered = _offered(data)
    choices = offered[:, :1] & offered[:, 1:]
    if not choices.any():
        raise DataError(f"No decision offered a choice between the first action, {first!r}, and another.")
    moderators = Moderators(data, by, choices.any(1))
    table = {}
    for action, label in enumerate(others, 1):
        for where, effect in _effects(data, action, np.flatnonzero(choices[:, action - 1]), moderators).items():
            table[", ".join(filter(None, [f"{label} vs {first}", where]))] = users_way_up(effect, data.minimise)
    frame = pd.DataFrame(list(table.values()), pd.Index(list(table), name="effect"))
    frame.attrs["notes"] = _notes(data, choices.any(1))
    return frame


def _offered(data: Trajectories) -> np.ndarray:
    """Which actions could have been drawn, (N, actions). None could where the logged one was certain."""
    offered = np.ones((len(data), len(data.action_labels)), dtype=bool) if data.available is None else data.available
    return offered if data.propensities is None else offered & (data.propensities < 1)[:, None]


def _effects(data: Trajectories, action: int, offered: np.ndarray, moderators: Moderators) -> dict[str, Estimate]:
    """From the rows that took this action or the first, weighted to stand for all that `offered` both."""
    in_pair = np.isin(data.actions[offered], (0, action))
    rows = offered[in_pair]
    treated = data.actions[rows] == action
    if treated.all() or not treated.any():
        return dict.fromkeys(moderators.contrasts, Estimate(math.nan, -math.inf, math.inf))
    chances = _fitted_chances(data, action, offered)[in_pair] if data.propensities is None else data.propensities[rows]
    share = treated.mean()
    weights = np.where(treated, share, 1 - share) / chances
    if data.follow_up is not None:
        weights /= data.follow_up.retention[rows]
    features = moderators.features[rows]
    # The controls must span the moderators, and the state does. Centring then leaves the effect free of their misfit.
    controls = np.column_stack([np.ones(len(rows)), standardised(data.states[rows])])
    terms = np.hstack([(treated - share)[:, None] * features, controls])
    clusters = data.subjects if data.clusters is None else data.clusters
    fit = ClusteredFit(terms, data.rewards[rows], weights, clusters[rows])
    return {
        where: _estimate(fit.contrast(np.pad(combination, (0, controls.shape[1]))))
        for where, combination in moderators.contrasts.items()
    }


def _estimate(contrast: Contrast) -> Estimate:
    return (
        with_interval(*contrast) if math.isfinite(contrast.variance) else Estimate(contrast.value, -math.inf, math.inf)
    )


def _fitted_chances(data: Trajectories, action: int, rows: np.ndarray) -> np.ndarray:
    """Of what each of these rows took: the first action, this one, or any other."""
    taken = data.actions[rows]
    kinds = np.select([taken == 0, taken == action], [0, 1], 2)
    scaled = standardised(data.states[rows])
    made = Assignments.of(data.subjects[rows], scaled, kinds).rows
    sample = made[spread_rows(len(made), PREPARATION_ROWS)]
    states, actions = (torch.tensor(each[sample], device="cpu") for each in (scaled, kinds))
    model = BlendedBehaviour(scaled.shape[1], int(kinds.max()) + 1).fit(states, actions)
    chances = model(torch.tensor(scaled, device="cpu")).exp().numpy()
    of_pair = chances[:, :2].max(1) / chances[:, :2].sum(1)
    if (settled := (of_pair > _NEARLY_CERTAIN).mean()) > _WORTH_A_WARNING:
        labels = data.action_labels
        message = f"The choice between {labels[0]!r} and {labels[action]!r} was nearly certain at {settled:.0%} of"
        warnings.warn(f"{message} decisions. The log says little of the effect there.", stacklevel=4)
    return chances[np.arange(len(rows)), kinds]


def _notes(data: Trajectories, chosen: np.ndarray) -> list[str]:
    notes = []
    if data.propensities is None:
        notes.append("The actions' probabilities were fitted, so the state must hold all that guided the care.")
    if not chosen.all():
        notes.append(f"Left out decisions with no choice between the first action and another: {(~chosen).sum():,}.")
    if last := data.account.dropped.get(_LAST_DECISIONS):
        notes.append(
            f"The effect leaves out {counted(last, 'last decision')} with no next state. To count them, mark last rows "
            "with `terminal`."
        )
        if last > _WORTH_A_WARNING * (last + data.account.transitions):
            warnings.warn(notes[-1], stacklevel=3)
    return notes
