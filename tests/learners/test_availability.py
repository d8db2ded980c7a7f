"""Availability, treatments that belong to one stage, and outcomes that are better when lower."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ptlearn
from ptlearn import GreedyGQ, PTLearning, Trajectories, VLearning
from ptlearn.evaluation.estimate import evaluate_logged_care
from ptlearn.history.choices import choice_columns
from ptlearn.learners.solvers import SGD, Adam
from ptlearn.policy.adviser import score
from ptlearn.policy.guards.base import Situation
from ptlearn.policy.guards.support import Support

LEARNERS = {
    "default": PTLearning(),
    "adam": PTLearning(q="mlp", solver=Adam(max_steps=6)),
    "sigmoid": PTLearning(q="linear", psi="sigmoid"),
    "greedy-gq": GreedyGQ(basis="linear"),
    "v-learning": VLearning(basis="linear"),
}
every_learner = pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)


def support_of(states, actions, n_actions):
    log = SimpleNamespace(users_states=states, batch=SimpleNamespace(actions=actions))
    return Support(states.shape[1], n_actions).fit(log, 1.0).mask(Situation(states, 1.0, None))


def with_masks(data, masks):
    """`masks` is (subjects, steps + 1, actions)."""
    flat = (-1, masks.shape[2])
    return replace(data, available=masks[:, :-1].reshape(flat), next_available=masks[:, 1:].reshape(flat))


@pytest.fixture(scope="module")
def prompts():
    """A prompt adds 0.5 x. Nobody is prompted while active, and being active adds 2."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 31))
    free = rng.random(x.shape) < 0.6
    actions = (free & (rng.random(x.shape) < 0.5))[:, :-1].astype(int)
    rewards = 0.5 * x[:, :-1] * actions + 2 * ~free[:, :-1] + rng.normal(0, 0.3, actions.shape)
    data = Trajectories.from_arrays(x, actions, rewards, state_names=["x"])
    return with_masks(data, np.stack([np.ones_like(free), free], 2))


@pytest.mark.slow
@every_learner
def test_prompts_where_it_helps_though_unavailable_moments_score_higher(learner, prompts):
    assert learner.fit(prompts).recommend([[-1.5], [1.5]]).tolist() == [0, 1]


def test_the_gain_counts_only_the_moments_with_a_choice(prompts):
    # Over ten discounted steps, 60% have a choice, and the best prompt adds 0.5 E[x+] = 0.2.
    gain = ptlearn.assess(PTLearning(), prompts).gain
    assert 0 < gain.lower < 10 * 0.6 * 0.2 < gain.upper


def test_a_function_is_held_to_the_available_actions(prompts):
    always = ptlearn.evaluate(lambda states: np.tile([0.0, 1.0], (len(states), 1)), prompts)
    assert always.lower < 10 * 0.4 * 2 < always.upper


@pytest.mark.parametrize("name", ["default", "adam", "greedy-gq"])
def test_targets_do_not_count_on_an_action_that_will_be_barred(name):
    # Action 1 pays 1 and is open half the time, so a state with it open is worth 1 + 0.5 gamma / (1 - gamma).
    rng = np.random.default_rng(1)
    free = rng.random((50, 41)) < 0.5
    actions = (free & (rng.random(free.shape) < 0.5))[:, :-1].astype(int)
    data = Trajectories.from_arrays(rng.normal(size=free.shape), actions, 1.0 * actions)
    policy = LEARNERS[name].fit(with_masks(data, np.stack([np.ones_like(free), free], 2)))
    assert policy.value([[0.0]]) == pytest.approx(5.5, abs=0.7)


def test_algorithm_1_takes_masks(prompts):
    policy = PTLearning(q="linear", psi="sigmoid", solver=SGD(starts=3, max_updates=50)).fit(prompts)
    assert abs(policy.value([[0.0]])) < 100


def test_a_policy_with_availability_reloads_and_shows_its_own_columns_only(prompts, tmp_path):
    policy = PTLearning(lambda_=torch.nn.Sequential(torch.nn.Linear(1, 1), torch.nn.Softplus())).fit(prompts)
    policy.save(tmp_path / "policy.safetensors")
    loaded = ptlearn.load(tmp_path / "policy.safetensors", lambda_=policy.lambda_)
    assert loaded.state_names == ["x"]
    assert_allclose(loaded.probabilities(prompts.states, prompts.available), policy(prompts.states, prompts.available))
    assert loaded.outside([[0.0], [50.0]]).tolist() == [False, True]


def test_the_report_leaves_out_decisions_with_no_choice(prompts, tmp_path):
    ptlearn.write_report(tmp_path / "report.html", PTLearning().fit(prompts), prompts)
    forced = (prompts.available.sum(1) == 1).sum()
    assert f"The {forced} decisions with no choice" in (tmp_path / "report.html").read_text()


@pytest.fixture(scope="module")
def stages():
    rng = np.random.default_rng(0)
    states = np.stack([np.tile([1, 2, 2], (80, 1)), rng.normal(size=(80, 3))], 2)
    actions = np.column_stack([rng.choice(["drug", "talk"], 80), rng.choice(["add", "switch"], 80)])
    rewards = np.column_stack([np.zeros(80), states[:, 1, 1] * (actions[:, 1] == "add") + rng.normal(size=80)])
    return Trajectories.from_arrays(states, actions, rewards, np.ones(80), state_names=["stage", "x"])


@every_learner
def test_backups_hold_only_treatments_given_at_that_stage(learner, stages, tmp_path):
    learner.fit(stages).save(tmp_path / "policy.safetensors")
    policy = ptlearn.load(tmp_path / "policy.safetensors")
    ranks = score(policy, pd.DataFrame({"stage": [1, 2], "x": [0.2, 0.5]})).ranking(backups=3)
    named = np.array([*policy.action_labels, "none"])[ranks]
    assert [sorted(row) for row in named] == [["drug", "none", "none", "talk"], ["add", "none", "none", "switch"]]
    assert policy.recommend([1, 0.2], {"add": True, "drug": False, "switch": False, "talk": False}) == ["add"]


def test_availability_that_the_state_tells_adds_no_column(stages):
    first = np.isin(stages.action_labels, ["drug", "talk"])
    assert choice_columns(with_masks(stages, np.tile([first, ~first, ~first], (80, 1, 1)))) == []


def test_support_finds_an_absence_that_takes_two_columns():
    rng = np.random.default_rng(0)
    states = rng.integers(0, 2, (400, 3)).astype(float)
    actions = np.where(states[:, 0] * states[:, 2], 0, rng.integers(0, 2, 400))
    supported = support_of(torch.tensor(states), torch.tensor(actions), 2).numpy()
    assert (supported == np.column_stack([np.ones(400), 1 - states[:, 0] * states[:, 2]])).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 200), st.integers(2, 12))
def test_support_never_bars_what_was_given(seed, rows, n_actions):
    rng = np.random.default_rng(seed)
    states = torch.tensor(rng.integers(0, 3, (rows, 4))).double()
    actions = (states[:, 0].long() * 2 + torch.tensor(rng.integers(0, 2, rows))) % n_actions
    assert support_of(states, actions, n_actions)[torch.arange(rows), actions].all()


def test_support_seldom_makes_a_rule_for_a_small_randomised_log():
    rng = np.random.default_rng(0)
    logs = [
        (torch.tensor(rng.integers(0, 4, (40, 5))).double(), torch.tensor(rng.integers(0, 6, 40))) for _ in range(100)
    ]
    assert sum(not support_of(*log, 6).all() for log in logs) <= 2


@pytest.mark.slow
def test_a_minimised_outcome_is_shown_the_users_way_up(toy_data):
    costs = replace(toy_data, rewards=toy_data.rewards - 5, minimise=True)  # the user's outcome is 5 - reward
    mirror = replace(costs, minimise=False)
    policy, result = PTLearning().fit(costs), ptlearn.assess(PTLearning(), costs)
    assert_allclose(policy.value(costs.states), -PTLearning().fit(mirror).value(costs.states))
    assert result.gain == ptlearn.assess(PTLearning(), mirror).gain
    assert result.logged.value - result.learned.value == pytest.approx(result.gain.value)
    assert "lowering the outcome" in result.verdict
    logged = evaluate_logged_care(costs, 0.9)
    assert ptlearn.evaluate(policy, costs).value < logged.lower < 50 < logged.upper


@pytest.mark.parametrize(("direction", "warned"), [("lowers", False), ("raises", True)])
def test_a_known_effect_speaks_of_the_minimised_outcome(direction, warned):
    rng = np.random.default_rng(0)
    actions = rng.integers(0, 2, (20, 10))
    pain = 5 - actions + rng.normal(0, 0.3, actions.shape)
    data = Trajectories.from_arrays(rng.normal(size=(20, 11)), actions, -pain, known_effect={"reward": direction})
    assert ("confounding" in dict(PTLearning().fit(replace(data, minimise=True)).warnings)) == warned


def test_equal_rewards_get_no_verdict(toy_data):
    result = ptlearn.assess(PTLearning(), replace(toy_data, rewards=0 * toy_data.rewards))
    assert result.verdict.endswith("because every reward is the same.")
    assert "reward_at" in dict(result.warnings)["constant_reward"]
