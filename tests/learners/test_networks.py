"""Networks learn from scratch by the kernel loss, and what is plugged in is what runs."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import ptlearn
from ptlearn import DataError, PTLearning, Trajectories, nn, rollout
from ptlearn.envs import Glucose12
from ptlearn.learners import pt
from ptlearn.learners.solvers import SGD, Adam, newton
from ptlearn.learners.solvers.descent import DescentRun
from ptlearn.learners.solvers.light_adam import LightAdam
from ptlearn.learners.solvers.minibatches import Sampler
from ptlearn.nn.head import Choice

QUICK = Adam(max_steps=2, updates=10)
TRUE_Q = np.array([1.0, 0.5, 0.0])


def bandit():
    rng = np.random.default_rng(0)
    actions = rng.integers(3, size=(40, 10))
    return Trajectories.from_arrays(rng.normal(size=(40, 11)), actions, TRUE_Q[actions])


class ZeroLoss(nn.KernelLoss):
    def forward(self, *arguments):
        return 0 * super().forward(*arguments)


@pytest.mark.slow
def test_the_network_learns_glucose12_from_scratch():
    policy = PTLearning(q="mlp", fallback=False).fit(Glucose12().log(100, 36, seed=1))
    assert rollout(policy, Glucose12(), 300).utility > 5.3


@pytest.mark.parametrize("gamma", [0.9, 0.99])
def test_with_its_loss_multiplied_by_zero_it_learns_nothing(glucose_data, gamma):
    learner = PTLearning(q="mlp", fallback=False, gamma=gamma, solver=QUICK)
    idle = replace(learner, loss=ZeroLoss(nn.GaussianKernel())).fit(glucose_data)
    assert_allclose(idle.probabilities(glucose_data.states), 1 / 12, atol=1e-9)
    assert learner.fit(glucose_data).probabilities(glucose_data.states).max(1).mean() > 0.3


class OwnSoftmax(torch.nn.Module):
    def forward(self, q, lambda_, available=None):
        z = q / torch.as_tensor(lambda_).reshape(-1, 1)
        return Choice(z.softmax(1), lambda_ * z.logsumexp(1), torch.zeros_like(q))


@pytest.mark.parametrize("head", ["softmax", "entmax", OwnSoftmax])
@pytest.mark.parametrize("settings", [{"q": "linear"}, {"q": "plain_mlp", "solver": Adam(max_steps=5)}])
def test_any_head_learns_the_true_q(head, settings):
    policy = PTLearning(gamma=0, lambda_=1.0, head=head, fallback=False, **settings).fit(bandit())
    assert_allclose(policy.q_values([[0.0]])[0], TRUE_Q, atol=0.05)


def test_a_softmax_head_values_its_entropy_and_is_stored(tmp_path):
    policy = PTLearning(gamma=0.5, lambda_=1.0, head="softmax", q="linear").fit(bandit())
    assert_allclose(policy.q_values([[0.0]])[0], TRUE_Q + np.log(np.exp(TRUE_Q).sum()), atol=0.1)
    policy = PTLearning(head=partial(nn.EntmaxHead, 1.3), lambda_=1.0, q="linear").fit(bandit())
    policy.save(tmp_path / "p")
    assert_allclose(ptlearn.load(tmp_path / "p").probabilities([[0.0]]), policy.probabilities([[0.0]]))


def test_parameters_that_no_loss_can_choose_are_refused():
    class Tempered(nn.SparsemaxHead):
        def __init__(self):
            super().__init__()
            self.temperature = torch.nn.Parameter(torch.ones(()))

    kernel = nn.GaussianKernel()
    kernel.scale = torch.nn.Parameter(torch.ones(()))
    with pytest.raises(DataError, match=r"temperature.*defines what is optimal"):
        PTLearning(head=Tempered).fit(bandit())
    with pytest.raises(DataError, match=r"kernel.scale.*shrink the kernel"):
        PTLearning(q="mlp", loss=nn.KernelLoss(kernel)).fit(bandit())


@pytest.mark.parametrize(
    ("q", "solver"), [("mlp", QUICK), ("linear", "newton"), ("linear", SGD(starts=2, max_updates=20))]
)
def test_a_float32_psi_is_trained(q, solver, toy_data):
    made = []

    class NetPsi(nn.Psi):
        def __init__(self, state_dim):
            super().__init__(state_dim)
            self.layer = torch.nn.Linear(state_dim, 1)
            made.append((self, self.layer.bias.item()))

        def forward(self, states, probabilities, lambda_):
            return -lambda_ / 2 * self.layer(states)[:, 0].sigmoid()

    PTLearning(q=q, psi=NetPsi, solver=solver, fallback=False).fit(toy_data)
    psi, first = made[-1]
    assert psi.layer.bias.item() != first


def test_uncertainty_is_refreshed_as_the_network_trains():
    class Unsure(nn.MLPQ):
        """Until it has learned anything, it is very unsure of the best action."""

        def with_uncertainty(self, states):
            values = self(states)
            return values, (self.weight.abs().sum() == 0) * torch.tensor([100.0, 0, 0]).expand_as(values)

    policy = PTLearning(gamma=0.5, lambda_=0.01, q=Unsure, fallback=False, solver=Adam(max_steps=6)).fit(bandit())
    assert_allclose(policy.q_values([[0.0]])[0], TRUE_Q + 1, atol=0.1)  # and not + 0.5, the second action's value


@pytest.mark.parametrize("learner", [PTLearning(q="mlp", solver=QUICK), PTLearning(), ptlearn.CQL(solver=QUICK)])
def test_autocast_changes_neither_a_fit_nor_its_advice(learner, toy_data):
    with torch.autocast("cpu", torch.bfloat16):
        found = learner.fit(toy_data).value(toy_data.states)
    assert_allclose(found, learner.fit(toy_data).value(toy_data.states))


@pytest.mark.parametrize(
    "change",
    [
        {"optimiser": "sgd"},
        {"optimiser": torch.optim.NAdam},
        {"schedule": "cosine"},
        {"schedule": lambda done: 0.1},
        {"weight_decay": 0},
        {"clip": 1e-9},
        {"refresh": 7},
        {"target_gradient": True},
        {"minibatch": "trajectories"},
        {"sparsity": 0},
        {"conservatism": 1},
        {"pairs": "across"},
        {"kernel": "low_rank"},
        pytest.param({"prior": 1}, marks=pytest.mark.slow),
    ],
    ids=lambda change: next(iter(change)),
)
def test_each_setting_has_an_effect(change, toy_data):
    solver = Adam(max_steps=1, updates=10)
    fits = [
        PTLearning(q="mlp", fallback=False, solver=each).fit(toy_data) for each in (solver, replace(solver, **change))
    ]
    assert np.abs(fits[0].q_values(toy_data.states) - fits[1].q_values(toy_data.states)).max() > 1e-5
    assert change.keys() <= fits[1].details["solver"].keys()


def test_minibatches_of_trajectories_are_full_of_pairs():
    subjects = np.arange(300_000) // 36

    def pairs(by_trajectory):
        (rows,) = Sampler(np.arange(len(subjects)), subjects, 256, by_trajectory).draw(1, np.random.default_rng(0))
        assert len(set(rows)) == len(rows)
        return (subjects[rows, None] == subjects[rows]).sum() - len(rows)

    assert pairs(True) > 4000 and pairs(False) < 30


def test_newtons_loss_is_the_kernel_loss_of_its_features(monkeypatch, toy_data):
    """Its prior is one more transition for each weight w, with features sqrt(ridge) and error -sqrt(ridge) w."""
    found, record = [], newton._NewtonRun._record

    def compare(run, loss):
        rows, q, root = run.batch, run.q, run.ridge.sqrt()
        scores = run.actor.action_values(rows.next_states)
        value = run.objective.look_ahead(rows, scores).value.clamp(*run.bounds)
        errors = run.row_weights * run.objective.errors(rows, value)
        features = torch.cat([q.features(run.actor.standardise(rows.states), rows.actions), root.diag()])
        errors, labels = torch.cat([errors, -root * q.weight]), torch.zeros(len(features), dtype=torch.int64)
        gram = features.T @ (torch.cat([run.row_weights, torch.ones_like(root)])[:, None] * features)
        kernels = nn.FeatureKernel(lambda states, _: states, gram), nn.GaussianKernel()
        of_kernels = [nn.KernelLoss(each)(errors, features, labels, labels) * len(errors) ** 2 for each in kernels]
        by_matrix = errors @ kernels[0](features, labels, features, labels) @ errors
        found.append([float(each) for each in (loss * rows.size, by_matrix, *of_kernels)])
        record(run, loss)

    monkeypatch.setattr(newton._NewtonRun, "_record", compare)
    PTLearning(q="radial").fit(toy_data)
    own, by_matrix, of_features, of_another = np.array(found).T
    assert_allclose([of_features, by_matrix], [own, own], rtol=1e-5, atol=1e-8)
    assert not np.allclose(of_another, own, rtol=0.1)


@pytest.mark.parametrize("learner", [PTLearning(), PTLearning(q="mlp", solver=QUICK), ptlearn.GreedyGQ()])
def test_every_fit_logs_the_u_statistic(learner, toy_data):
    data, seen = toy_data.select(slice(10)), []
    policy = learner.fit(data, [lambda progress: seen.append(progress.scalars["u_statistic"])])
    q, ahead = (torch.tensor(policy.q_values(each)) for each in (data.states, data.next_states))
    errors = (
        data.rewards
        + 0.9 * policy.actor.head(ahead, policy.lambda_).value.numpy()
        - q.numpy()[range(240), data.actions]
    )
    x = (data.states - data.states.mean(0)) / data.states.std(0)
    kernel = np.exp(-np.square(x[:, None] - x).sum(2) / 2) * (data.actions[:, None] == data.actions)
    within = (data.subjects[:, None] == data.subjects) & ~np.eye(240, dtype=bool)
    assert seen[-1] == pytest.approx((np.outer(errors, errors) * kernel)[within].mean(), rel=1e-4)


class NoFloat64(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        assert not any(getattr(each, "is_meta", False) and each.dtype == torch.float64 for each in tree_leaves(result))
        return result


@pytest.mark.parametrize(
    "solver", [Adam(clip=1.0, conservatism=1.0), Adam(pairs="within", kernel="low_rank", target_gradient=True)]
)
def test_an_update_stays_on_the_device_in_float32(monkeypatch, toy_data, solver):
    """The stand-in is PyTorch's meta device, whose tensors have no values for the host to wait for."""

    def step(run, number, rng):
        with NoFloat64():
            figures = run.updates(number, rng)
        with pytest.raises(RuntimeError, match="meta"):
            float(figures["loss"])
        raise InterruptedError

    monkeypatch.setattr(pt, "device_for_updates", lambda *_: torch.device("meta"))
    monkeypatch.setattr(DescentRun, "step", step)
    with pytest.raises(InterruptedError):
        PTLearning(q="mlp", psi="sigmoid", solver=replace(solver, updates=2)).fit(toy_data)


def test_mps_gets_only_the_updates(monkeypatch, toy_data):
    with pytest.raises(DataError, match="no Apple GPU"):
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
        PTLearning(device="mps")
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert PTLearning(device="mps").fit(toy_data).details["device"] == "cpu"
    assert pt.device_for_updates("mps", torch.device("cpu")).type == "mps"


@pytest.mark.slow
def test_a_network_takes_4096_columns_and_a_linear_model_says_so(tmp_path):
    rng = np.random.default_rng(0)
    states, actions = rng.normal(size=(30, 11, 1)) + rng.normal(size=(30, 11, 4096)), rng.integers(2, size=(30, 10))
    data = Trajectories.from_arrays(states, actions, actions * states[:, :-1].mean(2))
    PTLearning(q="mlp", gamma=0, solver=Adam(max_steps=2)).fit(data).save(tmp_path / "p")
    assert ptlearn.load(tmp_path / "p").recommend(np.outer([-1, 1], np.ones(4096))).tolist() == [0, 1]
    with pytest.raises(DataError, match="q=mlp"):
        PTLearning().fit(data)


def test_settings_of_numpys_types_are_stored(toy_data, tmp_path):
    solver = Adam(max_steps=np.int64(1), updates=2, learning_rate=np.float32(0.5), optimiser=torch.optim.NAdam)
    PTLearning(q="plain_mlp", solver=solver).fit(toy_data).save(tmp_path / "p")
    stored = ptlearn.load(tmp_path / "p").details["solver"]
    assert (stored["max_steps"], stored["learning_rate"], stored["optimiser"]) == (1, 0.5, "NAdam")


def test_the_light_adam_steps_as_pytorchs_does():
    ours, theirs = (torch.linspace(-1, 2, 6).requires_grad_() for _ in range(2))
    optimisers = LightAdam([ours], 0.1, (0.9, 0.99)), torch.optim.Adam([theirs], 0.1, (0.9, 0.99))
    for optimiser, weight in [*zip(optimisers, (ours, theirs), strict=True)] * 5:
        optimiser.zero_grad()
        weight.pow(4).sum().backward()
        optimiser.step()
    torch.testing.assert_close(ours, theirs)
    assert ours[-1] < 1.6
