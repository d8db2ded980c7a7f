"""Limits on doses, which no way of asking, deriving or storing a policy may drop."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ptlearn
from ptlearn import GreedyGQ, PTLearning, VLearning
from ptlearn.policy.guards.dose_groups import dose_groups, rows_in
from tests.stored.kinds import glucose_log

ROOT = Path(__file__).parents[2]
LEARNERS = {
    "default": PTLearning(),
    "no fallback": PTLearning(fallback=False),
    "vlearning": VLearning(basis="linear"),
    "greedy_gq": GreedyGQ(basis="linear"),
}


def relatives(policy, data, folder):
    """The policy, those that can be made from it, and each of them saved and opened."""
    made = [policy, policy.bare(), *([] if policy.actor.clones else [policy.simplify(data)])]
    for k, each in enumerate(made):
        each.save(folder / f"{k}.safetensors")
    return made + [ptlearn.load(folder / f"{k}.safetensors") for k in range(len(made))]


def every_amount(policy, states):
    """(m, ways): the best amount, its range and, for a continuous dose, some draws."""
    epsilon = 1 / len(policy.action_labels)
    draws = [policy.sample(states, seed=k, epsilon=epsilon) for k in range(5 * policy.conventions.continuous)]
    return np.column_stack([policy.dose(states), policy.dose_range(states), *draws])


def about_to_eat(names, glucose):
    state = dict.fromkeys(names, 0.0) | {"glucose": glucose, "trend": -10.0, "coming_meal": 70.0}
    return pd.DataFrame([{name: state[name] for name in names}])


def check_no_insulin_at_lows(policy):
    lows = pd.concat([about_to_eat(policy.state_names, glucose) for glucose in (30, 50, 80)])
    assert not every_amount(policy, lows).any()
    assert_array_equal(policy.probabilities(lows, epsilon=0.02)[:, 0], 1)
    only_insulin = np.arange(len(policy.action_labels)) > 0
    assert not policy.dose(lows, only_insulin).any()


@pytest.mark.parametrize("name", LEARNERS)
def test_no_policy_of_a_replayed_log_gives_insulin_at_a_low(name, tmp_path):
    data = glucose_log()
    policy = LEARNERS[name].fit(data)
    for each in relatives(policy, data, tmp_path):
        check_no_insulin_at_lows(each)
    assert (policy.probabilities(about_to_eat(data.state_names, 81), epsilon=0.02) >= 0.02).all()


@pytest.mark.parametrize("continuous", [False, True])
def test_nor_does_a_copy_of_the_care(continuous, tmp_path):
    data = ptlearn.read_export(ROOT / "examples/libreview.csv", extras=["coming_meal"], continuous=continuous)
    for each in relatives(PTLearning().fit(data), data, tmp_path):
        check_no_insulin_at_lows(each)


def test_a_printed_rule_says_so_first():
    data = glucose_log()
    first, *others = str(PTLearning(q="linear").fit(data).simplify(data)).splitlines()
    assert first == "if glucose <= 80: none"
    assert others and all("glucose > " in line or " < glucose" in line for line in others)


def test_a_stored_policy_gets_the_limit_when_it_is_opened():
    first = ptlearn.load(ROOT / "tests/stored/v1/glucose.safetensors")
    assert first.probabilities([[80, 0, 70], [81, 0, 70]])[:, 1].astype(bool).tolist() == [False, True]
    check_no_insulin_at_lows(ptlearn.load(ROOT / "tests/stored/v2/replayed.policy.safetensors"))


@pytest.mark.parametrize("options", [{"sensitivity": 50}, {"sensitivity": 50, "doses": [1.0]}, {"continuous": True}])
def test_no_dose_is_advised_at_a_low_even_if_every_hour_had_one(options, tmp_path):
    times = pd.date_range("2024-01-01", periods=96, freq="h")
    bolus = np.where(times.hour % 6 == 1, np.arange(96) % 5 + 3, 0)
    glucose = pd.DataFrame({"time": times, "glucose": 150 + 40 * np.sin(np.arange(96))})
    data = ptlearn.read_cgm(glucose, pd.DataFrame({"time": times, "units": bolus + 0.8}), None, **options)
    assert "looks_like_basal" in dict(data.account.warnings)
    for each in relatives(PTLearning(q="linear").fit(data), data, tmp_path):
        check_no_insulin_at_lows(each)
    assert "looks_like_basal" not in dict(glucose_log().account.warnings)


def two_groups(rows=600):
    """The small get 1 to 10, and the large 100 to 1,000. More is better for the first, and less for the second."""
    rng = np.random.default_rng(0)
    large = np.arange(rows) // 2 % 2 == 1
    share = rng.uniform(size=rows)
    frame = {"id": np.arange(rows) // 2, "visit": np.arange(rows) % 2, "x": rng.normal(size=rows).round(2)}
    frame["group"], frame["age"] = np.where(large, "adult", "child"), rng.uniform(2, 17, rows).round(1) + 30 * large
    frame["dose"] = ((1 + 9 * share) * np.where(large, 100, 1)).round(1)
    return pd.DataFrame(frame | {"gain": np.where(large, -share, share) + rng.normal(0, 0.1, rows)}), large


DOSES = [{"continuous": True}, {"bins": 5}]
ROLES = {"subject": "id", "time": "visit", "action": "dose", "reward": "gain"}


@pytest.mark.parametrize("learner", ["default", "greedy_gq"])
@pytest.mark.parametrize("told_by", ["group", "age"])
@pytest.mark.parametrize("options", DOSES)
def test_amounts_stay_within_what_the_group_was_given(options, told_by, learner, tmp_path):
    frame, large = two_groups()
    data = ptlearn.read_table(frame, state=["x", told_by], **ROLES, **options)
    for each in relatives(LEARNERS[learner].fit(data), data, tmp_path):
        amounts = every_amount(each, frame)
        assert amounts[~large].min() >= 1 and amounts[~large].max() <= 10
        assert amounts[large].min() >= 100 and amounts[large].max() <= 1000


@pytest.mark.parametrize("q", ["blocks", "linear"])
@pytest.mark.parametrize("options", DOSES)
def test_or_the_stage(options, q, tmp_path):
    frame, large = two_groups()
    wide = pd.concat([frame[~large].reset_index(), frame[large].reset_index().add_suffix("2")], axis=1)
    data = ptlearn.read_stages(wide, [["x"], ["x2"]], ["dose", "dose2"], ["gain", "gain2"], **options)
    late = data.states[:, data.state_names.index("stage")] == 2
    policy = PTLearning(gamma=1, q=q).fit(data)
    for each in relatives(policy, data, tmp_path):
        amounts = every_amount(each, data.states)
        assert amounts[~late].max() <= 10 and amounts[late].min() >= 100
    printed = [float(line.rpartition(": ")[2]) for line in str(policy.simplify(data, 0)).splitlines()]
    assert len(printed) == 2 and printed[0] <= 10 and printed[1] >= 100


@given(st.integers(0, 10**6), st.integers(20, 400), st.integers(1, 6))
def test_doses_that_ignore_the_state_make_one_group(seed, rows, width):
    rng = np.random.default_rng(seed)
    states = np.hstack([rng.normal(size=(rows, width)), rng.integers(3, size=(rows, width))])
    assert dose_groups(states, rng.lognormal(size=rows), np.arange(rows), None) == [{}]


@given(st.integers(0, 10**6))
def test_groups_part_all_states(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(3, size=(300, 2)).astype(float)
    groups = dose_groups(states, rng.uniform(1, 2, 300) * 10 ** states.sum(1), np.arange(300), stage=0)
    assert len(groups) == 9
    assert_array_equal(sum(rows_in(group, 5 * np.random.default_rng(0).normal(size=(50, 2))) for group in groups), 1)


def test_where_there_is_no_choice_the_amount_is_the_forced_one(tmp_path, cli):
    frame, _ = two_groups()
    frame["ok"] = 1 * (frame["id"] % 7 > 0)
    frame["dose"] = np.random.default_rng(1).uniform(1, 10, len(frame)).round(1) * frame["ok"]
    data = ptlearn.read_table(frame, state=["x"], available="ok", bins=[4, 7], **ROLES)
    policy = PTLearning().fit(data)
    for each in relatives(policy, data, tmp_path):
        assert_array_equal(every_amount(each, frame).any(1), frame["ok"] == 1)
    assert str(policy.simplify(data)).startswith("if ok is 0 (no choice): none\nif ok is 1")
    frame.to_csv("rows.csv")
    cli("recommend", "policy=0.safetensors", "states=rows.csv", "output=advice.csv")
    assert_array_equal(pd.read_csv("advice.csv")["first_choice_amount"] > 0, frame["ok"] == 1)


def test_a_printed_rule_says_when_its_action_is_not_available_and_what_then():
    rng = np.random.default_rng(0)
    frame = two_groups()[0].assign(operable=rng.integers(2, size=600), stocked=rng.integers(2, size=600))
    wanted = rng.choice(["surgery", "drug", "wait"], 600)
    barred = ((wanted == "surgery") & (frame["operable"] == 0)) | ((wanted == "drug") & (frame["stocked"] == 0))
    frame["dose"] = np.where(barred, "wait", wanted)
    frame["gain"] = frame["dose"].map({"surgery": 2, "drug": 1, "wait": 0}) + rng.normal(0, 0.1, 600)
    data = ptlearn.read_table(frame, state=["x"], available={"surgery": "operable", "drug": "stocked"}, **ROLES)
    assert str(PTLearning().fit(data).simplify(data, 0)) == (
        "always: surgery; but if operable is 0 (not available): drug; but if stocked is 0 (not available): wait"
    )
