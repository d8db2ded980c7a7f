"""The choice among candidates, on logs where the right one is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ptlearn
from benchmarks.drawn import FurtherColumn, Meals
from benchmarks.hidden import Hidden
from benchmarks.problems import problem
from benchmarks.rough import Guideline
from benchmarks.wide import Digits
from ptlearn import PTLearning, rollout
from ptlearn.envs import Glucose12
from ptlearn.history.memory.recall import Memory
from ptlearn.learners.origin import Origin
from ptlearn.learners.solvers import newton
from ptlearn.selection import choice
from ptlearn.selection.candidates import Candidate
from ptlearn.selection.scoring import Score, Scorer


def scores_of(policy):
    return {each["name"]: each["score"] for each in policy.details["selection"]["candidates"]}


def best_of(means, noise=1.0):
    """The pull that is chosen, given each pull's mean score. The copy of the care scores 0."""
    rng = np.random.default_rng(0)
    draws = rng.normal(0, noise, (len(means) + 1, 200))
    draws -= draws.mean(1, keepdims=True)
    pairs = zip({None: 0, **means}.items(), draws, strict=True)
    scores = {Candidate(None, pull): Score(mean + luck, 0 * luck) for (pull, mean), luck in pairs}
    return choice._best(scores, Candidate(None, 10)).pull


@pytest.mark.parametrize(
    ("means", "chosen"),
    [
        ({0: 5, 1: 3, 10: 1}, 0),
        ({0: 4.95, 1: 5, 10: 1}, 0),
        ({0: -40, 1: 5, 10: 1}, 1),
        ({0: 1.1, 1: 1.15, 10: 1}, 10),
        ({0: -9, 1: -2, 10: -3}, None),
        ({0: -9, 1: -2, 10: -0.05}, 10),
        ({0: -9, 1: -0.05, 10: -3}, 1),
    ],
)
def test_the_usual_action_is_left_only_for_a_clear_gain(means, chosen):
    assert best_of(means) == chosen


def test_cautious_noisy_care_is_left_though_its_usual_action_is_worse_than_itself():
    policy = PTLearning().fit(Meals().sample(0, 15, 24))
    scores = scores_of(policy)
    assert scores["fit, pull 10"] < scores["copy of the care"] == 0 < scores[policy.details["selection"]["chosen"]]
    assert rollout(policy, Meals(), 200).utility > -1.5


@pytest.mark.slow
def test_a_fit_that_runs_away_is_not_chosen(monkeypatch):
    """Q is made to want the largest dose everywhere, which ends in lows that the log never saw."""
    finish = newton._NewtonRun.finish

    def astray(run):
        finish(run)
        forward = run.q.with_uncertainty
        run.q.with_uncertainty = lambda states: (
            forward(states)[0] + 50 * states.new_tensor(range(10)),
            forward(states)[1],
        )

    monkeypatch.setattr(newton._NewtonRun, "finish", astray)
    policy = PTLearning().fit(Meals().sample(0, 30, 30))
    assert scores_of(policy)["fit"] < 0
    assert rollout(policy.bare(), Meals(), 200).utility < -20 < -6 < rollout(policy, Meals(), 200).utility


@pytest.mark.slow
def test_the_last_resort_is_a_copy_that_says_so_and_reloads(monkeypatch, tmp_path):
    monkeypatch.setattr(Scorer, "_charge_for_rarity", lambda _, rarities: 1e6 * (np.arange(len(rarities)) > 0)[:, None])
    data = Meals().sample(0, 30, 30)
    for learner in (PTLearning(), ptlearn.FittedQ(trees=2, iterations=2, fallback=True)):
        policy = learner.fit(data)
        assert policy.details["selection"]["chosen"] == "copy of the care"
        assert any("meant to be drawn from" in each.message for each in policy.warnings)
        assert np.abs(policy.probabilities(data.states) - Meals().logging_policy(data.states)).sum(1).mean() < 0.3
        policy.save(tmp_path / "p")
        assert_array_equal(ptlearn.load(tmp_path / "p").probabilities(data.states), policy.probabilities(data.states))


def test_a_randomised_log_has_one_candidate(toy_data):
    selection = PTLearning().fit(toy_data).details["selection"]
    assert (selection["chosen"], selection["candidates"]) == ("fit", [])


def test_a_baseline_is_held_near_good_care_only_on_request():
    data, new = Guideline().log(30, 20, seed=0), np.random.default_rng(9).normal(size=(500, 8))
    plain, held = (ptlearn.GreedyGQ(basis="linear", fallback=each).fit(data) for each in (False, True))
    assert "selection" not in plain.details
    right = [np.mean(each.recommend(new) == Guideline().right(new)) for each in (plain, held)]
    assert right[0] < 0.85 < 0.93 < right[1]


@pytest.mark.slow
def test_the_scoring_sees_a_past_that_the_policy_may_not(monkeypatch):
    env = problem("hidden_insulin")
    data = env.log(100, 40, seed=0)
    seeing = PTLearning().fit(data)
    assert "not_markov" in dict(seeing.warnings) and not len(seeing.memory)
    assert rollout(seeing, env, 300).utility > -4.5  # the care gets -5.7
    monkeypatch.setattr("ptlearn.learners.training_set.choose_memory", lambda *_, **__: Memory())
    assert scores_of(PTLearning().fit(data))["fit"] > scores_of(seeing)["fit"]


@pytest.mark.slow
def test_memory_does_not_lead_the_doses_astray():
    env = Hidden(Meals(), [0, 2])
    assert min(rollout(PTLearning(memory=True).fit(env.log(60, 40, seed)), env, 200).utility for seed in (1, 2)) > -1.5


@pytest.mark.slow
def test_good_care_gains_from_a_further_column():
    env = FurtherColumn()
    states = env.reset(5000, np.random.default_rng(0))
    usual = np.eye(3)[env.logging_policy(states).argmax(1)]
    own, best = (
        np.sum((each - usual) * env.effects(states))
        for each in (PTLearning().fit(env.sample(0)).probabilities(states), env.optimum(states))
    )
    assert own > 0.7 * best


@pytest.mark.slow
@pytest.mark.parametrize("q", ["blocks", "linear"])
def test_many_columns_that_each_matter_a_little_are_all_used(q, tmp_path):
    env = Digits()
    PTLearning(q=q).fit(env.log()).save(tmp_path / "p")
    policy = ptlearn.load(tmp_path / "p")
    assert policy.details["selection"]["chosen"] == {"blocks": "ridge fit", "linear": "fit"}[q]
    assert np.mean(policy.recommend(env.images[env.logged :]) == env.digits[env.logged :]) > 0.88


@pytest.mark.slow
def test_a_newton_step_that_blows_up_is_taken_back(monkeypatch):
    monkeypatch.setattr(PTLearning, "_origin", lambda *_: Origin())  # this log blows up only if it is not centred

    def highest_loss():
        losses = []
        learner = PTLearning(lambda_=0.1, seed=2)
        policy = learner.fit(
            Glucose12().log(100, 36, seed=2), [lambda progress: losses.append(progress.scalars["loss"])]
        )
        return max(losses), policy

    loss, policy = highest_loss()
    assert loss < 30 and rollout(policy, Glucose12(), 200).utility > 5.2
    monkeypatch.setattr(newton, "_BLOWN_UP", np.inf)
    assert highest_loss()[0] > 100


def test_known_probabilities_sharpen_the_behaviour_model():
    data = Meals().log(15, 24, seed=0)

    def error(log):
        actor = PTLearning().fit(log).actor
        mu = actor.appraise(actor.level.new_tensor(data.states)).mu.detach().numpy()
        return np.abs(mu - Meals().logging_policy(data.states)).sum(1).mean()

    assert error(data) < 0.9 * error(replace(data, propensities=None))


@pytest.mark.slow
def test_the_report_and_tensorboard_show_the_candidates(cli, tmp_path):
    printed = cli("train", "env=dosing", "env.subjects=20", "env.steps=20", "rollouts=20", "hydra.run.dir=run")
    selection = ptlearn.load(tmp_path / "run" / "policy.safetensors").details["selection"]
    assert f"candidates: {selection['chosen']}. {selection['reason']}" in printed
    assert f"<b>{selection['chosen']}</b>" in (tmp_path / "run" / "report.html").read_text()
    (events,) = (tmp_path / "run").glob("events.*")
    assert all(f"selection/{each['name']}".encode() in events.read_bytes() for each in selection["candidates"])
    assert b"report/selection/candidates" in events.read_bytes()
