"""Reference policies by dynamic programming on a grid. Unlike a learner, this sees the simulator."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ptlearn.data.actions import TargetPolicy
from ptlearn.envs.simulator import Simulator


def optimal_policy(env: Simulator, axes: Sequence[np.ndarray], gamma: float = 0.9, draws: int = 40) -> TargetPolicy:
    """`axes` span the leading state columns; the others must not matter."""
    grid = np.array(list(itertools.product(*axes)))
    n_actions = len(env.action_labels)
    states = np.repeat(env.reset(1, np.random.default_rng(0)), len(grid) * draws, 0)
    states[:, : len(axes)] = np.repeat(grid, draws, 0)
    average = sparse.kron(sparse.eye(len(grid)), np.full((1, draws), 1 / draws), "csr")
    rewards, moves = [], []
    for action in range(n_actions):
        # The same noise for every action keeps it out of their differences.
        after, reward, _ = env.step(states, np.full(len(states), action), np.random.default_rng(1))
        rewards.append(average @ reward)
        moves.append(average @ _interpolation(after, axes))
    q = np.zeros((len(grid), n_actions))
    for _ in range(round(7 / (1 - gamma))):
        value = q.max(1)
        q = np.column_stack([reward + gamma * (move @ value) for reward, move in zip(rewards, moves, strict=True)])
    return lambda s: np.eye(n_actions)[(_interpolation(s, axes) @ q).argmax(1)]


def _interpolation(states: np.ndarray, axes: Sequence[np.ndarray]) -> sparse.csr_matrix:
    """The matrix that takes values on the grid to their multilinear interpolation at `states`."""
    shape = np.array([len(axis) for axis in axes])
    position = np.column_stack([np.interp(states[:, j], axis, range(len(axis))) for j, axis in enumerate(axes)])
    low = np.minimum(position.astype(int), shape - 2)
    corners = list(itertools.product((0, 1), repeat=len(axes)))
    weights = np.column_stack([(1 - np.abs(position - low - corner)).prod(1) for corner in corners])
    columns = np.column_stack([np.ravel_multi_index(tuple((low + corner).T), shape) for corner in corners])
    starts = np.arange(len(states) + 1) * len(corners)
    return sparse.csr_matrix((weights.ravel(), columns.ravel(), starts), (len(states), shape.prod()))
