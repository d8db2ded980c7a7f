"""The model of the log, against problems whose values are known."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from ptlearn import PTLearning, Trajectories
from ptlearn.data.batch import Batch
from ptlearn.regression.extra_trees import Donors
from ptlearn.regression.stacked import Inputs, StackedRegression
from ptlearn.selection import second_model
from ptlearn.selection.record import Record


def delayed(subjects=100, steps=30):
    """Treating costs 1 now and raises x by 1. x pays 0.5 a step and keeps 0.7 of itself. The care seldom treats."""
    rng = np.random.default_rng(0)
    actions, x = 1 * (rng.random((subjects, steps)) < 0.15), [rng.uniform(-1, 4, subjects)]
    for treated in actions.T:
        x.append(0.7 * x[-1] + treated + rng.normal(0, 0.5, subjects))
    x = np.stack(x, 1)
    return Trajectories.from_arrays(x, actions, 0.5 * x[:, 1:] - actions + rng.normal(0, 0.1, actions.shape))


def test_simulated_gains_are_the_true_ones():
    """Treating always adds 0.85 doses a step. One step ahead that loses; the sums start within the first 20 steps."""
    data = delayed()
    policy = PTLearning(lambda_=0.01).fit(data)
    gains = {each["name"]: each["gain"] for each in policy.details["selection"]["candidates"]}
    by_step = 0.85 * (0.5 * (1 - 0.7 ** np.arange(1, 100)) / 0.3 - 1)
    truth = np.mean([by_step[start : start + 60] @ 0.9 ** np.arange(60) for start in range(20)])
    assert by_step[0] < 0 and gains["fit"] == pytest.approx(truth, rel=0.25)
    assert policy.probabilities(data.states)[:, 1].mean() > 0.99


def test_the_behaviour_policys_value_has_the_true_slope():
    data = delayed()
    nothing = np.zeros((len(data), 0))
    record = Record(Batch.of(data, 0.9, torch.device("cpu")), 2, (nothing, nothing))
    low, high = record.value((np.array([[0.0], [2.0]]) - record.shift) / record.scale)
    assert (high - low) / 2 == pytest.approx(0.5 * 0.7 / (1 - 0.9 * 0.7), rel=0.1)


def test_leave_one_out_errors_are_those_of_refitting():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 4))
    y = x[:, 0] + rng.normal(size=60)
    left_out = [y[k] - Ridge(10).fit(np.delete(x, k, 0), np.delete(y, k)).predict(x[[k]])[0] for k in range(60)]
    found, in_sample = second_model._ridge_errors(x, y)[1], np.square(y - Ridge(10).fit(x, y).predict(x)).sum()
    assert found == pytest.approx(np.square(left_out).sum(), rel=1e-3) != in_sample


def test_trees_count_only_where_the_ridge_misses_something():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 2000, 2))
    inputs = Inputs([x], x)
    for truth, most_error in ((x[:, 0], 0.06), (np.abs(x[:, 0]), 0.2)):
        assert (StackedRegression(inputs, truth + 0.5 * noise[:, 0])(inputs) - truth).std() < most_error


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 60), st.integers(0, 9))
def test_donors_are_rows_that_the_tree_saw_and_rise_with_the_draw(rows, tree):
    x = np.random.default_rng(rows).normal(size=(rows, 2))
    donors = Donors(x, x, pairs=2, least_leaf=3, luck=x[:, 1])
    low, high = (donors.draw(x, tree, np.full(rows, draw)) for draw in (0.0, 0.999))
    assert donors.seen[tree % 4][[*low, *high]].all() and (x[low, 1] <= x[high, 1]).all()
