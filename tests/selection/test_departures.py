"""The verdict on departures from the logged care, from made-up outcomes."""

import math

import numpy as np
import pytest

from ptlearn.selection.departures import has_a_rule, judge_departures

ACTIONS = np.repeat([0, 1], [400, 100])
CARE = np.tile([0.8, 0.2], (500, 1))
NOISE = np.tile([1.0, -1.0], 250)
ALWAYS = np.ones(500, dtype=int)


@pytest.mark.parametrize("effect", [-0.5, 0.0, 0.5])
def test_equal_promises_give_the_two_sample_z(effect):
    finding = judge_departures(effect * ACTIONS + NOISE, ACTIONS, ALWAYS, np.ones(500), CARE)
    assert finding.z == pytest.approx(effect / math.sqrt(1 / 100 + 1 / 400))
    assert (finding.matches, finding.confidence, finding.did_worse) == (100, 0.8, effect < 0)
    assert np.sign(round(finding.skill, 6)) == -np.sign(effect)


def test_only_rows_where_the_policy_departs_count():
    departs = np.arange(500) % 4 < 2
    outcomes = np.where(departs, 0.5, -9) * ACTIONS + NOISE
    finding = judge_departures(outcomes, ACTIONS, 1 * departs, 1.0 * departs, CARE)
    # The few departures are not taken to be steadier than all the unusual actions were.
    assert finding.matches == 50
    assert finding.z == pytest.approx(0.5 / math.sqrt(outcomes[400:].var() / 50 + 1 / 200))


def test_one_unlucky_departure_is_no_proof():
    actions = np.repeat([0, 1], [499, 1])
    assert judge_departures(NOISE, actions, ALWAYS, np.ones(500), CARE).z == pytest.approx(-1, abs=0.01)


def test_no_departures_or_no_variation_prove_nothing():
    assert judge_departures(NOISE, ACTIONS, 0 * ALWAYS, np.zeros(500), CARE)[:2] == (0, 0)
    assert judge_departures(np.zeros(500), ACTIONS, ALWAYS, np.ones(500), CARE)[:3] == (0, 100, 0)


def test_a_rule_or_a_habit_is_told_from_a_randomisation():
    assert not has_a_rule(CARE, ACTIONS)
    assert has_a_rule(0.05 + 0.9 * np.eye(2)[ACTIONS], ACTIONS)
    assert has_a_rule(np.tile([0.95, 0.05], (500, 1)), np.repeat([0, 1], [475, 25]))
    cautious = np.array([0.4, 0.4, 0.15, 0.03, 0.01, 0.01])
    assert has_a_rule(np.tile(cautious, (500, 1)), np.repeat(range(6), (500 * cautious).astype(int)))
    assert not has_a_rule(np.ones((500, 1)), 0 * ACTIONS)
