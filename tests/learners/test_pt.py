import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import ptlearn
from ptlearn import DataError, DivergenceError, PTLearning, Trajectories, rollout
from ptlearn.envs import Glucose12, Toy
from ptlearn.learners.solvers import SGD, Adam


class MyQ(ptlearn.nn.QNetwork):
    def __init__(self, state_dim, n_actions):
        super().__init__(state_dim, n_actions)
        self.net = torch.nn.Sequential(torch.nn.Linear(state_dim, 64), torch.nn.Tanh(), torch.nn.Linear(64, n_actions))

    def forward(self, states):
        return self.net(states)


@pytest.mark.slow
def test_the_default_beats_every_constant_treatment():
    env = Glucose12()
    assert rollout(PTLearning(lambda_=0.1).fit(env.log()), env, 300).utility > 5


@pytest.mark.slow
def test_a_users_q_learns_and_reloads_only_with_its_class(tmp_path):
    data, path = Toy().log(), tmp_path / "mine.safetensors"
    policy = PTLearning(q=MyQ).fit(data)
    assert rollout(policy, Toy(), 300).utility > 0.6
    policy.save(path)
    with pytest.raises(DataError, match="class MyQ; pass it as q="):
        ptlearn.load(path)
    assert np.array_equal(ptlearn.load(path, q=MyQ).value(data.states), policy.value(data.states))


@pytest.mark.parametrize(("terminal", "expected"), [(False, 10), (True, 10 * (1 - 0.9**8))])
def test_the_end_of_follow_up_is_not_terminal(terminal, expected):
    states = np.tile(np.arange(9.0) % (9 if terminal else 4), (20, 1))
    data = Trajectories.from_arrays(states, np.zeros((20, 8), int), np.ones((20, 8)), [terminal] * 20)
    assert PTLearning().fit(data).value([0.0]) == pytest.approx(expected, abs=0.05)


def test_a_step_that_no_backing_off_can_save_is_an_error(toy_data):
    with pytest.raises(DivergenceError, match="diverged"):
        PTLearning(q="spline", solver=SGD(starts=1, step_theta=1e30, max_updates=2)).fit(toy_data)


def test_the_stopping_rule_ends_algorithm_1(toy_data):
    steps = []
    policy = PTLearning(q="spline", solver=SGD(starts=1, tolerance=10)).fit(toy_data, [steps.append])
    assert len(steps) == 1 and "not_converged" not in dict(policy.warnings)


class CountReads(TorchDispatchMode):
    """Counts the operations that would make the host wait for a GPU."""

    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += any(
            name in str(function) for name in ("_local_scalar_dense", "nonzero", "unique", "masked_select")
        )
        return function(*args, **(kwargs or {}))


def test_minibatches_do_not_wait_for_the_device(toy_data, monkeypatch):
    monkeypatch.setattr(torch.optim.Adam, "step", lambda self: None)  # it reads a counter that lives on the host

    def reads(solver):
        with CountReads() as counter:
            PTLearning(q="spline", solver=solver).fit(toy_data)
        return counter.count

    assert reads(SGD(starts=1, max_updates=2)) == reads(SGD(starts=1, max_updates=9)) > 0
    assert reads(Adam(max_steps=1, updates=2)) == reads(Adam(max_steps=1, updates=9)) > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lambda_": 0}, "lambda"),
        ({"gamma": 1.5}, "gamma"),
        ({"q": "mpl"}, "Did you mean 'mlp'"),
        ({"q": MyQ(2, 2)}, "Pass the class"),
        ({"q": "mlp", "solver": "newton"}, "linear Q"),
        ({"q": lambda d, actions: MyQ(d, actions + 1)}, "actions"),
        ({"device": "cuda:99"}, "GPU"),
    ],
)
def test_bad_settings_name_the_cause(settings, message, toy_data):
    with pytest.raises(DataError, match=message):
        PTLearning(**settings).fit(toy_data)
