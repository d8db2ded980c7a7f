"""Known probabilities, and a user's own classifier."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression

import ptlearn
from ptlearn import DataError, PTLearning
from ptlearn.envs import Dosing
from ptlearn.nuisance.soft_labels import with_known


@pytest.fixture(scope="module")
def data():
    return Dosing().log(20, 20)


def test_the_others_share_what_the_known_probability_leaves():
    estimated = torch.tensor([[0.5, 0.3, 0.2], [1.0, 0.0, 0.0]], dtype=torch.float64)
    labels = with_known(estimated, torch.tensor([0, 0]), estimated.new_tensor([0.8, 1.0]))
    assert_allclose(labels, [[0.8, 0.12, 0.08], [1, 0, 0]])


@pytest.mark.parametrize("classifier", [LogisticRegression(), DummyClassifier()])
def test_a_users_classifier_is_the_behaviour_policy_and_needs_no_code_to_load(data, classifier, tmp_path):
    policy = PTLearning(behaviour=classifier).fit(data)
    assert not hasattr(classifier, "classes_")
    policy.save(tmp_path / "p")
    loaded = ptlearn.load(tmp_path / "p")
    assert_array_equal(loaded.probabilities(data.states), policy.probabilities(data.states))
    scaled = (data.states - data.states.mean(0)) / data.states.std(0)
    own = type(classifier)().fit(scaled, data.actions)
    mu = loaded.actor.appraise(torch.tensor(data.states)).mu.detach().numpy()[:, own.classes_]
    assert np.abs(mu - own.predict_proba(scaled)).sum(1).mean() < 0.1


class Votes(DummyClassifier):
    def predict_proba(self, x):
        return 2 * super().predict_proba(x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"behaviour": "forest"}, "must be a classifier with fit and predict_proba"),
        ({"behaviour": LogisticRegression}, "Pass an instance"),
        ({"behaviour": LogisticRegression(), "fallback": False}, "needs fallback=True"),
        ({"behaviour": Votes()}, "Votes.predict_proba must return probabilities"),
    ],
)
def test_a_wrong_classifier_is_named(data, options, message):
    with pytest.raises(DataError, match=message):
        PTLearning(**options).fit(data)


def test_a_classifier_is_refused_for_continuous_doses():
    with pytest.raises(DataError, match="cannot model continuous doses"):
        PTLearning(behaviour=LogisticRegression()).fit(Dosing().log_doses(20, 20))
