"""Trials in which an earlier stage reaches the outcome by a way that the later states do not show."""

import numpy as np
import pandas as pd
import pytest

import ptlearn
from ptlearn.history.credit import with_earlier_stages_credited
from ptlearn.history.earlier_stages import earlier_stages

GRID = np.array([-1.5, -0.7, 0.7, 1.5])


def trial(outcome, stages=2, n=400, care=lambda t: 0.5):
    """The first treatment raises the second state by 1."""
    rng = np.random.default_rng(0)
    t = pd.DataFrame({f"x{k}": rng.normal(size=n) for k in range(1, stages + 1)})
    for k in range(1, stages + 1):
        t[f"a{k}"] = 1 * (rng.random(n) < (0.5 if k == 1 else care(t)))
    t["x2"] += t.a1
    return t.assign(y=outcome(t) + 0.5 * rng.normal(size=n))


def read(t, **options):
    stages = range(1, len(t.columns) // 2 + 1)
    return ptlearn.read_stages(t, [[f"x{k}"] for k in stages], [f"a{k}" for k in stages], "y", **options)


def advice(data, stage):
    return ptlearn.PTLearning(gamma=1).fit(data).recommend(np.column_stack([GRID, [stage] * 4])).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "stages", "best"),
    [
        (lambda t: t.x2 - t.a1 - 2 * t.a1 * t.x1, 2, [1, 1, 0, 0]),
        (lambda t: t.x2 - 2 * t.a1, 2, [0, 0, 0, 0]),
        (lambda t: t.x2 - t.a1 * t.x1**2, 2, [0, 1, 1, 0]),
        (lambda t: t.x3 + 2 * t.a1 * t.x1, 3, [0, 0, 1, 1]),
    ],
    ids=["through a lost state", "directly", "bent", "across two stages"],
)
def test_the_first_treatment_is_right(outcome, stages, best):
    data = read(trial(outcome, stages, n=800))
    assert data.state_names[1:] == ["stage"]
    assert advice(data, 1) == best


def test_a_lost_state_that_chose_the_second_treatment_does_not_confound_it():
    data = read(trial(lambda t: 2 * t.x1 + t.a2, care=lambda t: 1 / (1 + np.exp(2 * t.x1))))

    def contrast(rows):
        return (
            rows.rewards[rows.terminals & (rows.actions == 1)].mean()
            - rows.rewards[rows.terminals & (rows.actions == 0)].mean()
        )

    assert contrast(data) < -1
    assert contrast(with_earlier_stages_credited(data, 1.0)) == pytest.approx(1, abs=0.25)


def test_a_subject_with_no_outcome_is_credited_by_the_regression():
    t = trial(lambda t: 3 * t.x1)
    t.loc[:49, "y"] = np.nan
    rows = with_earlier_stages_credited(read(t), 0.5)
    assert np.polyfit(rows.states[:50, 0], rows.rewards[:50], 1)[0] == pytest.approx(1.5, abs=0.2)


def test_states_that_hold_their_whole_past_are_left_alone():
    data = ptlearn.read_stages(trial(lambda t: t.x1), [["x1"], ["x1", "x2", "a1"]], ["a1", "a2"], "y")
    assert with_earlier_stages_credited(data, 1.0) is data


def test_the_past_is_the_subjects_own():
    t = trial(lambda t: t.x1, n=30)
    earlier = earlier_stages(read(t))
    assert not earlier.now[::2].any() and (earlier.now[1::2] == earlier.after[::2]).all()
    assert np.abs(earlier.now[1::2]) == pytest.approx(np.abs((t - t.mean()) / t.std(ddof=0))[["a1", "x1"]].to_numpy())


def test_a_regime_is_valued_with_the_lost_state():
    data = read(trial(lambda t: 2 * t.a1 * t.x1, n=600))
    policy = ptlearn.PTLearning(gamma=1).fit(data)
    assert ptlearn.evaluate(policy, data).value == pytest.approx(2 / np.sqrt(2 * np.pi), abs=0.2)
