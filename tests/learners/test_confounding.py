"""A treatment that seems to work the wrong way."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptlearn
from ptlearn import PTLearning, Trajectories
from ptlearn.checks.confounding import confounding_warnings
from ptlearn.glucose.insulin import boluses_every
from ptlearn.policy.adviser import score
from ptlearn.policy.target import answers


def glucose_log(care, lowering=20.0, seed=0):
    """Insulin acts from the second hour on. A meal raises glucose for two hours, so a rise foretells another."""
    rng = np.random.default_rng(seed)
    days, hours = 60, 24
    glucose = np.full((days, hours + 1), 150.0)
    doses, meals = np.zeros((2, days, hours + 2))
    for t in range(hours):
        meals[:, t] = rng.random(days) < 0.2
        chances = {"random": 0.2, "at meals": 0.1 + 0.6 * meals[:, t], "after a rise": 0.1 + 0.6 * meals[:, t - 1]}
        doses[:, t] = rng.random(days) < chances[care]
        change = 55 * meals[:, t] + 25 * meals[:, t - 1] - lowering * (doses[:, t - 1] + doses[:, t - 2])
        glucose[:, t + 1] = 40 + 0.7 * glucose[:, t] + change + rng.normal(0, 2, days)
    rewards = -np.square(glucose[:, 1:] - 120) / 1000
    options = {"state_names": ["glucose"], "known_effect": {"glucose": "lowers"}}
    data = Trajectories.from_arrays(glucose, doses[:, :hours].astype(int), rewards, **options)
    return replace(data, treatment=boluses_every(60))


@pytest.mark.parametrize(
    ("care", "lowering", "flagged"),
    [("random", 20, False), ("after a rise", 20, False), ("at meals", 20, True), ("random", 0, True)],
)
def test_insulin_is_judged_over_its_hours_and_given_the_past(care, lowering, flagged):
    for seed in range(5):
        found = confounding_warnings(glucose_log(care, lowering, seed) if lowering else without_effect(seed))
        assert bool(found) == flagged
        assert all("sensitivity=" in each.message for each in found)


def without_effect(seed):
    """Twenty units at a time, given at random, that do nothing."""
    data = glucose_log("random", 0, seed)
    return replace(data, amounts=20.0 * data.actions)


def test_a_confounded_log_gives_a_copy_of_its_care(tmp_path):
    data = glucose_log("at meals")
    PTLearning().fit(data).save(tmp_path / "policy")
    policy = ptlearn.load(tmp_path / "policy")
    assert_allclose(policy.probabilities([[120.0], [220.0]])[:, 1], data.actions.mean(), atol=0.06)
    assert "stays with the logged care" in dict(policy.warnings)["confounding"]
    assert policy.details["gave_way"]["reason"] == "confounding" and score(policy, data.states).gave_way().all()
    bare = PTLearning(fallback=False).fit(data)
    assert bare.probabilities([[220.0]])[0, 1] < 0.05 and "stays with" not in dict(bare.warnings)["confounding"]


def test_a_sound_log_is_learned_from_only_with_the_past_that_makes_it_sound():
    data = glucose_log("after a rise")
    forgetful, mindful = (PTLearning(memory=memory).fit(data) for memory in (False, True))
    assert "stays with the logged care" in dict(forgetful.warnings)["not_markov"]
    dosed = answers(mindful, data).now[:, 1]
    assert dosed[data.states[:, 0] > 200].mean() > 0.9 > 0.2 > dosed[data.states[:, 0] < 110].mean()


@pytest.mark.parametrize(("person", "doses"), [(2301, 6), (2306, 2), (2307, 14), (2309, 2)])
def test_real_people_are_still_dosed_when_high(real_data, person, doses):
    paths = [real_data / f"t1d_uom/UoM{kind}{person}.csv" for kind in ("Glucose", "Bolus", "Nutrition")]
    data = ptlearn.read_cgm(*paths, doses=doses)
    policy = PTLearning().fit(data)
    high = data.states[:, 0] > 200
    assert 1 - policy.probabilities(data.states[high])[:, 0].mean() > 0.7 * (data.actions[high] > 0).mean()
    assert "sensitivity=" in dict(policy.warnings)["confounding"]
