import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from ptlearn import DataError
from ptlearn.policy.stored import tensor_file

STATE = [100.0, 12, 72]


def test_frames_match_by_name_and_tensors_stay_tensors(glucose_policy, glucose_data):
    expected = glucose_policy.probabilities(glucose_data.states)
    frame = pd.DataFrame(glucose_data.states, columns=["BG", "AD", "BP"]).assign(note="x").iloc[:, ::-1]
    assert_array_equal(glucose_policy.probabilities(frame), expected)
    as_tensor = glucose_policy.probabilities(torch.tensor(glucose_data.states, dtype=torch.float32))
    assert as_tensor.dtype == torch.float32
    assert_allclose(as_tensor, expected, atol=1e-3)
    assert_array_equal(glucose_policy.recommend(frame), expected.argmax(1) + 1)


def test_samples_follow_the_probabilities(glucose_policy):
    available = np.arange(12) != glucose_policy.probabilities(STATE).argmax()
    drawn = glucose_policy.sample([STATE] * 4000, available, seed=1)
    expected = glucose_policy.probabilities(STATE, available)[0]
    assert_allclose(np.bincount(drawn - 1, minlength=12) / 4000, expected, atol=0.03)
    assert (expected[drawn - 1] > 0).all()
    assert_array_equal(drawn, glucose_policy.sample([STATE] * 4000, available, seed=1))


@pytest.mark.parametrize(
    ("states", "available", "message"),
    [
        ([STATE, [1, np.nan, 3]], None, "'AD' is NaN or infinite in row 1"),
        ([[1, 2]], None, "one column for each"),
        (pd.DataFrame({"BG": [1], "BP": [1]}), None, "'AD'"),
        (STATE, [False] * 12, "No action is available"),
        (STATE, [True] * 3, "booleans of shape"),
    ],
)
def test_bad_states_and_masks(glucose_policy, states, available, message):
    with pytest.raises(DataError, match=message):
        glucose_policy.probabilities(states, available)


def test_bad_files_say_what_is_wrong(glucose_policy, tmp_path, monkeypatch):
    path = tmp_path / "policy.safetensors"
    with pytest.raises(DataError, match="no policy file"):
        ptlearn.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(tensor_file, "FORMAT_VERSION", 99)
        glucose_policy.save(path)
    with pytest.raises(DataError, match="newer format version 99"):
        ptlearn.load(path)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(DataError, match="cut short"):
        ptlearn.load(path)


def test_epsilon_floors_the_available_actions_and_sampling_reports_the_probability_used(glucose_policy):
    available = np.arange(12) < 10
    plain, floored = (glucose_policy.probabilities(STATE, available, epsilon=each)[0] for each in (0, 0.03))
    assert_allclose(floored, 0.03 * available + 0.7 * plain)
    drawn, chances = glucose_policy.sample([STATE] * 500, available, 0, epsilon=0.03, return_probability=True)
    assert_allclose(chances, floored[drawn - 1])
    assert set(drawn) == set(range(1, 11))
    with pytest.raises(DataError, match="epsilon"):
        glucose_policy.probabilities(STATE, epsilon=0.1)


@pytest.mark.parametrize("wrap", [dict, pd.Series, lambda mask: pd.DataFrame([mask])])
def test_a_labelled_mask_is_matched_by_label(glucose_policy, wrap):
    assert glucose_policy.recommend(STATE, wrap({label: label == 11 for label in range(12, 0, -1)})).tolist() == [11]
    with pytest.raises(DataError, match="must name each"):
        glucose_policy.recommend(STATE, wrap(dict.fromkeys("abcdefghijkl", True)))


def test_columns_of_states_may_mix_lists_and_single_values(glucose_policy):
    expected = glucose_policy.probabilities([STATE, [130, 12, 72]])
    assert_array_equal(glucose_policy.probabilities({"BG": [100, 130], "AD": 12, "BP": 72}), expected)
