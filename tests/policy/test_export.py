"""An exported file gives what the policy gives, or is not written."""

import json
import logging
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from torch import nn

import ptlearn
from ptlearn import DataError
from ptlearn.nn import QNetwork, SparsemaxHead
from ptlearn.policy.actor import Actor
from ptlearn.policy.adviser import score
from ptlearn.policy.export.graph import Graph

STORED = Path(__file__).parent.parent / "stored"
KINDS = ["amounts", "available", "blocks", "continuous", "greedy_gq", "mlp", "paper", "replayed", "rule", "vlearning"]
both_formats = pytest.mark.parametrize("suffix", [".pt2", ".onnx"])


def stored(kind):
    return ptlearn.load(STORED / f"v3/{kind}.policy.safetensors")


def questions(policy, rows=400):
    """States across the logged range and beyond it, half of them whole numbers as codes are, and masks."""
    rng = np.random.default_rng(1)
    low, high = policy.coverage.low.numpy(), policy.coverage.high.numpy()
    states = rng.uniform(low, high, (rows, len(low)))
    states[::5] += (high - low) * rng.normal(size=states[::5].shape)
    states[::2] = states[::2].round()
    available = rng.random((rows, len(policy.action_labels))) < 0.6
    available[:, -1] |= ~available.any(1)
    return states.astype(np.float32), available


def as_function(module):
    def run(*inputs):
        outputs = module(*map(torch.from_numpy, inputs))
        return [each.numpy() for each in (outputs if isinstance(outputs, tuple) else [outputs])]

    return run


def exported(policy, path, **options):
    """The file, as a function from arrays to a list of its outputs."""
    policy.export(path, **options)
    if path.suffix == ".pt2":
        return as_function(torch.export.load(path).module())
    session = onnxruntime.InferenceSession(path)
    return lambda *inputs: session.run(None, dict(zip(["states", "available"], inputs, strict=False)))


class OwnQ(QNetwork):
    def __init__(self, state_dim, n_actions):
        super().__init__(state_dim, n_actions)
        self.weight = nn.Parameter(torch.linspace(-1, 1, state_dim * n_actions).view(state_dim, n_actions))

    def forward(self, states):
        return nn.functional.silu(states @ self.weight).tanh()


def policy_of(q, lambda_=1.0):
    policy = ptlearn.Policy(Actor(q(2, 3), SparsemaxHead(), lambda_), ["age", "größe"], ["a", "b", "c"], 0.9).eval()
    policy.coverage.low -= 1
    policy.coverage.high += 1
    return policy


def stages_with_their_own_actions():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 120))
    first, second = rng.choice(["a", "b"], 120), rng.choice(["c", "d"], 120)
    gain = x[0] * (first == "a") + x[1] * (second == "c") + rng.normal(0, 0.3, 120)
    wide = pd.DataFrame({"x1": x[0], "x2": x[1], "a1": first, "a2": second, "y1": 0.0, "y2": gain})
    return ptlearn.read_stages(wide, [["x1"], ["x2"]], ["a1", "a2"], ["y1", "y2"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_graph_gives_the_policys_probabilities(kind):
    for policy in (stored(kind), stored(kind).bare()):
        states, available = questions(policy)
        run = as_function(Graph(policy, with_amounts=False))
        assert_allclose(run(states)[0], policy.probabilities(states), atol=1e-6)
        assert_allclose(run(states, available)[0], policy.probabilities(states, available), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rule.pt2", "blocks.onnx", "continuous.onnx"])
def test_a_file_gives_them_for_any_batch(name, tmp_path):
    policy = stored(Path(name).stem)
    states, available = questions(policy, 5000)
    run = exported(policy, tmp_path / name, available=True)
    for rows in (1, 2, 7, 5000):
        asked = states[:rows], available[:rows]
        assert_allclose(run(*asked)[0], policy.probabilities(*asked), atol=1e-5)
    assert np.abs(run(states, available)[0] - policy.probabilities(states)).max() > 0.1
    assert np.isnan(run(states[:1], np.zeros_like(available[:1]))[0]).all()


@pytest.mark.slow
def test_each_stage_keeps_its_own_actions(tmp_path):
    policy = ptlearn.PTLearning(gamma=1).fit(stages_with_their_own_actions()).bare()
    states, available = questions(policy)
    given = exported(policy, tmp_path / "policy.onnx")(states)[0]
    assert_allclose(given, policy.probabilities(states), atol=1e-5)
    assert not given[states[:, policy.state_names.index("stage")] <= 1, 2:].any()
    masked = as_function(Graph(policy, with_amounts=False))(states, available)[0]
    assert_allclose(masked, policy.probabilities(states, available), atol=1e-6)


@pytest.mark.slow
@both_formats
def test_no_insulin_at_a_low_and_no_advice_for_a_nan(suffix, tmp_path):
    policy = stored("replayed")
    states = np.zeros((6, len(policy.state_names)), np.float32)
    states[:, policy.state_names.index("glucose")] = 40, 80, 81, np.nan, np.inf, 40
    states[-1, -1] = np.nan
    insulin = np.tile(np.arange(len(policy.action_labels)) > 0, (6, 1))
    run = exported(policy, tmp_path / f"policy{suffix}", available=True, amounts=True)
    probabilities, amounts = run(states, insulin)
    assert_array_equal(probabilities[:2, 0], 1)
    assert not amounts[:2].any()
    assert probabilities[2, 1:].any() and amounts[2].any()
    assert np.isnan(probabilities[3:]).all() and np.isnan(amounts[3:]).all()


@pytest.mark.parametrize("kind", ["amounts", "continuous"])
def test_amounts_are_the_policys_doses(kind):
    policy = stored(kind)
    states, available = questions(policy)
    probabilities, amounts = as_function(Graph(policy, with_amounts=True))(states, available)
    scored = score(policy, states, available)
    assert_allclose(amounts, scored.amounts(policy.action_amounts), rtol=1e-6)
    if not policy.conventions.continuous:
        best = amounts[np.arange(len(states)), probabilities.argmax(1)]
        assert_allclose(best, policy.dose(states, available), rtol=1e-6)


def test_rounding_to_float32_does_not_carry_a_state_over_a_limit():
    policy = ptlearn.load(STORED / "v1/glucose.safetensors")
    policy.actor.guards["no_dose"].floors[0] = 80.3
    at = np.float32([[80.3, 0, 70]])
    run = as_function(Graph(policy, with_amounts=False))
    assert policy.probabilities(at)[0, 0] < 1  # the control: this float32 is above 80.3
    assert run(at)[0][0, 0] == 1
    assert run(np.nextafter(at, np.float32(100)))[0][0, 0] < 1


def test_nor_over_a_rules_threshold():
    rule = stored("rule")
    q, scale = rule.actor.q, rule.actor.standardise
    q.shown[0] = 150.3
    q.thresholds[0] = scale(q.shown[:1])[0]
    at = np.float32([[150.3]])
    assert_array_equal(as_function(Graph(rule, with_amounts=False))(at)[0], rule.probabilities([[150.3]]))
    assert (rule.probabilities(at) != rule.probabilities([[150.3]])).any()


class Lambda(nn.Module):
    def forward(self, states):
        return 2 + states[:, 0]


@pytest.mark.slow
@both_formats
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_users_own_modules(suffix, dtype, tmp_path):
    policy = policy_of(lambda *sizes: OwnQ(*sizes).to(dtype), Lambda())
    states = np.float32([[0.5, -1], [-1, 2], [-3, 0]])
    given = exported(policy, tmp_path / f"policy{suffix}")(states)[0]
    assert_allclose(given[:2], policy.probabilities(states[:2]), atol=1e-5)
    assert np.isnan(given[2]).all()  # its lambda is below 0


@pytest.mark.slow
def test_an_export_is_one_quiet_file_that_needs_only_torch(python, tmp_path):
    source = STORED / "v3/rule.policy.safetensors"
    written = python("-c", f"import ptlearn; p = ptlearn.load({str(source)!r}); p.export('p.pt2'); p.export('p.onnx')")
    assert (written.returncode, written.stdout, written.stderr) == (0, "", "")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["p.onnx", "p.pt2"]
    assert not any(str(Path(ptlearn.__file__).parent).encode() in each.read_bytes() for each in tmp_path.iterdir())
    read = python(
        "-c",
        "import sys; sys.modules['ptlearn'] = None; import torch; names = {'state_names': ''};"
        "advise = torch.export.load('p.pt2', extra_files=names).module();"
        "print(names['state_names'], advise(torch.tensor([[190.0]])).tolist())",
    )
    assert read.stdout == f'["bg"] {stored("rule").probabilities([190.0]).tolist()}\n', read.stderr
    model = onnx.load(tmp_path / "p.onnx")
    onnx.checker.check_model(model, full_check=True)
    metadata = {each.key: json.loads(each.value) for each in model.metadata_props}
    assert metadata == {"state_names": ["bg"], "action_labels": [0, 1]}


@pytest.mark.slow
def test_exporting_changes_nothing_in_any_torch_mode(tmp_path):
    policy = policy_of(OwnQ).train()
    before, rng = {name: each.clone() for name, each in policy.state_dict().items()}, torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu"):
        policy.export(tmp_path / "policy.pt2")
    torch.testing.assert_close(policy.state_dict(), before, rtol=0, atol=0)
    assert policy.actor.q.training and policy.actor.q.weight.requires_grad
    assert torch.equal(torch.get_rng_state(), rng) and not logging.root.manager.disable


class Branches(OwnQ):
    def forward(self, states):
        return super().forward(states if states.sum() > 0 else -states)


class Counts(OwnQ):
    def forward(self, states):
        return super().forward(states) + states.new_zeros(len(states), 1)


class Draws(OwnQ):
    def forward(self, states):
        return super().forward(states + torch.randn_like(states))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "cause"),
    [(Branches, r"depends on the data.*states\.sum\(\) > 0"), (Counts, r"len\(states\)"), (Draws, "random numbers")],
)
def test_a_module_that_no_graph_can_hold_is_refused(q, cause, tmp_path, capfd):
    path, rng = tmp_path / "policy.pt2", torch.get_rng_state()
    path.write_text("as it was")
    with pytest.raises(DataError, match=cause):
        policy_of(q).export(path)
    assert path.read_text() == "as it was" and capfd.readouterr() == ("", "")
    assert torch.equal(torch.get_rng_state(), rng)


def test_what_cannot_be_exported_is_named(tmp_path, monkeypatch):
    with pytest.raises(DataError, match="with memory"):
        stored("memory").export(tmp_path / "policy.pt2")
    with pytest.raises(DataError, match=r"must end in \.pt2 or \.onnx"):
        policy_of(OwnQ).export(tmp_path / "policy.pt")
    with pytest.raises(DataError, match="actions that are doses"):
        policy_of(OwnQ).export(tmp_path / "policy.pt2", amounts=True)
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    with pytest.raises(DataError, match="onnxscript, from the extra `onnx`"):
        policy_of(OwnQ).export(tmp_path / "policy.onnx")
    assert not any(tmp_path.iterdir())
