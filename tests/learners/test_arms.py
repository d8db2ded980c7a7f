"""Studies in which a subject's treatment is assigned once."""

import numpy as np
import pandas as pd
import pytest

import ptlearn
from ptlearn import PTLearning
from ptlearn.nuisance.assignment import Assignments


def trial(seed, subjects=100, visits=6, switching=0.0):
    """Randomised at entry. Arm 1 is better for everyone, but a switch costs more than it gains."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(subjects), "age": rng.normal(50, 12, subjects).round(1), "last": "none"})
    people["arm"] = rng.integers(0, 2, subjects)
    rows = []
    for t in range(visits):
        switches = (rng.random(subjects) < switching) & (t > 0)
        people["arm"] = np.where(switches, 1 - people.arm, people.arm)
        rows.append(people.assign(t=t, r=0.6 * people.arm - 9 * switches + rng.normal(0, 0.7, subjects)))
        people["last"] = people.arm.map({0: "placebo", 1: "drug"})
    return pd.concat(rows)


@pytest.mark.parametrize("seed", range(3))
def test_a_coin_toss_at_entry_is_not_taken_for_a_rule(seed):
    policy = PTLearning().fit(ptlearn.read_table(trial(seed), "id", "t", ["age"], "arm", "r"))
    assert policy.recommend(trial(99, visits=1)).mean() > 0.9


def test_staying_on_a_treatment_that_the_state_names_is_a_rule():
    frame = trial(0, switching=0.01)
    policy = PTLearning().fit(ptlearn.read_table(frame, "id", "t", ["age", "last"], "arm", "r"))
    later = frame[frame.t > 0]
    assert (policy.recommend(later) == (later["last"] == "drug")).all()


def test_a_subjects_rows_in_one_arm_count_once():
    subjects = np.repeat(np.arange(30), 4)
    actions = subjects % 2
    actions[3] = 1
    assigned = Assignments.of(subjects, np.ones((120, 1)), actions)
    assert assigned.rows.tolist() == [0, 3, *range(4, 120, 4)]
    assert assigned.means(np.arange(120.0))[:3].tolist() == [1, 3, 5.5]


@pytest.mark.parametrize(
    ("subjects", "visits", "actions"), [(30, 4, "by row"), (5, 24, "by subject"), (120, 1, "by row")]
)
def test_otherwise_every_row_is_a_choice(subjects, visits, actions):
    owners = np.repeat(np.arange(subjects), visits)
    taken = (owners if actions == "by subject" else np.arange(120)) % 2
    assert Assignments.of(owners, np.ones((120, 1)), taken).rows.tolist() == list(range(120))
