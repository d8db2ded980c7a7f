"""fill="indicator", from the table to the advice."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from ptlearn import DataError
from ptlearn.policy.inputs import with_blanks
from ptlearn.policy.target import target_on
from tests.readers.test_studies import read, typed, visits

OPTIONS = {"state": ["x", "z", "sex"], "fill": "indicator", "terminal": "done"}


def study(seed, blank, shift=0):
    """The treatment helps those whose column is not yet known, and harms the rest."""
    frame = visits(subjects=60, steps=4, seed=seed)
    frame = frame.assign(z=frame.z + shift, sex=np.where(frame.id % 3 == bool(shift), "f", "m"))
    unknown = (frame.id % 2 == 0) & (frame.t < 2)
    frame["r"] = 0.1 * frame.r + frame.a * np.where(unknown, 1, -1)
    return frame.assign(**{name: frame[name].mask(unknown) for name in blank})


@pytest.fixture(scope="module")
def policy():
    return ptlearn.PTLearning().fit(read(study(0, ["z"]), **OPTIONS))


def test_only_a_blank_with_no_earlier_value_gets_the_median_and_a_flag():
    rows = "1,0,,1,,0,0|1,1,2,,m,1,0|1,2,,3,,0,0|2,0,4,5,f,1,0|2,1,60,6,m,0,0"
    data = read(typed(rows, "id,t,x,z,sex,a,r").assign(done=[0, 0, 1, 0, 1]), **OPTIONS)
    assert data.state_names == ["x", "z", "sex=f", "sex=m", "x not yet known", "sex not yet known"]
    assert data.states[:3].tolist() == [[4, 1, 0, 1, 1, 1], [2, 1, 0, 1, 0, 0], [2, 3, 0, 1, 0, 0]]
    assert len(data) == 5


def test_a_stored_policy_fills_new_rows_with_its_own_medians(policy, tmp_path):
    frame = study(0, ["z"])
    policy.save(tmp_path / "policy.safetensors")
    loaded = ptlearn.load(tmp_path / "policy.safetensors")
    assert_array_equal(with_blanks(frame, loaded), read(frame, **OPTIONS).states)
    new = pd.DataFrame({"x": [None, 0], "z": [None, 50], "sex": ["f", None]})
    assert_allclose(with_blanks(new, loaded), [[frame.x.median(), frame.z.median(), 1, 0, 1], [0, 50, 0, 1, 0]])
    assert list(loaded.recommend(new)) == [1, 0]


@pytest.mark.parametrize("blank", [[], ["z"], ["x", "sex"]], ids=str)
def test_other_data_are_filled_again_as_the_policy_would(policy, blank):
    frame = study(1, blank, shift=20)
    data = read(frame, **OPTIONS)
    pick = 1.0 * np.equal.outer(data.state_names, policy.state_names)
    assert_allclose(data.states @ target_on(policy, data).pick, with_blanks(frame, policy), atol=1e-12)
    assert np.allclose(data.states @ pick, with_blanks(frame, policy)) == (not blank)
    assert np.isfinite(ptlearn.evaluate(policy, data).value)


@pytest.mark.parametrize("damage", [{"medians": {"y": 1.0}}, {"blank_flags": {"z": "y"}}, {"fill": None}], ids=str)
def test_medians_that_do_not_fit_the_policy_are_refused(policy, damage, tmp_path, monkeypatch):
    monkeypatch.setattr(policy, "conventions", replace(policy.conventions, **damage))
    with pytest.raises(DataError, match=r"medians|blank_flags"):
        policy.save(tmp_path / "policy.safetensors")
        ptlearn.load(tmp_path / "policy.safetensors")


def test_a_stage_that_lacks_a_column_is_not_flagged(tmp_path):
    rng = np.random.default_rng(0)
    trial = pd.DataFrame(rng.normal(5, 1, (40, 4)), columns=["x1", "x2", "lab", "y"])
    trial = trial.assign(a1=rng.integers(0, 2, 40), a2=rng.integers(0, 2, 40), lab=trial.lab.mask(trial.index < 9))
    data = ptlearn.read_stages(trial, [["x1"], ["x2", "lab"]], ["a1", "a2"], "y", fill="indicator")
    assert data.states[:2, 1:].tolist() == [[0, 1, 0], [trial.lab.median(), 2, 1]]
    ptlearn.PTLearning().fit(data).save(tmp_path / "policy.safetensors")
    asked = trial.loc[trial.index.repeat(2)].assign(stage=[1, 2] * 40)
    assert_array_equal(with_blanks(asked, ptlearn.load(tmp_path / "policy.safetensors")), data.states)
