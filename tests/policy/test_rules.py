"""Simple rules, and what a backup costs."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from benchmarks.problems import problem
from ptlearn import DataError, GreedyGQ, PTLearning, Trajectories, VLearning
from ptlearn.policy.rules.occupancy import Steps, Walks
from ptlearn.policy.rules.search import best_tree


def one_step(states, reward_of, n_actions, seed=0):
    rng = np.random.default_rng(seed)
    actions = rng.integers(n_actions, size=len(states))
    rewards = reward_of(states)[np.arange(len(states)), actions] + rng.normal(0, 0.1, len(states))
    paths = np.stack([states, states], 1)
    return Trajectories.from_arrays(paths, actions[:, None], rewards[:, None], [True] * len(states))


def followed(card, frame):
    """Each row's action by the printed lines, as a person would read them."""
    actions = pd.Series(None, frame.index, dtype=object)
    for line in card.splitlines():
        condition, _, action = line.rpartition(": ")
        query = re.sub(r"is (not )?(\w+)", lambda m: f"{'!=' if m[1] else '=='} '{m[2]}'", condition[3:])
        rows = frame.index if condition == "always" else frame.query(query).index
        assert actions[rows].isna().all()
        actions[rows] = action
    return actions.tolist()


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_a_tree_of_two_levels_costs_what_trying_every_one_does(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(0, 3, (40, 3)).astype(float)
    costs = rng.exponential(size=(40, 3)) ** 3
    cuts = [states[:, j] <= threshold for j in range(3) for threshold in (0, 1)]
    least = min(
        sum(costs[rows].sum(0).min() for rows in (top & left, top & ~left, ~top & right, ~top & ~right))
        for top, left, right in itertools.product(cuts, repeat=3)
    )
    found = best_tree(states, costs, depth=2).by_leaf(states, costs).min(1).sum()
    assert least - 1e-9 <= found <= least + 0.0301 * costs.sum(0).min()  # each of three cuts may be pruned for 1%


def test_a_rule_loses_the_least_value_rather_than_agreeing_most_often():
    """Action 1 is a little better for the 80% with s1 = 0, unless s2 = 1. For the rest it is far worse."""
    rng = np.random.default_rng(0)
    states = np.column_stack([rng.random(2000) < 0.2, rng.random(2000) < 0.4]).astype(float)
    data = one_step(states, lambda s: np.column_stack([0 * s[:, 0], 0.3 - 0.5 * s[:, 1] - 9 * s[:, 0]]), 2)
    policy = PTLearning(lambda_=0.01).fit(data)
    assert str(policy.simplify(data, depth=1)) == "if s1 <= 0: 1\nif s1 > 0: 0"
    assert str(policy.simplify(data, depth=0)) == "always: 0"
    whole = policy.simplify(data, depth=3)
    assert len(str(whole).splitlines()) == 3 and whole.details["rule"]["share_kept"] == pytest.approx(1, abs=1e-3)


def test_a_walk_reaches_what_the_log_only_implies():
    """Action 0 adds 1 to the first column, and action 1 to the second. The log never has both high. Then a flag."""
    rng = np.random.default_rng(0)
    sizes = rng.uniform(0, 10, (400, 1)) * np.eye(2)[rng.integers(2, size=400)] + rng.uniform(0, 0.5, (400, 2))
    actions = rng.integers(2, size=400)
    states, after = (np.column_stack([each, rng.random(400) < 0.5]) for each in (sizes, sizes + np.eye(2)[actions]))
    walks = Walks(Steps(states, actions, after, np.zeros(400, dtype=bool)), np.zeros((1, 3)), n_actions=3)

    met, _ = walks.occupancy(lambda states: 1 * (states[:, 0] > states[:, 1] + 0.5))
    assert after[:, :2].min(1).max() < 1.5
    assert (np.abs(met[:, :2] - 5).max(1) < 0.2).sum() == pytest.approx(100 * 0.9**10, abs=5)
    assert set(met[:, 2]) == {0, 1} and set(met[:, 0]) <= {0, *after[:, 0]}
    never_logged, _ = walks.occupancy(lambda states: np.full(len(states), 2))
    assert_array_equal(never_logged, np.zeros((100, 3)))


@pytest.mark.slow
def test_a_rule_does_not_drive_subjects_into_states_that_the_log_lacks():
    """By the logged states alone, a rule that overdoses at low glucose looks nearly as good as the policy."""
    env = problem("insulin")
    data = env.log(60, 40, 4)
    policy = PTLearning(seed=4).fit(data)
    candidates = env.logging_policy, policy, policy.simplify(data)
    care, whole, own = (ptlearn.rollout(each, env, 200).utility for each in candidates)
    assert (own - care) / (whole - care) > 0.85


def test_the_printed_lines_are_the_rule_and_survive_saving(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(900) // 9, "t": np.arange(900) % 9, "bg": rng.normal(150, 40, 900).round()})
    frame = frame.assign(site=rng.choice(["north", "south", "east"], 900), drug=rng.choice(["a", "b", "c"], 900))
    best = np.where(frame.site == "east", "c", np.where(frame.bg > 160, "a", "b"))
    frame["harm"] = 3 * (frame.drug != best) + rng.normal(0, 0.5, 900)
    data = ptlearn.read_table(frame, "id", "t", ["bg", "site"], "drug", "harm", minimise=True)
    PTLearning().fit(data).simplify(data).save(tmp_path / "rule")
    rule = ptlearn.load(tmp_path / "rule")
    assert "if site is east: c" in str(rule) and len(str(rule).splitlines()) == 3
    assert followed(str(rule), frame) == rule.recommend(frame).tolist()
    assert (rule.recommend(frame) == best).mean() > 0.97
    assert_array_equal(rule.probabilities(frame).max(1), 1)
    assert "c" not in rule.recommend(frame, available={"a": True, "b": True, "c": False})
    assert ptlearn.evaluate(rule, data, against="logged").upper < 0


@pytest.mark.parametrize("learner", [PTLearning(), VLearning(), GreedyGQ()], ids=lambda each: type(each).__name__)
def test_any_learners_policy_can_be_simplified(learner, toy_data):
    rule = learner.fit(toy_data).simplify(toy_data, depth=2)
    assert ptlearn.rollout(rule, ptlearn.envs.Toy(), 100).utility > 0.5
    assert followed(str(rule), pd.DataFrame(toy_data.states, columns=["s1", "s2"])) == [
        str(each) for each in rule.recommend(toy_data.states)
    ]


@pytest.mark.slow
def test_a_rule_keeps_a_memory_only_if_it_asks_about_it():
    env = problem("hidden_insulin")
    data = env.log(60, 30)
    policy = PTLearning(memory=True).fit(data)
    assert policy.simplify(data, depth=0).first_past(1).shape == (1, 0)
    rule = policy.simplify(data)
    assert "treatment averaged over" in str(rule) and ptlearn.rollout(rule, env, 100).utility > -1.5


def test_what_cannot_be_simplified_is_refused(glucose_policy, glucose_data, toy_data):
    for data, depth, cause in ((toy_data, 3, "data like the policy's own"), (glucose_data, 7, "at most 6")):
        with pytest.raises(DataError, match=cause):
            glucose_policy.simplify(data, depth)


def test_advice_gives_each_backups_loss_and_marks_the_near_best(cli):
    states = np.random.default_rng(0).normal(size=(3000, 1))
    data = one_step(states, lambda s: np.array([5, 4.8, 2]) + s, 3)
    PTLearning(lambda_=0.5).fit(data).save("policy")
    pd.DataFrame({"s1": [0, 1], "barred": ["", "0"]}).to_csv("today.csv", index=False)
    cli("recommend", "policy=policy", "states=today.csv", "unavailable_column=barred")
    advice = pd.read_csv("advice.csv")
    assert_allclose(advice[["loss_of_backup_1", "loss_of_backup_2"]], [[0.2, 3], [2.8, np.nan]], atol=0.03)
    assert advice[["near_best_backup_1", "near_best_backup_2"]].to_numpy().tolist() == [[True, False], [False, False]]


@pytest.mark.slow
def test_the_report_shows_the_rule_and_names_glucose12s_treatments(glucose_policy, glucose_data, tmp_path):
    rule = glucose_policy.simplify(glucose_data)
    gain = ptlearn.Assessment(*[ptlearn.Estimate(5, 4, 6)] * 3, [])
    ptlearn.write_report(tmp_path / "report.html", glucose_policy, glucose_data, assessment=gain)
    page = (tmp_path / "report.html").read_text()
    assert f"about {rule.details['rule']['share_kept']:.0%}</b> of the policy's gain" in page
    rule.details["rule"]["share_kept"] = 0.997
    ptlearn.write_report(tmp_path / "nearly.html", rule, glucose_data, assessment=gain)
    assert "<b>nearly all</b> of the policy's gain" in (tmp_path / "nearly.html").read_text()
    assert "10 (insulin + moderate activity + dietary intake)" in page and "7 (insulin)" in page
    assert glucose_data.action_labels == list(range(1, 13))
