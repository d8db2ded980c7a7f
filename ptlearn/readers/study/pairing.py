"""From a study's ordered rows to its transitions, with an account of what is lost."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.trajectories import Trajectories, as_effects
from ptlearn.errors import DataError, check_flag, counted
from ptlearn.frames.table import fold
from ptlearn.readers.study import censoring, early_ends, losses, outcomes, shapes
from ptlearn.readers.study.causes import Causes
from ptlearn.readers.study.columns import Columns
from ptlearn.readers.study.holes import Placed
from ptlearn.readers.study.rows import Rows
from ptlearn.readers.study.visit_gaps import warn_of_driven_visits
from ptlearn.readers.study.visits import find_consecutive
from ptlearn.readers.transitions import build_transitions, find_usable


def state_goal(reward: str, minimise: bool, account: Account) -> None:
    check_flag("minimise", minimise)
    account.assume(f"{'Lower' if minimise else 'Higher'} {reward!r} is better.")


def pair_rows(
    rows: Rows,
    placed: Placed,
    columns: Columns,
    known_effect: Mapping[str, str] | None,
    minimise: bool,
    account: Account,
    presumed: np.ndarray | None = None,
) -> Trajectories:
    """`presumed` marks the rows that are terminal though no column says so. The rows are cut at any losses."""
    stated = rows.subjects[rows.terminals if presumed is None else rows.terminals & ~presumed]
    written = censoring.written_at_losses(rows)
    causes = _place_outcomes(rows, columns, account)
    rows, follows = causes.rows, causes.follows
    usable = find_usable(rows.states, rows.actions, rows.rewards, follows, rows.terminals)
    if not usable.any():
        raise losses.refuse_empty(causes, placed.lost_decisions, placed.table.source)
    losses.warn_of_losses(causes, usable, placed.lost_decisions, account)
    censoring.account_for_losses(rows, account)
    early = early_ends.find_early(rows)
    early_ends.warn_of_rewarded_endings(rows, usable, early, minimise, account)
    early_ends.warn_of_unmarked_losses(rows, early, ~np.isin(rows.subjects, stated), minimise, account)
    warn_of_driven_visits(rows, usable, account)
    unrewarded = rows.last & rows.acted & np.isnan(rows.rewards) & ~rows.censored
    account.drop("last decisions with no reward", unrewarded.sum())
    if (rows.terminals & ~usable).any():
        account.assume(
            f"{(rows.terminals & ~usable).sum():,} of "
            f"{counted(rows.terminals.sum(), 'terminal row is', 'terminal rows are')} lost."
        )
    try:
        return build_transitions(
            rows.subjects,
            rows.states,
            rows.actions,
            0 - rows.rewards if minimise else rows.rewards,  # plain negation would turn 0 into -0
            follows,
            account,
            terminals=rows.terminals,
            propensities=rows.propensities,
            allowed=rows.allowed,
            amounts=rows.amounts,
            censored=rows.censored if columns.censored else None,
            spans=censoring.spans_before_loss(rows, written, account),
            also=dict(zip(columns.also, rows.also.T, strict=True)),
            clusters=rows.clusters,
            state_names=rows.state_names,
            action_labels=rows.action_labels,
            categories=rows.categories,
            dose_cuts=None if len(columns.actions) > 1 else rows.conventions.action_cuts.get(columns.actions[0]),
            known_effect=_name_effects(known_effect, rows.state_names, columns.reward),
            minimise=minimise,
            conventions=rows.conventions,
        )
    except DataError as error:
        raise DataError(f"{placed.table.source}: {error}") from None


def _place_outcomes(rows: Rows, columns: Columns, account: Account) -> Causes:
    """The rows with each outcome on its decision, and which of them follow one another."""
    conventions = rows.conventions
    written = rows = censoring.forget_outcomes(rows)
    likely = shapes.likely_reward_at(rows)
    shapes.warn_of_shape(rows, columns.reward, account)
    if conventions.reward_at == "end":
        rows = outcomes.take_from_end(rows, columns.reward, account)
    if conventions.reward_at == "next":
        rows = outcomes.take_from_next(rows, account)

    closing, earners = outcomes.find_closing(rows)
    follows = ~rows.last
    if not conventions.stage:
        winding_up = outcomes.steps_to_closing(len(follows), closing, earners)
        follows, longest = find_consecutive(
            rows.subjects,
            rows.times,
            winding_up | censoring.steps_to_loss(rows),
            rows.dated,
            conventions.max_gap,
            account,
        )
        rows = replace(rows, conventions=replace(conventions, longest_step=longest if longest < math.inf else None))
        follows = (follows & ~rows.hole_after) | winding_up
    losses.warn_of_incomplete_ends(Causes(rows, follows, columns, likely), closing, account)
    rows = outcomes.close_episodes(rows, closing, earners, account)
    rows = replace(rows, also=outcomes.place_further(written, closing, earners, account))
    rows, follows = censoring.close_losses(rows, follows, account)
    shapes.warn_of_rows_after_terminal(rows, follows, account)
    return Causes(rows, follows, columns, likely)


def _name_effects(known_effect: Mapping[str, str] | None, state_names: list[str], reward: str) -> dict[str, str]:
    """The effects under the names that `Trajectories` knows: a state's own spelling, or "reward"."""
    known = {fold(reward): "reward"} | {fold(name): name for name in state_names}
    effects = {}
    for given, direction in as_effects(known_effect).items():
        name = given if given in state_names else known.get(fold(given), given)
        effects[name] = direction
    return effects
