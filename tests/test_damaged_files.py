"""A stored file gives a working policy or a `DataError`, and never other advice than it gave."""

import json
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.torch
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import ptlearn
from ptlearn import DataError
from ptlearn.policy.stored import loading
from ptlearn.policy.stored.tensor_file import digest_of, read_tensors
from tests.stored.kinds import answers

STORED = Path(__file__).parent / "stored"
POLICIES = sorted(f"{file.parent.name}/{file.name.split('.')[0]}" for file in STORED.glob("v*/*.policy.safetensors"))
GONE = object()


@cache
def opened(name, kind):
    with safetensors.safe_open(STORED / f"{name}.{kind}.safetensors", "pt") as file:
        return {key: file.get_tensor(key).clone() for key in file.keys()}, file.metadata()  # noqa: SIM118


def changed(folder, name, place=(), value=None, tensors=None, metadata=None, kind="policy", sealed=True):
    """A copy with `value` at `place` in its description. A `sealed` one has the digest that fits it."""
    stored, said = opened(name, kind)
    description = json.loads(said["description"])
    if place:
        parent = reduce(getitem, place[:-1], description)
        parent.pop(place[-1]) if value is GONE else parent.__setitem__(place[-1], value)
    stored = stored | {key: change(stored[key].clone()).contiguous() for key, change in (tensors or {}).items()}
    said = said | {"description": json.dumps(description)} | (metadata or {})
    if sealed and "digest" in said:
        said["digest"] = digest_of(stored, said)
    path = folder / "changed.safetensors"
    safetensors.torch.save_file(stored, path, {key: text for key, text in said.items() if text is not GONE})
    return path


@pytest.mark.parametrize("kind", ["policy", "checkpoint"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tensors": {"actor.q.weight": lambda weight: weight * (1 + 1e-15)}}, "content has changed"),
        ({"tensors": {"actor.q.weight": lambda weight: weight[None]}}, "content has changed"),
        ({"place": ["remark"], "value": 1}, "content has changed"),
        ({"metadata": {"digest": GONE}}, "lost its digest"),
        ({"metadata": {"format_version": "1"}}, "a later version wrote it"),
        ({"metadata": {"format_version": "1", "digest": GONE}}, "a later version wrote it"),
        ({"metadata": {"format_version": "0"}}, "format_version must be"),
        ({"metadata": {"description": "[" * 100_000}}, "cannot be read"),
    ],
)
def test_the_digest_shows_any_change(tmp_path, kind, change, message):
    read_tensors(changed(tmp_path, "v2/paper", kind=kind, sealed=False), kind)
    with pytest.raises(DataError, match=f"is damaged: .*{message}"):
        read_tensors(changed(tmp_path, "v2/paper", kind=kind, sealed=False, **change), kind)


def test_no_flipped_bit_changes_the_advice(tmp_path):
    original = STORED / "v2/rule.policy.safetensors"
    content, states = original.read_bytes(), {"bg": [110, 190, 900]}
    advice, refused = answers(ptlearn.load(original), states), 0
    for place in range(0, len(content), 13):
        damaged = bytearray(content)
        damaged[place] ^= 1 << place % 8
        (tmp_path / "p").write_bytes(damaged)
        try:
            policy = ptlearn.load(tmp_path / "p")
        except DataError:
            refused += 1
        else:
            assert answers(policy, states) == advice
    assert refused > 0.99 * len(content) / 13


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("blocks", ["state_dim"], 12_000, "state_dim is 12000"),
        ("blocks", ["state_dim"], "3", "state_dim is wrong: Expected `int`, got `str`"),
        ("blocks", ["lambda"], -1, "lambda must be a number above 0"),
        ("blocks", ["lambda"], float("nan"), "lambda is wrong"),
        ("blocks", ["q"], "sparsemax", "q cannot be"),
        ("blocks", ["policy", "action_labels"], [0, 1, 1], "each once"),
        ("blocks", ["policy", "action_labels"], list(range(5000)), "the limit is 100"),
        ("blocks", ["policy", "action_labels"], [2, 1, 0], "count from 0"),
        ("blocks", ["policy", "state_names"], ["bg", "site=south", "site=north"], "categories are not"),
        ("blocks", ["policy", "dose_cuts"], [3, 1], "rising order"),
        ("blocks", ["policy", "gamma"], 7, "gamma must be"),
        ("blocks", ["policy", "warnings"], ["no"], r"warnings\[0\] is wrong"),
        ("blocks", ["policy", "details"], {"assessment": {}}, "missing required field `verdict`"),
        ("mlp", ["q_options", "width"], 35_000, r"\(35000, \d\), but the file has \(4, \d\)"),
        ("mlp", ["q_options", "depth"], 10**7, "depth is 10,000,000"),
        ("paper", ["q_options", "basis"], "polynomial", "q.weight has the shape"),
        ("vlearning", ["q_options", "basis"], "polynomial", "value_weight has the shape"),
    ],
)
def test_a_wrong_description_is_refused_before_anything_is_built(
    tmp_path, monkeypatch, version, name, place, value, message
):
    monkeypatch.setattr(loading, "build_actor", lambda *_: pytest.fail("it was built"))
    with pytest.raises(DataError, match=f"is damaged: .*{message}"):
        ptlearn.load(changed(tmp_path, f"{version}/{name}", place, value))


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("memory", ["policy", "memory", 1, "delay"], 10**9, "delay must be"),
        ("memory", ["policy", "memory", 0, "column"], 1, "column is no state"),
        ("memory", ["policy", "memory", 0, "weights"], [[1, 0]], "weights must have the shape"),
        ("continuous", ["q_options", "amounts"], list(range(10**5)), "grid of doses"),
        ("continuous", ["policy", "action_amounts", 3], -5, "grid of doses"),
        ("available", ["policy", "choice_columns"], [-1], "choice_columns"),
        ("available", ["policy", "conventions", "forced"], [7], "forced names an action"),
        ("joint", ["policy", "conventions", "action_parts", 0], [], "action_parts"),
        ("stages", ["policy", "conventions", "stage_columns"], {}, "stage_columns"),
        ("units", ["policy", "conventions", "units", "bg"], 18, "units.* is wrong: Expected `str`"),
    ],
)
def test_so_is_that_of_each_newer_kind(tmp_path, monkeypatch, name, place, value, message):
    monkeypatch.setattr(loading, "build_actor", lambda *_: pytest.fail("it was built"))
    with pytest.raises(DataError, match=f"is damaged: .*{message}"):
        ptlearn.load(changed(tmp_path, f"v2/{name}", place, value))


def ending_in(value):
    def change(tensor):
        tensor.view(-1)[-1] = value
        return tensor

    return change


@pytest.mark.parametrize(
    ("name", "tensor", "change", "message"),
    [
        ("v1/blocks", "q.weight", torch.zeros_like, "all zeros"),
        ("v1/mlp", "q.body.2.weight", torch.zeros_like, "all zeros"),
        ("v1/vlearning", "q.policy_weight", torch.zeros_like, "all zeros"),
        ("v1/blocks", "spread", torch.zeros_like, "all zeros"),
        ("v1/blocks", "standardise.gain", ending_in(0), "scale is 0"),
        ("v1/paper", "q.basis.span", ending_in(0), "scales of q.basis"),
        ("v1/blocks", "q.weight", ending_in(np.nan), "NaN"),
        ("v1/blocks", "fallback.density.curves", ending_in(np.inf), "infinity"),
        ("v1/blocks", "q.covariance", ending_in(-1), "variances"),
        ("v1/blocks", "q.own.terms", ending_in(-1), "columns"),
        ("v1/blocks", "q.own.terms", torch.Tensor.double, "type"),
        ("v1/blocks", "fallback.counts", lambda counts: counts[:1], "shape"),
        ("v2/blocks", "fallback.logged.forest.branches", ending_in(10**6), "nodes"),
        ("v2/blocks", "fallback.logged.forest.columns", ending_in(7), "columns"),
        ("v2/blocks", "support.columns", ending_in(-1), "columns"),
        ("v3/blocks", "behaviour.forest.depth", ending_in(1e9), "steps"),
        ("v3/replayed", "guards.no_dose.columns", ending_in(-1), "columns"),
        ("v3/binned", "guards.dose_range.ends", ending_in(-1), "ranges"),
        ("v2/rule", "q.columns", ending_in(1), "columns"),
        ("v2/rule", "q.scores", lambda scores: scores[:-1], "sizes"),
        ("v2/continuous", "q.tied", ending_in(-1), "features"),
        ("v2/stages", "q.own.stages", lambda stages: stages.new_zeros(10**9, 0), "shape"),
    ],
)
def test_impossible_tensors_are_refused(tmp_path, name, tensor, change, message):
    with pytest.raises(DataError, match=f"is damaged: .*{message}"):
        ptlearn.load(changed(tmp_path, name, tensors={f"actor.{tensor}": change}))


@pytest.mark.parametrize(
    "change",
    [
        {"place": ["step"], "value": -1},
        {"place": ["fit"], "value": GONE},
        {"place": ["history", 0], "value": "loss"},
        {"tensors": {"actor.q.weight": ending_in(np.nan)}},
        {"tensors": {"actor.spread": torch.zeros_like}},
    ],
)
def test_a_checkpoint_of_version_1_is_checked_too(tmp_path, change):
    with pytest.raises(DataError, match="is damaged"):
        read_tensors(changed(tmp_path, "v1/blocks", kind="checkpoint", **change), "checkpoint")


def test_a_policy_loaded_in_inference_mode_still_has_gradients():
    with torch.inference_mode():
        policy = ptlearn.load(STORED / "v2/total.policy.safetensors")
    states = torch.tensor([[190.0]], requires_grad=True)
    policy.value(states).sum().backward()
    assert states.grad > 0


def places(value, at=()):
    """Every part of a description, but only the ends of a list."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else sorted({0, len(value) - 1} if value else ()):
            yield (*at, key)
            yield from places(value[key], (*at, key))


ODD = [
    None,
    True,
    False,
    0,
    1,
    -1,
    0.5,
    35_000,
    10**7,
    10**400,
    1e308,
    np.nan,
    np.inf,
    "",
    "bg",
    "mlp",
    "doses",
    "tree",
]
VALUES = st.just(GONE) | st.recursive(
    st.sampled_from(ODD),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["bg", "kind", "width"]), inner),
    max_leaves=4,
)


def check_works_or_is_refused(folder, name, place, value):
    try:
        policy = ptlearn.load(changed(folder, name, place, value))
    except DataError:
        return
    recorded = json.loads((STORED / name).with_name("expected.json").read_text())
    states = np.linspace(*(end.numpy() for end in (policy.coverage.low, policy.coverage.high)), 3)
    past = policy.first_past(3)
    np.testing.assert_allclose(policy.probabilities(states, past=past).sum(1), 1)
    try:
        found = answers(policy, recorded.get("kinds", {}).get(name[3:], recorded)["states"])
    except DataError:  # it may now ask for other columns
        return
    np.testing.assert_allclose(np.sum(found["probabilities"], 1), 1)


@settings(max_examples=150)
@given(st.data())
@pytest.mark.filterwarnings("ignore:'bg' i")
@pytest.mark.slow
def test_any_changed_description_works_or_is_refused(tmp_path_factory, data):
    name = data.draw(st.sampled_from(POLICIES))
    place = data.draw(st.sampled_from(list(places(json.loads(opened(name, "policy")[1]["description"])))))
    check_works_or_is_refused(tmp_path_factory.getbasetemp(), name, place, data.draw(VALUES))
