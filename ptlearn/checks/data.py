"""Warnings about the data alone."""

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice, counted
from ptlearn.history.memory.recall import Memory

ENOUGH_SUBJECTS = 10  # with fewer, a variance that is summed by subject is itself too noisy


def reading_warnings(data: Trajectories) -> list[Notice]:
    return list(data.account.warnings)


def size_warnings(data: Trajectories) -> list[Notice]:
    if data.n_subjects >= ENOUGH_SUBJECTS:
        return []
    message = (
        f"The data have {counted(data.n_subjects, 'subject')}, and judging a policy takes at least {ENOUGH_SUBJECTS}."
    )
    return [Notice("too_few_subjects", message)]


def reward_warnings(data: Trajectories) -> list[Notice]:
    if not _rewards_say_nothing(data):
        return []
    message = (
        f"Every reward is {_users_rewards(data)[0]:zg}, so no action can look better than another. If the outcome "
        'is on each subject\'s last row, set `terminal` or reward_at="end".'
    )
    return [Notice("constant_reward", message)]


def memory_warnings(telling: Memory) -> list[Notice]:
    """For a policy that does without this memory."""
    if not len(telling):
        return []
    parts = "; ".join(part.names[0] + " and the like" * (len(part.names) > 1) for part in telling.parts)
    message = (
        f"The past predicts what the state does not, so the state leaves something out. What tells: {parts}. "
        "Set memory=true to let the policy use it."
    )
    return [Notice("not_markov", message)]


def _rewards_say_nothing(data: Trajectories) -> bool:
    """A constant reward still pays for lasting, where trajectories end."""
    return not np.ptp(data.rewards) and not (data.rewards[0] and data.terminals.any())


def _users_rewards(data: Trajectories) -> np.ndarray:
    return -data.rewards if data.minimise else data.rewards
