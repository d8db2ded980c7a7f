"""When the default follows the logged care, when it leaves it, and what the user is told."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from benchmarks.outside import SepsisPhysician
from benchmarks.rough import Guideline, OldGuideline
from ptlearn import PTLearning, Trajectories
from ptlearn.learners.solvers import Adam, newton
from ptlearn.policy.adviser import score

NEW = np.random.default_rng(9).normal(size=(500, 8))


def share_right(policy):
    return np.mean(policy.recommend(NEW) == Guideline().right(NEW))


@pytest.fixture(scope="module")
def good_care():
    return Guideline().log(40, 30, seed=0)


@pytest.fixture(scope="module")
def follower(good_care):
    return PTLearning().fit(good_care)


@pytest.fixture(scope="module")
def improver():
    return PTLearning().fit(OldGuideline().log(100, 30, seed=0))


def test_good_care_is_matched_with_a_warning(follower):
    assert share_right(follower) > 0.95
    told = follower.details["gave_way"]
    assert told["share"] > 0.05 and f"In {told['share']:.0%} of states" in dict(follower.warnings)[told["reason"]]


def test_without_the_fallback_the_fit_is_bare(good_care, follower):
    bare = PTLearning(fallback=False).fit(good_care)
    assert share_right(bare) < share_right(follower) - 0.05
    assert "gave_way" not in bare.details and not score(bare, NEW).gave_way().any()
    assert not {"too_little_evidence", "departures_did_worse"} & set(dict(bare.warnings))


def test_bad_care_is_left_when_the_log_shows_better(improver):
    assert np.mean(OldGuideline().logging_policy(NEW).argmax(1) == Guideline().right(NEW)) < 0.65
    assert share_right(improver) > 0.85
    assert improver.details["gave_way"]["check"]["z"] > 3
    assert not {"too_little_evidence", "departures_did_worse"} & set(dict(improver.warnings))


def test_departures_that_did_worse_are_refused():
    """A straight line cannot follow this rule, so the fit departs from it where it should not."""
    rng = np.random.default_rng(0)
    states = rng.uniform(-1, 1, (60, 21, 1))
    right = np.abs(states[:, :-1, 0]) > 0.5
    actions = right ^ (rng.random((60, 20)) < 0.2)
    data = Trajectories.from_arrays(states, 1 * actions, (actions == right) + rng.normal(0, 0.3, (60, 20)))
    policy = PTLearning(q="linear").fit(data)
    assert "did worse than the usual action" in dict(policy.warnings)["departures_did_worse"]
    assert policy.recommend([[-0.8], [-0.2], [0.2], [0.8]]).tolist() == [1, 0, 0, 1]


def test_advice_says_for_each_row_why_the_fit_gave_way(follower, cli, tmp_path):
    follower.save(tmp_path / "p.safetensors")
    pd.DataFrame(NEW, columns=Guideline.state_names).to_csv(tmp_path / "today.csv", index=False)
    printed = cli("recommend", "policy=p.safetensors", "states=today.csv")
    advice = pd.read_csv(tmp_path / "advice.csv", keep_default_na=False)
    gave_way = advice["gave_way"] != ""
    assert set(advice["gave_way"]) == {"", follower.details["gave_way"]["reason"]}
    assert f"For {gave_way.sum()} of them the fit gave way" in printed
    overruled = advice["first_choice"] != follower.actor.action_values(torch.tensor(NEW)).argmax(1).numpy()
    assert overruled[gave_way].all() and gave_way[overruled].mean() > 0.7


@pytest.fixture(scope="module")
def crossed():
    """The care and the rewards both follow two thresholds with no slope."""
    rng = np.random.default_rng(0)
    states = rng.normal(size=(30, 21, 3))
    usual = (states[:, :-1, 0] > 0.4) ^ (states[:, :-1, 1] > -0.3)
    actions = usual ^ (rng.random((30, 20)) < 0.2)
    data = Trajectories.from_arrays(states, 1 * actions, (actions != usual) + rng.normal(0, 0.3, (30, 20)))
    snapshots = []
    return data, PTLearning().fit(data, [lambda progress: snapshots.append(progress.snapshot())]), snapshots


@pytest.mark.filterwarnings("error")
def test_a_checked_fit_resumes_exactly_and_touches_nothing_global(crossed):
    data, policy, snapshots = crossed
    before = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    with torch.device("meta"):
        resumed = PTLearning().fit(data, resume=snapshots[4])
    assert (torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), np.random.get_state()[2]) == before
    assert_array_equal(resumed.value(data.states), policy.value(data.states))
    assert resumed.details["gave_way"] == policy.details["gave_way"]


def test_a_policy_with_a_forest_and_tables_reloads_unchanged(crossed, tmp_path):
    _, policy, _ = crossed
    assert len(policy.actor.behaviour.forest.roots) and len(policy.actor.q.own.cells)
    policy.save(tmp_path / "p")
    loaded = ptlearn.load(tmp_path / "p")
    assert_array_equal(loaded.probabilities(NEW[:, :3]), policy.probabilities(NEW[:, :3]))
    assert_array_equal(loaded.value(NEW[:, :3]), policy.value(NEW[:, :3]))
    assert (loaded.warnings, loaded.details) == (policy.warnings, policy.details)


def twice_lucky(far):
    """Action 3 is logged twice, with a large reward, at states this far out."""
    rng = np.random.default_rng(0)
    states, actions, rewards = rng.normal(size=(20, 16, 2)), rng.integers(0, 3, (20, 15)), rng.normal(size=(20, 15))
    states[:2, 5, 0], actions[:2, 5], rewards[:2, 5] = far, 3, 30
    return Trajectories.from_arrays(states, actions, rewards)


@pytest.mark.parametrize("learner", [PTLearning(), PTLearning(q="mlp", solver=Adam(max_steps=2, prior=0))])
def test_an_action_logged_twice_is_neither_first_choice_nor_backup(learner):
    data = twice_lucky(far=0.0)
    ranking = score(learner.fit(data), data.states).ranking(backups=3)
    assert_array_equal(np.sort(ranking), [[-1, 0, 1, 2]] * len(data))
    assert 3 in replace(learner, fallback=False).fit(data).recommend(data.states)


def test_an_action_logged_twice_is_advised_where_it_is_the_usual_one():
    ranking = score(PTLearning().fit(twice_lucky(far=9.0)), [[9.0, 0.0], [0.0, 0.0]]).ranking(backups=3)
    assert ranking[0, 0] == 3 and 3 not in ranking[1]


def test_candidates_lose_nothing_at_a_large_lambda(glucose_data, monkeypatch):
    monkeypatch.setattr("ptlearn.learners.solvers.candidates._CHEAP_PAIRS", 0)
    learner = PTLearning(lambda_=30.0)
    narrow = learner.fit(glucose_data).probabilities(glucose_data.states)
    assert (narrow > 0).sum(1).mean() > 5
    monkeypatch.setattr(newton, "candidates", lambda _, q, batch, *__: torch.ones(batch.size, q.n_actions, dtype=bool))
    assert_allclose(narrow, learner.fit(glucose_data).probabilities(glucose_data.states), atol=1e-6)


def test_a_hundred_stays_improve_on_the_sepsis_physician(real_data, monkeypatch):
    monkeypatch.setenv("PTLEARN_TEST_DATA", str(real_data))
    env = SepsisPhysician()
    assert env.exact_return(PTLearning(gamma=0.99).fit(env.log(100, 20, seed=0)).probabilities) >= 0.35
