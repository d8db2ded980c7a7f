"""The learned policy beside fixed treatments, its rule and any others."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ptlearn
from benchmarks.cohorts import Study
from ptlearn import DataError, PTLearning, assess, compare


def give(action):
    return lambda states: np.eye(2)[[action] * len(states)]


def one_decision(effect, subjects=300, **options):
    """The drug lowers pain by `effect` of the state, and causes nausea in a half."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(subjects), "visit": 0, "x": rng.normal(size=subjects), "end": 1})
    table["sex"], table["arm"] = rng.choice(["f", "m"], subjects), rng.choice(["drug", "placebo"], subjects)
    table["pain"] = 5 - effect(table) * (table.arm == "drug") + rng.normal(0, 0.5, subjects)
    table["nausea"] = 1.0 * ((table.arm == "drug") & (rng.random(subjects) < 0.5))
    options |= {"minimise": True, "also": ["nausea"]}
    return ptlearn.read_table(table, "id", "visit", ["x", "sex"], "arm", "pain", "end", **options)


def rows_of(result):
    return {row["kind"]: row for row in result.details["comparisons"]}


def test_a_gain_that_is_just_the_better_arm_is_called_so():
    result = assess(PTLearning(gamma=1), one_decision(lambda table: 1), folds=2, against={"placebo": give(1)})
    rows = rows_of(result)
    assert result.gain.lower > 0 and '"always drug", does as well' in result.verdict
    assert rows["fixed"]["value"]["value"] == pytest.approx(4, abs=0.1)
    assert rows["against"]["gain"]["upper"] < 0 < 0.8 < rows["against"]["learned_gain"]["lower"]
    assert result.details["also"]["nausea"]["difference"]["value"] == pytest.approx(0.25, abs=0.06)
    assert rows["fixed"]["effective_subjects"] == pytest.approx(150, rel=0.15)
    json.dumps(result.to_dict())


def test_real_tailoring_is_found_and_so_is_that_a_rule_does_as_well():
    verdict = assess(PTLearning(gamma=1), one_decision(lambda table: 2 * np.sign(table.x)), folds=2).verdict
    assert "Tailoring helps" in verdict and "Its simple rule does as well" in verdict


def test_compare_by_subgroup_and_for_a_second_outcome():
    data = one_decision(lambda table: 2 * (table.sex == "f"))
    policies = {"drug": give(0), "placebo": give(1)}
    table = compare(policies, data, by="Sex", gamma=1)
    assert table.loc["drug"].value.to_dict() == pytest.approx({"sex=f": 3, "sex=m": 5}, abs=0.15)
    assert table.loc["drug", "sex=f"].difference_upper < 0 < table.loc["placebo", "sex=f"].difference_lower
    nausea = compare(policies, data, outcome="nausea").value
    assert nausea.to_dict() == pytest.approx({"drug": 0.5, "placebo": 0, "logged care": 0.25}, abs=0.08)
    assert tuple(compare(policies, data).loc["drug"][:3]) == pytest.approx(ptlearn.evaluate(give(0), data))


def test_blanks_in_a_second_outcome_are_said_and_widen_its_interval():
    data = one_decision(lambda table: 1)
    holed = replace(data, also={"nausea": np.where(np.arange(300) % 2, np.nan, data.also["nausea"])})
    with pytest.warns(UserWarning, match="blank on 150 of 300"):
        half = compare({"drug": give(0)}, holed, outcome="nausea").loc["drug"]
    whole = compare({"drug": give(0)}, data, outcome="nausea").loc["drug"]
    assert half.lower < 0.5 < half.upper and half.upper - half.lower > 1.25 * (whole.upper - whole.lower)


@pytest.mark.parametrize(
    ("policies", "options", "cause"),
    [([give(0)], {}, "maps names"), ({}, {}, "at least one"), ({"a": give(0)}, {"outcome": "nausia"}, "'nausea'")],
)
def test_compare_names_what_is_wrong(policies, options, cause):
    with pytest.raises(DataError, match=cause):
        compare(policies, one_decision(lambda table: 1, 20), **options)


@pytest.mark.slow
def test_the_best_fixed_treatment_of_a_trial_of_stages_may_be_a_sequence():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x1", "x2", "y"])
    table["a1"], table["a2"] = rng.integers(0, 2, (2, 400))
    table["y"] += 2 * (table.a1 - table.a2)
    result = assess(PTLearning(gamma=1), ptlearn.read_stages(table, [["x1"], ["x2", "a1"]], ["a1", "a2"], "y"), folds=2)
    assert '"1, then 0", does as well' in result.verdict


@pytest.mark.slow
def test_a_drug_that_kills_by_a_competing_cause_earns_no_claim():
    study = Study(600, lethal=3.0)
    result = assess(PTLearning(gamma=1), study.read(study.table(0)), folds=2)
    assert result.gain.value > 0.03 and result.gain.lower <= 0 and "ending_is_rewarded" in dict(result.warnings)
    curve = result.details["curves"]["risks"]["logged care"]
    assert curve[-1] == pytest.approx(result.logged.value) and curve == sorted(curve)
