"""PyTorch's modes, casts and devices: each gives the same answer, or a clear error."""

from copy import deepcopy

import pytest
import torch
from numpy.testing import assert_array_equal
from torch.utils._python_dispatch import TorchDispatchMode

import ptlearn
from ptlearn import DataError, GreedyGQ, PTLearning, VLearning
from ptlearn.envs import Glucose12
from ptlearn.learners import base
from ptlearn.learners.device import device_for_fit
from ptlearn.nn import MLPQ, GaussianKernel, KernelLoss, LinearQ, sparsemax
from ptlearn.nn.bases import BASES


@pytest.mark.slow
def test_judging_needs_no_gradients():
    data = Glucose12().log(12, 5)
    learner = PTLearning()
    policy = learner.fit(data)

    def results():
        return ptlearn.evaluate(policy, data), ptlearn.assess(learner, data, folds=2).gain

    expected = results()
    with torch.inference_mode():
        assert results() == expected


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_policy_loads_and_advises_without_gradients(mode, glucose_policy, glucose_data, tmp_path):
    glucose_policy.save(tmp_path / "policy.safetensors")
    with mode():
        advice = ptlearn.load(tmp_path / "policy.safetensors")(torch.tensor(glucose_data.states))
    assert_array_equal(advice, glucose_policy(glucose_data.states))


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_tracing_is_refused(glucose_policy, glucose_data):
    with pytest.raises(DataError, match="cannot be traced"):
        torch.jit.trace(glucose_policy, torch.tensor(glucose_data.states[:3]))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_cast_to_16_bits_changes_no_number(dtype, glucose_policy, glucose_data):
    (policy,) = torch.nn.Sequential(deepcopy(glucose_policy)).to(dtype)
    torch.testing.assert_close(policy.state_dict(), glucose_policy.state_dict(), rtol=0, atol=0)
    states = torch.tensor(glucose_data.states, dtype=dtype)
    assert torch.equal(policy(states), glucose_policy(states.double()).to(dtype))
    assert all(tensor.is_meta for tensor in policy.to("meta", dtype).state_dict().values())


@pytest.fixture
def pretend_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)


def test_a_small_default_fit_stays_on_the_cpu_and_says_so(pretend_gpu, toy_data):
    assert PTLearning().fit(toy_data).details["device"] == "cpu"


@pytest.mark.parametrize(
    ("settings", "kind", "expected"),
    [
        ({"q": "spline"}, PTLearning, "cpu"),
        ({"q": LinearQ}, PTLearning, "cpu"),
        ({}, GreedyGQ, "cpu"),
        ({}, VLearning, "cpu"),
        ({"q": MLPQ}, PTLearning, "cuda"),
        ({"solver": "sgd"}, PTLearning, "cuda"),
        ({"loss": KernelLoss(GaussianKernel())}, PTLearning, "cuda"),
        ({"device": "cuda"}, PTLearning, "cuda"),
    ],
)
def test_the_device_that_a_fit_asks_for(pretend_gpu, monkeypatch, toy_data, settings, kind, expected):
    def stop(data, gamma, device):
        raise InterruptedError(str(device))

    monkeypatch.setattr(base.Batch, "of", stop)
    randomness = torch.get_rng_state()
    with pytest.raises(InterruptedError, match=expected):
        kind(**settings).fit(toy_data)
    assert torch.equal(torch.get_rng_state(), randomness)


def test_a_large_newton_fit_goes_to_the_gpu(pretend_gpu):
    assert [device_for_fit("auto", rows, lambda: False).type for rows in (99_999, 100_000)] == ["cpu", "cuda"]


class CountCopies(TorchDispatchMode):
    """Counts the tensors made from Python's numbers, each of which a GPU would have to be sent."""

    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += "lift_fresh" in str(function)
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("basis", BASES)
def test_a_minibatch_copies_nothing_from_the_host(basis):
    q, states = LinearQ(2, 3, basis), torch.zeros(4, 2, dtype=torch.float64)
    with CountCopies() as copies:
        sparsemax(q(states), 0.1)
        assert copies.count == 0
        states.new_tensor([1.0])
        assert copies.count == 1
    assert list(q.basis.state_dict()) == ["low", "span"]
