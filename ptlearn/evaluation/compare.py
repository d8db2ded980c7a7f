"""A table of policies' values, side by side."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ptlearn.checks.registry import data_warnings
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories, check_data
from ptlearn.errors import DataError
from ptlearn.evaluation.estimate import check_named, gamma_for
from ptlearn.evaluation.subgroups import subgroups
from ptlearn.evaluation.tailoring import LOGGED_CARE
from ptlearn.ope.choice import value_estimator
from ptlearn.ope.estimator import Standing, Target
from ptlearn.ope.interval import NO_CLAIM, Estimate, users_way_up
from ptlearn.ope.outcomes import blank_warnings, outcome_named
from ptlearn.policy.inputs import show_units
from ptlearn.policy.target import unit_notes

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["value", "lower", "upper", "difference", "difference_lower", "difference_upper", "effective_subjects"]
_BLANK = Estimate(np.nan, np.nan, np.nan)


def compare(
    policies: Mapping[str, Target],
    data: Trajectories,
    by: str | None = None,
    outcome: str | None = None,
    gamma: Gamma | None = None,
) -> "pd.DataFrame":
    """Each policy's value, as `evaluate` has it, and the logged care's.

    Args:
        policies: by name, each a `Policy` or a function of states. None should have been fitted on these data.
        data: the log.
        by: a column of the state. Subjects are grouped by its first value, or by whether that is above the median.
        outcome: one of the reader's `also`, or a state, to be summed in the place of the reward.
        gamma: by default the policies' own.

    Returns:
        A row for each policy and for "logged care", or for each of these and each group. `value`, `lower` and `upper`
        are in the outcome's own units and direction. `difference`, with its own interval, is that value less the
        logged care's. `effective_subjects` says how many were treated as the policy would treat them.

    >>> import numpy as np
    >>> from ptlearn.envs import Toy
    >>> table = compare({"always 1": lambda states: np.eye(2)[[1] * len(states)]}, Toy().log(subjects=25, steps=24))
    >>> table.index.tolist(), table.columns[:3].tolist()
    (['always 1', 'logged care'], ['value', 'lower', 'upper'])
    """
    import pandas as pd  # slow to import, and only this needs it

    check_named("policies", policies)
    if not policies:
        raise DataError('compare needs at least one policy, as in compare({"ours": policy}, data).')
    gamma = gamma_for(list(policies.values()), check_data(data), gamma)
    horizon_of(gamma).check(data)
    outcome = None if outcome is None else outcome_named(data, outcome)
    notes = unit_notes(list(policies.values()), data) + [each.message for each in blank_warnings(data, outcome or "")]
    groups = {"": np.ones(data.n_subjects, dtype=bool)} if by is None else _groups(data, by)
    rows = {}
    for group, members in groups.items():
        for name, row in _rows(policies, data.select(members), outcome, gamma, notes):
            rows[name, group] = row
    show_units(dict.fromkeys(notes))
    keys = [(name, group) for name in [*policies, LOGGED_CARE] for group in groups]
    index = pd.MultiIndex.from_tuples(keys, names=["policy", "group"])
    return pd.DataFrame([rows[key] for key in keys], index.droplevel(1) if by is None else index, _COLUMNS)


def _groups(data: Trajectories, by: str) -> dict[str, np.ndarray]:
    """Masks of subjects, by their first states: a later value could be the treatment's own doing."""
    held = replace(data, states=data.first_states[data.subjects])
    firsts = np.searchsorted(data.subjects, np.arange(data.n_subjects))
    return {label: rows[firsts] for label, rows in subgroups(held, by).items()}


def _rows(
    policies: Mapping[str, Target], data: Trajectories, outcome: str | None, gamma: Gamma, notes: list[str]
) -> Iterator[tuple[str, list[Any]]]:
    """Adds to `notes` what the user should know of these values."""
    first, *rest = policies
    estimator, others = value_estimator(data, outcome=outcome), {name: policies[name] for name in rest}
    found = estimator.compare(policies[first], None, gamma, data_warnings(data), others)
    notes += [each.message for each in found.warnings if each.kind in (*NO_CLAIM, "poor_overlap")]
    overlap = found.details.get("overlap", {})
    standings = {first: Standing(found.value, found.gain, _BLANK, overlap.get("effective_subjects")), **found.others}
    standings[LOGGED_CARE] = Standing(
        found.baseline, _BLANK, _BLANK, overlap.get("effective_under_care", data.n_subjects)
    )
    for name, each in standings.items():
        value, difference = (users_way_up(one, data.minimise and outcome is None) for one in (each.value, each.gain))
        yield name, [*value, *difference, np.nan if each.effective_subjects is None else each.effective_subjects]
