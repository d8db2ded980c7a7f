"""The model of the logged care, and its forest."""

import numpy as np
import torch
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestClassifier

from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.nuisance.forest import Forest


def rule(states):
    return 2 * ((states[:, 0] > 0.4) ^ (states[:, 2] > -0.3)).long()


def normal(rows, seed):
    return torch.tensor(np.random.default_rng(seed).normal(size=(rows, 4)))


def test_the_forest_predicts_as_scikit_learn_does(monkeypatch):
    grown, fit = [], RandomForestClassifier.fit
    monkeypatch.setattr(RandomForestClassifier, "fit", lambda self, *data: grown.append(self) or fit(self, *data))
    states, new = normal(300, 0), normal(200, 1)
    forest = Forest(4)
    unseen = forest.fit(states, torch.eye(4)[rule(states) + (states[:, 1] > 0) * (rule(states) > 0)])
    assert grown[0].classes_.tolist() == [0, 2, 3]
    assert_allclose(forest(new)[:, [0, 2, 3]], grown[0].predict_proba(new.numpy()), atol=1e-3)
    assert_allclose(unseen[:, [0, 2, 3]], grown[0].oob_decision_function_)
    assert not forest(new)[:, 1].any() and forest(new[:0]).shape == (0, 4)


def test_a_threshold_rule_and_its_slips_are_recovered():
    states, new, rng = normal(1200, 0), normal(500, 1), np.random.default_rng(2)
    actions = torch.where(torch.tensor(rng.random(1200) < 0.1), torch.tensor(rng.integers(0, 3, 1200)), rule(states))
    mu = BlendedBehaviour(4, 3).fit(states, actions)(new).exp()
    assert_allclose(mu.sum(1), 1)
    assert (mu.argmax(1) == rule(new)).double().mean() > 0.95
    assert abs(mu.amax(1).median() - (0.9 + 0.1 / 3)) < 0.04


def test_a_randomised_log_needs_no_forest():
    states, actions = normal(1200, 0), torch.tensor(np.random.default_rng(1).choice(3, 1200, p=[0.5, 0.3, 0.2]))
    care = BlendedBehaviour(4, 3).fit(states, actions)
    assert not len(care.forest.roots)
    assert_allclose(care(states).exp(), [[0.5, 0.3, 0.2]] * 1200, atol=0.04)
