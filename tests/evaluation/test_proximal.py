from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ptlearn
from ptlearn import DataError, Trajectories, proximal_effect
from ptlearn.data.dropout import FollowUp
from ptlearn.evaluation.subgroups import subgroups


def trial(seed=0, subjects=30, steps=20, personal=0.5):
    """The prompt's effect is 1 + x + (place is work). It is likelier where x is high, and the outcome bends in x."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(subjects), steps)
    x, work, free = rng.uniform(-2, 2, len(ids)), rng.random(len(ids)) < 0.5, rng.random(len(ids)) < 0.8
    chance = np.where(x > 1, 0.8, 0.3) * free
    sent = 1 * (rng.random(len(ids)) < chance)
    effect = 1 + x + work + personal * rng.normal(size=subjects)[ids]
    day = np.tile(np.arange(steps), subjects)
    columns = {"id": ids, "day": day, "x": x, "place": np.where(work, "work", "home"), "free": 1 * free, "sent": sent}
    outcome = x**2 + sent * effect + rng.normal(size=len(ids)) + 5 * ~free
    return pd.DataFrame(columns | {"p": np.where(sent, chance, 1 - chance), "y": outcome, "last": day == steps - 1})


def read(frame, **options):
    options = {"propensity": "p", "available": "free", "terminal": "last"} | options
    return ptlearn.read_table(frame, "id", "day", ["x", "place"], "sent", "y", **options)


def holds(table, truth):
    return (table["lower"] < truth) & (truth < table["upper"])


@pytest.mark.slow
@pytest.mark.parametrize("by", [None, "x", "place", ["place", "x"]])
def test_against_a_weighted_centred_regression(by):
    from statsmodels.formula.api import wls

    frame = trial(subjects=12)
    table = proximal_effect(read(frame), by)
    rows = frame.query("free == 1").assign(place=lambda each: 1.0 * (each["place"] == "work"))
    share = rows["sent"].mean()
    rows = rows.assign(a=rows["sent"] - share, w=np.where(rows["sent"], share, 1 - share) / rows["p"])
    moderators = [by] if isinstance(by, str) else by or []
    formula = "y ~ x + place + a" + "".join(f" + {name}:a" for name in moderators)

    def figures(rows, weights="w"):
        beta = wls(formula, rows, weights=rows[weights]).fit().params
        of_x, of_work = beta.get("x:a", 0), beta.get("place:a", 0)
        at_home = beta["a"] + of_x * means["x"]
        by_name = {"x": [at_home + of_work * means["place"], of_x], "place": [at_home, at_home + of_work, of_work]}
        return np.array([each for name in moderators for each in by_name[name]] or [at_home])

    means = rows[["x", "place"]].mean()
    assert table["value"].to_numpy() == pytest.approx(figures(rows))
    assert table["value"].to_numpy() != pytest.approx(figures(rows, weights="free"), abs=0.01)
    error = np.linalg.norm([figures(rows[rows["id"] != each]) - figures(rows) for each in range(12)], axis=0)
    multiples = (table["upper"] - table["value"]) / error
    assert multiples.between(stats.t.ppf(0.975, 11), stats.t.ppf(0.975, 8)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("subjects", "propensity"), [(8, "p"), (30, None)])
def test_coverage(subjects, propensity):
    logs = (read(trial(seed, subjects), propensity=propensity) for seed in range(40))
    tables = pd.concat(proximal_effect(each) for each in logs)
    assert holds(tables, 1.5).mean() >= 0.9
    assert holds(tables, 0.5).mean() < 0.6


def test_the_index_says_what_each_row_is():
    table = proximal_effect(read(trial(subjects=500, personal=0)), by=[" Place", "X"])
    ends = ["place=home", "place=work", "place=work less place=home", "at mean x", "per unit of x"]
    assert [label.partition(" (")[0] for label in table.index] == [f"1 vs 0, {end}" for end in ends]
    assert list(table) == ["value", "lower", "upper"]
    assert table["value"].tolist() == pytest.approx([1, 2, 1, 1.5, 1], abs=0.25)


def test_every_decision_counts_and_not_only_the_first():
    rng = np.random.default_rng(0)
    day, sent = np.tile(np.arange(11), (60, 1)), rng.integers(0, 2, (60, 10))
    steps = sent * np.where(day[:, :-1] == 0, 1, -1) + rng.normal(0, 0.3, sent.shape)
    table = proximal_effect(Trajectories.from_arrays(day, sent, steps))
    assert table["value"].item() == pytest.approx(-0.8, abs=0.1)
    assert "were fitted" in table.attrs["notes"][0]


@pytest.mark.parametrize("known", [True, False])
def test_each_action_is_set_against_the_first_where_both_were_offered(known):
    rng = np.random.default_rng(0)
    well = rng.integers(0, 2, (200, 31))
    available = np.stack([well >= 0, well >= 0, well == 1], 2)
    chances = np.where(well[:, :-1, None], [0.2, 0.2, 0.6], [0.3, 0.7, 0])
    actions = (rng.random((200, 30, 1)) > chances.cumsum(2)).sum(2)
    rewards = np.choose(actions, [0, 1 + 2 * well[:, :-1], -1]) + 4 * well[:, :-1] + rng.normal(0, 0.3, actions.shape)
    propensities = np.take_along_axis(chances, actions[..., None], 2)[..., 0] if known else None
    data = Trajectories.from_arrays(well, actions, rewards, available=available, propensities=propensities)
    assert proximal_effect(data)["value"].to_dict() == pytest.approx({"1 vs 0": 2, "2 vs 0": -1}, abs=0.12)
    by_health = proximal_effect(data, by="s1")
    assert by_health.loc["2 vs 0, s1=1", "value"] == pytest.approx(-1, abs=0.1)
    assert by_health.loc["2 vs 0, s1=0"].tolist() == pytest.approx([np.nan, -np.inf, np.inf], nan_ok=True)


def test_direction_clusters_and_certain_choices():
    frame = trial()
    data = read(frame)
    table = proximal_effect(data)
    pd.testing.assert_frame_equal(proximal_effect(read(frame, minimise=True)), table)
    pd.testing.assert_frame_equal(proximal_effect(read(frame, available=None)), table)  # there the chance is 1
    twice = data.select([*range(30)] * 2)
    pd.testing.assert_frame_equal(proximal_effect(replace(twice, clusters=twice.subjects % 30)), table)
    assert proximal_effect(twice)["upper"].item() < table["upper"].item() - 0.05


def test_a_row_stands_for_those_like_it_who_were_lost():
    data = read(trial())
    kept = np.where(data.subjects < 10, 0.5, 1)
    weighted = proximal_effect(replace(data, follow_up=FollowUp(kept, kept, np.zeros(len(data), dtype=bool))))
    doubled = proximal_effect(data.select([*range(30), *range(10)]))["value"].item()
    assert weighted["value"].item() == pytest.approx(doubled, abs=3e-3)
    assert proximal_effect(data)["value"].item() != pytest.approx(doubled, abs=1e-2)


def test_a_group_of_one_subject_has_no_interval():
    frame = trial().assign(place=lambda each: np.where(each["id"] == 0, "work", "home"))
    assert np.isfinite(proximal_effect(read(frame), by="place")["upper"]).tolist() == [True, False, False]
    assert np.isfinite(proximal_effect(read(frame))["upper"]).all()
    assert proximal_effect(read(frame.query("id == 1")))["upper"].item() == np.inf


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(-1e4, 1e4))
def test_units_change_only_the_slope(power, shift):
    data = read(trial(subjects=6))
    states = data.states.copy()
    states[:, 0] = (states[:, 0] + shift) * 10**power
    moved = proximal_effect(replace(data, states=states, rewards=data.rewards + shift), by="x").to_numpy()
    assert moved * [[1], [10**power]] == pytest.approx(proximal_effect(data, by="x").to_numpy(), abs=1e-6)


def test_what_it_cannot_use_or_see_is_said():
    data = read(trial())
    for bad, by, cause in [
        (data, "plaec", "Did you mean 'place'"),
        (data, 3, "must name a column"),
        (trial(), None, "Trajectories are needed"),
        (replace(data, states=0 * data.states), "x", "same at every decision"),
        (replace(data, propensities=np.ones(len(data))), None, "No decision offered a choice"),
        (Trajectories.from_arrays([[1, 2, 3]], [[0.5, 1.5]], [[0, 1]], continuous=True), None, "bins"),
    ]:
        with pytest.raises(DataError, match=cause):
            proximal_effect(bad, by)
    with pytest.warns(UserWarning, match="leaves out 30 last decisions"):
        proximal_effect(read(trial(steps=4), terminal=None))
    by_rule = trial().assign(sent=lambda each: 1 * (each["x"] > 0))
    with pytest.warns(UserWarning, match="nearly certain"):
        proximal_effect(read(by_rule, propensity=None, available=None))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e9, 1e9) | st.sampled_from([1e9, 1e9 - 1]), min_size=1, max_size=30))
def test_each_row_is_in_one_subgroup(values):
    groups = subgroups(Trajectories.from_arrays([[*values, 0]], [[0] * len(values)], [values]), "S1")
    assert (sum(groups.values()) == 1).all()
    assert len(groups) == (len(set(values)) if len(set(values)) <= 5 else 2)


def test_subgroups_are_labelled():
    data = Trajectories.from_arrays([[50, 55, 60, 61, 70, 75, 80, 0]], [[0] * 7], [[0] * 7], state_names=["age"])
    assert {label: rows.sum() for label, rows in subgroups(data, "age").items()} == {"age <= 61": 4, "age > 61": 3}
    assert list(subgroups(read(trial()), "place")) == ["place=home", "place=work"]
