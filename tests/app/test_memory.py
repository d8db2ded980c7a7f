"""A policy with memory, from the fit to the advice."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from benchmarks.problems import problem
from ptlearn import DataError, GreedyGQ, PTLearning, VLearning, rollout
from ptlearn.envs import Simulator
from ptlearn.policy.target import answers

ROLES = {"subject": "id", "time": "week", "state": ["symptoms", "age"], "action": "drug", "reward": "burden"}


def as_frame(data, steps):
    columns = {"id": data.subjects, "week": np.arange(len(data)) % steps, "burden": -data.rewards}
    states = dict(zip(data.state_names, data.states.T, strict=True))
    return pd.DataFrame(columns | states | {"drug": np.array(data.action_labels)[data.actions]})


@pytest.fixture(scope="module")
def frame():
    return as_frame(problem("hidden_responders").log(80, 30), 30)


@pytest.fixture(scope="module")
def data(frame):
    return ptlearn.read_table(frame, **ROLES, minimise=True)


@pytest.fixture(scope="module")
def policy(data):
    return PTLearning(memory=True, lambda_=3.0).fit(data)


@pytest.fixture(scope="module")
def dosing():
    data = problem("hidden_insulin").log(60, 30)
    return data, PTLearning(memory=True, lambda_=3.0).fit(data)


def by_hand(policy, rows, reward="burden", action="drug"):
    """The probabilities at the last of one subject's rows."""
    past = policy.first_past(1)
    for k in range(len(rows) - 1):
        past = policy.remember(past, rows[k : k + 1], rows[action][k : k + 1], rows[reward][k : k + 1])
    return policy.probabilities(rows[-1:], past=past)[0]


def advised(cli, policy, rows, *options):
    policy.save("policy.safetensors")
    rows.to_csv("rows.csv", index=False)
    printed = cli("recommend", "policy=policy.safetensors", "states=rows.csv", *options)
    return pd.read_csv("advice.csv"), printed


@pytest.mark.slow
def test_memory_finds_who_responds_to_what():
    env = problem("hidden_responders")
    data = env.log(100, 30, seed=1)
    forgetful, mindful = (PTLearning(memory=memory).fit(data) for memory in (False, True))
    assert rollout(forgetful, env, 200).utility < -4 and rollout(mindful, env, 200).utility > -3
    assert "memory=true" in dict(forgetful.warnings)["not_markov"]
    assert "not_markov" not in dict(mindful.warnings)


def test_a_complete_state_gives_the_same_policy_and_no_warning(toy_data):
    plain, allowed = (PTLearning(memory=memory).fit(toy_data) for memory in (False, True))
    assert allowed.first_past(3).shape == (3, 0) and not plain.warnings
    assert_array_equal(allowed.probabilities(toy_data.states), plain.probabilities(toy_data.states))


@pytest.mark.parametrize("method", ["probabilities", "recommend", "sample", "value", "outside", "dose"])
def test_every_method_needs_the_past(dosing, method):
    data, policy = dosing
    assert len(getattr(policy, method)(data.states[:3], past=policy.first_past(3))) == 3
    with pytest.raises(DataError, match="first_past"):
        getattr(policy, method)(data.states[:3])
    with pytest.raises(DataError, match="a row for each state"):
        getattr(policy, method)(data.states[:3], past=policy.first_past(2))


def test_remember_names_what_is_wrong(policy, data):
    past, states = policy.first_past(2), data.states[:2]
    with pytest.raises(DataError, match="as labels, and 0 is none"):
        policy.remember(past, states, [0, 1], [1, 1])
    with pytest.raises(DataError, match="rewards must have one entry for each"):
        policy.remember(past, states, ["A", "B"], [1])
    as_tensors = policy.remember(torch.tensor(past), torch.tensor(states), ["a", "B"], torch.ones(2))
    assert_array_equal(as_tensors, policy.remember(past, states, ["A", "B"], [1, 1]))


def test_a_saved_policy_remembers_alike_and_agrees_with_the_evaluator(policy, frame, data, tmp_path):
    policy.save(tmp_path / "policy.safetensors")
    rows = frame[frame.id == 0][:9]
    expected = by_hand(policy, rows)
    assert 0 < expected.max() < 1 and not np.allclose(expected, by_hand(policy, rows[-1:]))
    assert_array_equal(by_hand(ptlearn.load(tmp_path / "policy.safetensors"), rows), expected)
    assert_allclose(answers(policy, data).now[8], expected, atol=1e-9)


def test_advice_is_for_each_subjects_last_row(cli, policy, frame):
    rows = frame[(frame.id < 12) & (frame.week <= frame.id)].copy()
    rows.loc[rows.week == rows.id, ["drug", "burden"]] = None
    advice, printed = advised(cli, policy, rows.sample(frac=1, random_state=0))
    assert "12 subjects, on each one's last row" in printed
    advice = advice.sort_values("id")
    assert advice.week.tolist() == list(range(12))
    assert_allclose(advice.filter(regex="^p_"), [by_hand(policy, own) for _, own in rows.groupby("id")], atol=1e-8)
    with pytest.raises(SystemExit, match=r"no column 'drug'.*action=NAME"):
        advised(cli, policy, rows.rename(columns={"drug": "given"}))
    renamed, _ = advised(cli, policy, rows.rename(columns={"drug": "given"}), "action=given")
    assert_allclose(renamed.p_A, advice.p_A)


def test_advice_keeps_apart_subjects_who_share_a_number(cli, frame):
    by_site = frame.assign(site=frame.id // 40, id=frame.id % 40)
    data = ptlearn.read_table(by_site, **(ROLES | {"subject": ["site", "id"]}), minimise=True, fill="forward")
    policy = PTLearning(memory=True, lambda_=3.0).fit(data)
    rows = by_site[(by_site.id < 3) & (by_site.week < 8)]
    expected = [by_hand(policy, own) for _, own in rows.groupby(["site", "id"])]
    rows = rows.assign(age=rows.age.where(rows.week == 0))
    assert_allclose(advised(cli, policy, rows)[0].filter(regex="^p_"), expected, atol=1e-8)
    renamed, _ = advised(cli, policy, rows.rename(columns={"site": "centre"}), "subject=[centre,id]")
    assert_allclose(renamed.filter(regex="^p_"), expected, atol=1e-8)


def test_advice_forgets_recent_doses_at_a_hole(cli, dosing):
    _, policy = dosing
    rows = pd.DataFrame({"subject": 1, "time": [0, 1, 2, 4, 5], "glucose": 150, "carbs": 0, "action": [3, 3, 3, 1, 0]})
    rows["reward"] = -1.0
    advice, printed = advised(cli, policy, rows)
    chances = advice.filter(regex="^p_").to_numpy()[0]
    assert "1 skipped visit is a hole" in printed
    assert_allclose(chances, by_hand(policy, rows[3:], "reward", "action"), atol=1e-8)
    assert not np.allclose(chances, by_hand(policy, rows, "reward", "action"), atol=0.01)


def test_advice_from_a_table_of_stages_uses_the_earlier_ones(cli):
    rng = np.random.default_rng(0)
    first, second = rng.choice(["pill", "talk"], (2, 400))
    scores = {"x1": rng.normal(size=400), "x2": rng.normal(size=400), "y": 2 * (first != second) + rng.normal(size=400)}
    trial = pd.DataFrame({"a1": first, "a2": second} | scores)
    policy = PTLearning(memory=True).fit(ptlearn.read_stages(trial, [["x1"], ["x2"]], ["a1", "a2"], "y"))
    advice, _ = advised(cli, policy, pd.DataFrame({"stage": 2, "x1": 0, "x2": 0, "a1": ["pill", "talk"]}))
    assert advice.first_choice.tolist() == ["talk", "pill"]


def test_the_report_names_the_memory_in_the_users_terms(policy, data, tmp_path):
    drawn = ptlearn.write_report(tmp_path / "report.html", policy, data)
    assert "has responded to drug B" in (tmp_path / "report.html").read_text()
    assert any("has responded to" in name for name in drawn)


@pytest.mark.parametrize("learner", [VLearning, GreedyGQ])
def test_the_baselines_can_remember_too(learner, data):
    policy = learner(memory=True).fit(data.select(slice(50)))
    assert len(policy.memory) and policy.recommend(data.states[:2], past=policy.first_past(2)).shape == (2,)


def test_a_rollout_keeps_each_past_with_its_subject_when_episodes_are_cut_short(policy, monkeypatch):
    class CutShort(Simulator):
        state_names, action_labels, horizon = ROLES["state"], tuple("ABCD"), 3

        def play(self, behaviour, subjects, steps, rng):
            for running in (np.arange(4), np.array([1, 3]), np.array([3])):
                states = np.column_stack([running, np.full(len(running), 50.0)])
                behaviour(states)
                yield ptlearn.envs.simulator.Step(
                    running, states, running, running, states, -1.0 * running, np.zeros(len(running), dtype=bool)
                )

    pasts = []
    monkeypatch.setattr(
        policy, "probabilities", lambda states, mask, past: pasts.append(past) or np.eye(4)[: len(past)]
    )
    rollout(policy, CutShort(), 4)
    expected = policy.first_past(1)
    for _ in range(2):
        expected = policy.remember(expected, [3, 50], ["D"], [3.0])
    assert_allclose(pasts[-1], expected)
