"""Changing a person's own doses, on logs in which the right change is known."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ptlearn
from ptlearn import DataError, PTLearning, assess, evaluate
from ptlearn.glucose.adjusting.terms import terms_for
from ptlearn.glucose.figures import changes_in_words
from ptlearn.glucose.insulin import Insulin

SENSITIVITY = 40


def person(breakfast=1.0, forgets=0.0, days=24, **options):
    """Ten grams need a unit, and raise glucose just as that unit lowers it. So the right dose leaves only noise."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=24 * days, freq="h")
    grams = np.isin(times.hour, (7, 13, 19)) * rng.integers(40, 80, len(times))
    units = grams / 10 * np.where(times.hour == 7, breakfast, 1) * (rng.random(len(times)) >= forgets)
    curve = Insulin(SENSITIVITY, 6, 60, times).lowering()
    glucose = 125 + np.convolve(grams / 10 - units, curve)[: len(times)] + rng.normal(0, 10, len(times))
    table = pd.DataFrame({"time": times, "glucose": glucose.clip(40, 400), "bolus": units, "carbs": grams})
    return ptlearn.read_cgm(table, table, table, **{"sensitivity": SENSITIVITY, "adjust": True} | options)


def column(data, name):
    return data.states[:, data.state_names.index(name)]


@pytest.fixture(scope="module")
def short_at_breakfast():
    data = person(breakfast=0.7)
    return data, PTLearning().fit(data)


def test_the_state_holds_the_planned_dose_and_a_sensitivity_is_needed():
    data = person(days=3, extras=[])
    assert data.state_names == ["glucose", "carbs", "trend", "planned_dose"]
    assert_array_equal(column(data, "planned_dose"), data.amounts)
    with pytest.raises(DataError, match="adjust=true needs"):
        person(days=3, sensitivity=None)


def test_too_little_at_breakfast_is_raised_there_alone(short_at_breakfast):
    data, policy = short_at_breakfast
    hours, doses = column(data, "time_of_day"), policy.dose(data.states)
    ratios = [doses[hours == hour].sum() / data.amounts[hours == hour].sum() for hour in (7, 19)]
    assert 1.15 < ratios[0] < 1.5 and ratios[1] == pytest.approx(1, abs=0.08)
    low, high = policy.dose_range(data.states).T
    assert ((low <= doses) & (doses <= high)).all() and (high > low)[hours == 7].mean() > 0.5
    assert changes_in_words(policy, data)[0].endswith("% more at breakfast.")


def test_a_careful_person_is_left_exactly_as_they_are():
    data = person()
    policy = PTLearning().fit(data)
    assert_array_equal(policy.dose(data.states), data.amounts)
    assert "too_little_evidence" in dict(policy.warnings) and evaluate(policy, data, against="logged") == (0, 0, 0)


@pytest.mark.slow
def test_a_missed_bolus_is_covered_and_the_verdict_says_so():
    data = person(forgets=0.25, days=36)
    missed = (column(data, "coming_meal") > 0) & (data.amounts == 0) & (column(data, "trend") > -30)
    assert PTLearning().fit(data).dose(data.states)[missed].sum() > 0.5 * column(data, "coming_meal")[missed].sum() / 10
    result = assess(PTLearning(), data)
    assert result.gain.lower > 0 and result.details["replay"]["survives"]
    assert "baseline" in {row["kind"] for row in result.details["comparisons"]}


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_changes_are_bounded_however_the_policy_is_asked(short_at_breakfast, seed):
    data, policy = short_at_breakfast
    ranges = {"glucose": (40, 400), "trend": (-90, 90), "planned_dose": (0, 12), "coming_meal": (0, 150)}
    rng, states = np.random.default_rng(seed), pd.DataFrame(data.states[:200], columns=data.state_names)
    states = states.assign(**{name: rng.uniform(*ends, 200) for name, ends in ranges.items()})
    planned = states.planned_dose.clip(upper=data.amounts.max()).to_numpy()
    for each in (policy, policy.bare()):
        amounts = np.column_stack([each.dose(states), each.dose_range(states)])
        assert not amounts[states.glucose <= 54].any() and amounts.max() <= data.amounts.max()
        careful = ((states.glucose <= 90) | (states.trend <= -30)).to_numpy()
        assert (amounts[careful] <= planned[careful, None]).all()
        assert (amounts >= 0.5 * planned[:, None])[states.glucose > 54].all()
        raises = np.array(each.action_amounts) > 0
        assert not each.probabilities(states, epsilon=0.01)[careful][:, raises].any()


def test_each_term_is_what_its_name_says():
    data = person(days=4)
    terms = terms_for(data)
    state = dict.fromkeys(data.state_names, 0.0) | {
        "glucose": 270,
        "time_of_day": 5,
        "planned_dose": 1,
        "coming_meal": 50,
    }
    values = dict(zip(terms.names, terms.ramps(np.array([list(state.values())]))[0], strict=True))
    expected = {
        "planned dose at breakfast": 1,
        "planned dose at midday": 0,
        "a meal with no bolus": 3,
        "heading high": 2,
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected)


def test_a_function_gives_amounts_and_no_change_is_the_logged_care(short_at_breakfast):
    data, _ = short_at_breakfast
    planned = data.state_names.index("planned_dose")
    assert evaluate(lambda states: states[:, planned], data, against="logged") == (0, 0, 0)
    assert evaluate(lambda states: 2 * states[:, planned], data, against="logged").upper < 0
    with pytest.raises(DataError, match="dose to take"):
        evaluate(lambda states: states, data)


def test_a_saved_policy_and_its_rule_advise_alike(short_at_breakfast, tmp_path):
    data, policy = short_at_breakfast
    rule = policy.simplify(data, 2)
    assert "% more" in str(rule) and "if glucose <= 54: none" in str(rule)
    for each in (policy, rule):
        each.save(tmp_path / "p")
        assert_array_equal(ptlearn.load(tmp_path / "p").dose(data.states), each.dose(data.states))


@pytest.mark.slow
def test_an_export_gives_the_same_amounts(short_at_breakfast, tmp_path):
    data, policy = short_at_breakfast
    policy.export(tmp_path / "p.pt2", amounts=True)
    chances, amounts = torch.export.load(tmp_path / "p.pt2").module()(torch.tensor(data.states, dtype=torch.float32))
    assert_allclose(amounts.gather(1, chances.argmax(1, True))[:, 0], policy.dose(data.states), atol=1e-4)


@pytest.mark.slow
def test_the_commands_train_report_advise_and_evaluate(cli, tmp_path, monkeypatch):
    read = ptlearn.read_cgm
    monkeypatch.setattr(ptlearn, "read_cgm", lambda table, *_, **__: table.to_csv(tmp_path / "log.csv", index=False))
    person(breakfast=0.7)
    monkeypatch.setattr(ptlearn, "read_cgm", read)
    files = ["env=cgm", *(f"env.{name}=log.csv" for name in ("glucose", "bolus", "meals"))]
    assert "beats the logged care" in cli("train", *files, "env.sensitivity=40", "adjust=true", "hydra.run.dir=run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert "% more at breakfast" in page and "as replayed" in page and "A replay is a model" in page
    assert "Gain over the logged care" in cli("evaluate", "policy=run/policy.safetensors", *files)
    data = person(breakfast=0.7)
    pd.DataFrame(data.states, columns=data.state_names).to_csv(tmp_path / "now.csv", index=False)
    cli("recommend", "policy=run/policy.safetensors", "states=now.csv", "output=advice.csv")
    policy = ptlearn.load(tmp_path / "run" / "policy.safetensors")
    assert_allclose(pd.read_csv(tmp_path / "advice.csv").dose, policy.dose(data.states), rtol=1e-3)


def test_a_few_days_give_no_change():
    data = person(breakfast=0.5, days=4)
    policy = PTLearning().fit(data)
    assert "too few days" in dict(policy.warnings)["too_little_evidence"]
    assert_array_equal(policy.dose(data.states), data.amounts)
