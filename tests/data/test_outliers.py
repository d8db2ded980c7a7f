"""One mistyped value is named, and columns that are only skewed or sparse are left alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptlearn import PTLearning, Trajectories, read_stages, read_survival, read_table
from ptlearn.checks.registry import data_warnings
from ptlearn.data.outliers import far_out


def outliers(warnings):
    return [each.message for each in warnings if each.kind == "outlier"]


def visits():
    rng = np.random.default_rng(0)
    columns = {"weight": rng.uniform(25, 128, 300), "dose": rng.uniform(1, 10, 300), "relief": rng.normal(size=300)}
    return pd.DataFrame({"id": np.arange(300) // 5, "week": np.arange(300) % 5, **columns})


def arrays():
    rng = np.random.default_rng(0)
    return rng.uniform(25, 128, (40, 6, 1)), rng.uniform(1, 10, (40, 5)), rng.normal(size=(40, 5))


@pytest.mark.parametrize("column", ["weight", "dose", "relief"])
@pytest.mark.parametrize("value", [7000, -1000])
def test_a_typo_is_named_by_its_row_in_the_file(column, value, tmp_path):
    table = visits().sample(frac=1, random_state=0)
    table.loc[101, column] = value = abs(value) if column == "dose" else value
    table.to_csv(tmp_path / "visits.csv", index=False)
    data = read_table(tmp_path / "visits.csv", "id", "week", ["weight"], "dose", "relief", bins=3, minimise=True)
    (message,) = outliers(data_warnings(data))
    assert f"{column!r} is {value} at row {table.index.get_loc(101) + 2}," in message


def test_each_stage_is_judged_by_itself_under_its_own_name():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x1": rng.normal(size=80), "x2": rng.normal(0, 500, 80), "y": rng.normal(size=80)})
    table["a1"], table["a2"] = rng.integers(2, size=(2, 80))
    table.loc[7, "x1"], table.loc[9, "y"] = 300, 1000
    first, second = outliers(data_warnings(read_stages(table, [["x1"], ["x2"]], ["a1", "a2"], "y")))
    assert "'x1' is 300 at row 7," in first
    assert "'y' is 1000 at row 9," in second


def test_a_typo_in_a_survival_table():
    table = visits().assign(drug=lambda t: t.dose > 5, end=lambda t: 5 + t.id % 3, died=lambda t: t.id % 2)
    table.loc[12, "weight"] = 7000
    data = read_survival(table, "id", "week", ["weight"], "drug", event="died", end="end", until=6, every=1)
    (message,) = outliers(data_warnings(data))
    assert "'weight' is 7000 at row 12," in message


@pytest.mark.parametrize(("part", "step"), [(0, 2), (0, 5), (1, 2), (2, 4)])
def test_a_typo_in_arrays_is_named_by_subject_and_step(part, step):
    parts = arrays()
    parts[part][17, step] = 7000
    (message,) = outliers(data_warnings(Trajectories.from_arrays(*parts, continuous=True, minimise=True)))
    assert f"is 7000 at subject 17, step {step} " in message


def test_a_policy_names_the_typo_and_still_knows_what_lies_outside():
    states, doses, rewards = arrays()
    states[17, 2] = 7000
    policy = PTLearning().fit(Trajectories.from_arrays(states, doses > 5, rewards))
    assert "subject 17, step 2 " in outliers(policy.warnings)[0]
    assert policy.outside([[300], [-100], [26], [70], [127]]).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize("deaths", [1, 2, 3, 12])
@pytest.mark.parametrize("is_marked", [True, False])
def test_a_penalty_for_a_rare_death_is_no_typo(deaths, is_marked):
    states, doses, rewards = map(list, arrays())
    for k in range(deaths):
        states[k], doses[k], rewards[k] = states[k][:3], doses[k][:2], rewards[k][:2] - [0, 1000]
    terminals = (np.arange(40) < deaths) & is_marked
    assert not outliers(data_warnings(Trajectories.from_arrays(states, doses, rewards, terminals, continuous=True)))


COLUMNS = {
    "lab value": lambda rng, n: rng.lognormal(0, 1.5, n),
    "cost": lambda rng, n: rng.pareto(1.5, n),
    "rare flag": lambda rng, n: 1.0 * (rng.random(n) < 0.01),
    "rare count": lambda rng, n: 1.0 * rng.negative_binomial(0.1, 0.4, n),
    "mostly none": lambda rng, n: (rng.random(n) < 0.05) * rng.lognormal(3, 1, n),
    "heavy tails": lambda rng, n: rng.standard_t(3, n),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_skewed_and_sparse_columns_seldom_raise_an_alarm(kind):
    rng = np.random.default_rng(0)
    assert sum(len(far_out(COLUMNS[kind](rng, n))) > 0 for n in (30, 200, 2000) for _ in range(100)) <= 2


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.sampled_from([-1e3, -1e-3, 1.0, 18.0]), st.floats(-1e4, 1e4))
def test_units_do_not_change_what_is_far_out(row, factor, shift):
    values = np.random.default_rng(row).normal(size=100)
    values[row] = 200
    assert far_out(factor * values + shift).tolist() == [row]
