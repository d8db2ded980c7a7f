"""The long-run average and the total of a stay."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from benchmarks.slow import Bone, Ladder
from benchmarks.trials import Trial, backward_q_learning, by_stages
from ptlearn import DataError, GreedyGQ, PTLearning, Trajectories, VLearning, assess, evaluate
from ptlearn.data.clocks import counting_columns
from ptlearn.data.horizon import Total
from ptlearn.envs import SIMULATORS, Simulator
from ptlearn.evaluation.estimate import evaluate_logged_care
from ptlearn.evaluation.rollout import rollout
from ptlearn.learners.solvers import SGD, Adam

LEARNERS = {
    "default": PTLearning(),
    "bare": PTLearning(q="bspline", psi="sigmoid", fallback=False),
    "v-learning": VLearning(starts=1),
    "greedy-gq": GreedyGQ(),
    "adam": PTLearning(q="mlp", solver=Adam(max_steps=2, updates=10, prior=0)),
}
LOGS = {"average": Bone().log(20, 15), 1: Trial().log(100, 2)}


class TwoStates(Simulator):
    """Being well pays 1. Treatment costs 0.2, and cuts the chance of falling ill from 0.3 to 0.1. Half recover."""

    state_names, action_labels, horizon = ["well"], [0, 1], 50

    def reset(self, n, rng):
        return np.zeros((n, 1))

    def step(self, states, actions, rng):
        well = states[:, 0]
        after = rng.random(len(well)) < np.where(well, 0.7 + 0.2 * actions, 0.5)
        return 1.0 * after[:, None], well - 0.2 * actions, np.zeros(len(well), dtype=bool)


class Ward(Simulator):
    """Each day one in ten die. One in ten go home, or three in ten if treated, so that 3/4 of those survive."""

    state_names, action_labels, horizon = ("noise",), (0, 1), 100

    def reset(self, n, rng):
        return rng.normal(size=(n, 1))

    def step(self, states, actions, rng):
        draw = rng.random(len(states))
        home = draw < 0.1 + 0.2 * actions
        return self.reset(len(states), rng), 1.0 * home, home | (draw > 0.9)


def always(action):
    return lambda states: np.tile(np.eye(2)[action], (len(states), 1))


def kinds(result):
    return set(dict(result.warnings))


@pytest.mark.parametrize("gamma", LOGS)
@pytest.mark.parametrize("name", LEARNERS)
def test_the_contract_of_every_learner(name, gamma, tmp_path):
    learner, data, snapshots = replace(LEARNERS[name], gamma=gamma, device="cpu"), LOGS[gamma], []
    before = torch.get_rng_state()
    policy = learner.fit(data, [lambda progress: snapshots.append(progress.snapshot())])
    assert torch.equal(before, torch.get_rng_state())
    probabilities = policy.probabilities(data.states)
    assert (probabilities >= 0).all()
    assert_allclose(probabilities.sum(1), 1)
    assert_allclose(policy.probabilities(data.states, [False, True]), [[0, 1]] * len(data))

    policy.save(tmp_path / "policy.safetensors")
    with torch.device("meta"), torch.no_grad():
        resumed = learner.fit(data, resume=snapshots[0])
    for other in (ptlearn.load(tmp_path / "policy.safetensors"), resumed):
        assert_array_equal(other.probabilities(data.states), probabilities)
        assert_array_equal(other.value(data.states), policy.value(data.states))
        assert (other.gamma, other.warnings) == (gamma, policy.warnings)


@pytest.mark.parametrize("gamma", LOGS)
@pytest.mark.parametrize("name", LEARNERS)
def test_fits_tiny_data_with_a_constant_column_and_constant_rewards(name, gamma):
    rng = np.random.default_rng(0)
    states = np.stack([rng.normal(size=(3, 3)), np.full((3, 3), 0.1)], 2)
    terminals = np.tile([False, gamma == 1], (3, 1))
    data = Trajectories.from_arrays(states, rng.integers(0, 2, (3, 2)), np.zeros((3, 2)), terminals=terminals)
    assert_allclose(replace(LEARNERS[name], gamma=gamma).fit(data).probabilities(data.states).sum(1), 1)


def test_the_average_of_a_chain_is_its_stationary_reward():
    data = TwoStates().log(100, 40)
    policy = PTLearning(gamma="average").fit(data)
    assert policy.recommend([[0.0], [1.0]]).tolist() == [0, 1]
    best = 0.5 / 0.6 * 0.8
    assert_allclose(policy.value([[0.0], [1.0]]), best, atol=0.05)
    for estimate, truth in (
        (evaluate(policy, data), best),
        (evaluate(always(0), data, gamma="average"), 0.5 / 0.8),
        (evaluate_logged_care(data, "average"), 0.5 / 0.7 - 0.1),
    ):
        assert truth - 0.1 < estimate.lower < truth < estimate.upper < truth + 0.1


def test_a_slow_benefit_is_missed_with_a_warning_and_found_by_the_average():
    data = Bone(first=(0, 0.1)).log(60, 40)
    states = np.column_stack([np.linspace(0, 1, 11), np.zeros(11)])
    with torch.device("meta"):  # where no tensor may be made
        short, far = (PTLearning(gamma=gamma, device="cpu").fit(data) for gamma in (0.9, "average"))
    assert set(short.recommend(data.states[::50])) == {"none"}
    assert "gamma=average" in dict(short.warnings)["short_sighted"]
    assert set(far.recommend(states)) == set(far.simplify(data, 2).recommend(states)) == {"drug"}
    assert kinds(far) == {"beyond_the_log"}


def test_a_column_that_counts_time_is_held_where_it_is():
    log = Bone().log(50, 40)
    days = np.tile(np.arange(40.0), 50)
    states, after = np.column_stack([log.states, days]), np.column_stack([log.next_states, days + 1])
    data = replace(log, states=states, next_states=after, state_names=[*log.state_names, "day"])
    policy = PTLearning(gamma="average").fit(data)
    assert "day" in dict(policy.warnings)["clock_held"]
    assert set(policy.recommend(states)) == {"drug"}
    assert evaluate(policy, data).value == pytest.approx(0.9, abs=0.25)


@pytest.mark.slow
def test_the_gain_of_a_slow_benefit_is_given_per_step():
    result = assess(PTLearning(gamma="average"), Bone().log(100, 40), folds=2)
    assert 0 < result.gain.lower < 0.45 < result.gain.upper  # 1.5 - 0.6 when always treated, and half that at random
    assert result.logged.lower < 0.45 < result.logged.upper
    assert "per step in the long run" in result.verdict


@pytest.mark.parametrize("name", ["toy", "glucose12", "dosing", "mobile", "ladder"])
def test_only_a_slow_problem_is_called_short_sighted(name):
    data = (Ladder if name == "ladder" else SIMULATORS[name])().log(40, 30)
    assert ("short_sighted" in kinds(PTLearning().fit(data))) == (name == "ladder")


def test_giving_way_to_skilled_care_does_not_hide_short_sight():
    policy = PTLearning().fit(Bone(skilled=True).log(25, 24, 0))
    assert {"too_little_evidence", "short_sighted"} <= set(kinds(policy))


@pytest.mark.parametrize("steps", [100, 4], ids=["whole stays", "some cut short"])
def test_the_total_of_a_stay_is_the_chance_of_survival(steps):
    data = Ward().log(1000, steps)
    policy = PTLearning(gamma=1).fit(data)
    assert (policy.recommend(data.states) == 1).all() and not policy.warnings
    assert policy.value(data.states).mean() == pytest.approx(0.75, abs=0.08)
    for estimate, truth in ((evaluate(policy, data), 0.75), (evaluate_logged_care(data, 1), 2 / 3)):
        assert truth - 0.25 < estimate.lower < truth < estimate.upper < truth + 0.25


def test_a_policy_that_never_ends_a_stay_has_no_total():
    log = Ward().log(200, 30)
    ends = log.terminals & (log.actions == 1)
    data = replace(log, terminals=ends, rewards=1.0 * ends)
    assert evaluate(always(0), data, gamma=1)[1:] == (-np.inf, np.inf)
    assert evaluate(always(1), data, gamma=1).value == pytest.approx(1)


@pytest.mark.parametrize("env", [Trial(), Trial(stages=3, level=30)], ids=["two stages", "three stages"])
def test_a_trial_matches_backward_q_learning(env):
    log = env.log(300, 3)
    policy = PTLearning(gamma=1).fit(by_stages(log))
    behaviours = env.logging_policy, backward_q_learning(log), policy.probabilities
    care, rival, own = (rollout(each, env, 4000).episode_return for each in behaviours)
    assert own - care > 0.96 * (rival - care)


def test_a_long_table_needs_its_stage_in_the_state():
    log = Trial().log(100, 2)
    table = pd.DataFrame(log.states, columns=log.state_names).assign(id=log.subjects, given=log.actions, y=log.rewards)

    def fitted(state):
        options = {"subject": "id", "time": "stage", "action": "given", "reward": "y", "reward_at": "end"}
        return PTLearning(gamma=1).fit(ptlearn.read_table(table, state=state, **options))

    staged = fitted(log.state_names)
    assert not staged.warnings
    assert np.mean(staged.recommend(log.states) == backward_q_learning(log)(log.states).argmax(1)) > 0.85
    assert "no_clock" in kinds(fitted(["severity", "marker"]))


@pytest.mark.parametrize(
    ("gamma", "data", "cause"),
    [
        (1, LOGS["average"], "only 0 of 20 trajectories"),
        ("average", LOGS[1], "100 of 100 trajectories .* gamma=1"),
        ("mean", LOGS[1], "or average, not 'mean'"),
    ],
)
def test_a_goal_that_the_data_leave_undefined_is_refused(gamma, data, cause):
    for attempt in (
        lambda: PTLearning(gamma=gamma).fit(data),
        lambda: assess(GreedyGQ(gamma=gamma), data),
        lambda: evaluate(always(0), data, gamma=gamma),
    ):
        with pytest.raises(DataError, match=cause):
            attempt()


@pytest.mark.parametrize("gamma", LOGS)
def test_the_papers_solver_asks_for_a_discount(gamma):
    with pytest.raises(DataError, match="needs a discount"):
        PTLearning(gamma=gamma, solver=SGD())


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(-9, 9), min_size=1, max_size=5), min_size=1, max_size=5))
def test_every_logged_total_lies_within_the_range_of_totals(stays):
    rewards = torch.tensor([float(reward) for stay in stays for reward in stay])
    ends = torch.tensor([k == len(stay) - 1 for stay in stays for k in range(len(stay))])
    low, high = Total(longest_stay=max(map(len, stays))).value_bounds(rewards, 1.0 * ~ends)
    assert all(low <= sum(stay) <= high for stay in stays)


@pytest.mark.slow
def test_the_commands_use_a_trials_total_and_say_so(cli, tmp_path):
    log = Trial().log(60, 2)
    first, second = (log.states[k::2, 0] for k in (0, 1))
    trial = {"x1": first, "a1": log.actions[::2], "x2": second, "a2": log.actions[1::2], "y": log.rewards[1::2]}
    pd.DataFrame(trial).to_csv(tmp_path / "trial.csv", index=False)
    env = ["env=stages", "env.path=trial.csv", "env.state=[[x1],[x2]]", "env.action=[a1,a2]", "env.reward=y"]
    assert "in total" in cli("train", *env, "hydra.run.dir=run")
    assert ptlearn.load(tmp_path / "run/policy.safetensors").gamma == 1
    assert "Expected total reward" in (tmp_path / "run/report.html").read_text()
    assert "Expected total reward of the policy" in cli("evaluate", "policy=run/policy.safetensors", *env)
    cli("train", *env, "gamma=0.5", "assess=false", "report=false", "hydra.run.dir=other")
    assert ptlearn.load(tmp_path / "other/policy.safetensors").gamma == 0.5


@pytest.mark.parametrize("moves", [[0, 1], [1, 3, 1, 2]])
def test_a_study_day_is_a_clock_however_it_ticks_and_a_count_of_doses_is_not(moves):
    rng = np.random.default_rng(0)
    actions = rng.integers(0, 2, (10, 60))
    day = np.broadcast_to(np.append(0, np.cumsum(np.resize(moves, 60))), (10, 61))
    doses, flag = np.pad(actions.cumsum(1), ((0, 0), (1, 0))), day > rng.integers(5, 25, (10, 1))
    data = Trajectories.from_arrays(np.stack([day, doses, flag], 2), actions, rng.uniform(0, 9, actions.shape))
    assert counting_columns(data) == [0]
    alone = Trajectories.from_arrays(day, actions, data.rewards.reshape(10, 60))
    gain = evaluate(lambda states: np.eye(2)[[1] * len(states)], alone, "average", against="logged")
    assert -9 < gain.lower < 0 < gain.upper < 9
