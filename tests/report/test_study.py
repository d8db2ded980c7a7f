"""What a reviewer asks for: the subjects, their first states, comparisons, overlap, curves and methods."""

import html
import json
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptlearn
from ptlearn import Assessment, Estimate, Trajectories
from ptlearn.app.json_file import finite
from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.data.dropout import FollowUp
from ptlearn.data.survival import COMPETING, EVENT, Survival
from ptlearn.report import figures, tables, write_report
from ptlearn.report.cohort import Cohort
from ptlearn.report.measures import measure_of
from ptlearn.report.methods import methods_of
from ptlearn.report.rule import card_of
from ptlearn.report.verdict import comparisons


def interval(value, margin=0.05):
    return {"value": value, "lower": value - margin, "upper": value + margin}


def regime(name, kind, value, gain, learned_gain):
    row = {"name": name, "kind": kind, "value": value, "gain": gain, "learned_gain": learned_gain}
    return row | {"effective_subjects": 41.6}


DETAILS = {
    "gamma": 1,
    "folds": 3,
    "estimator": {"learned": "sequential", "logged": "sequential"},
    "comparisons": [
        regime("learned policy", "learned", interval(0.2), interval(0.1), None),
        regime("logged care", "logged", interval(0.3), None, interval(0.1)),
        regime("always <u>drug", "fixed", interval(0.22), interval(0.08, math.inf), interval(0.02)),
    ],
    "also": {COMPETING: {"learned": interval(0.15), "logged": interval(0.11), "difference": interval(0.04)}},
    "overlap": {"subjects": 6, "effective_subjects": 4.2, "unsupported_share": 0.25, "histogram": [0.1] * 10},
    "curves": {"times": [0, 30, 60], "risks": {"learned policy": [0, 0.1, 0.2], "logged care": [0, 0.2, 0.3]}},
}
FOUND = Assessment(*(Estimate(**interval(each)) for each in (0.2, 0.3, 0.1)), [], True, ["Tailoring helps."], DETAILS)
SURVIVAL = Survival("died", "last_day", 60, 30, competing="moved")


@pytest.fixture
def study(example):
    """Six subjects of one step: two events, a competing one, one followed to the end, one lost, one that stops."""
    policy, _ = example(np.zeros((2, 2)), ["drug", "rest"], state_names=["age", "smokes"])
    first = np.array([[50, 1], [60, 0], [70, 1], [40, 0], [44, 0], [48, 1]], dtype=float)
    actions, ended = [["drug"]] * 3 + [["rest"]] * 3, [True] * 4 + [False] * 2
    data = Trajectories.from_arrays(
        np.stack([first, first], 1), actions, np.zeros((6, 1)), ended, state_names=policy.state_names, minimise=True
    )
    policy.conventions, policy.gamma = Conventions(time="day", survival=SURVIVAL), 1.0
    return policy, replace(
        data,
        conventions=policy.conventions,
        also={EVENT: np.array([1.0, 0, 0, 1, 0, 0]), COMPETING: np.array([0, 1.0, 0, 0, 0, 0])},
        follow_up=FollowUp(np.ones(6), np.ones(6), np.arange(6) == 4),
        account=replace(data.account, censored=3, dropped={"subjects with no transition": 2, "rows with no time": 9}),
    )


def words(page, section):
    body = re.search(f'<section id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_every_subject_is_accounted_for(study):
    counts = tables(*study)["subjects"].groupby("status").subjects.agg(list).to_dict()
    assert counts == {
        "Read": [8],
        "Left out: subjects with no transition": [2],
        "Included": [6, 3, 3],
        "Event (died)": [2, 1, 1],
        "Competing event (moved)": [1, 1, 0],
        "Followed to 60 with no event": [1, 1, 0],
        "Lost to follow-up": [1, 0, 1],
        "Record stops, with no ending given": [1, 0, 1],
        "Lost to follow-up, of all read": [3],
    }


@given(st.lists(st.tuples(st.integers(1, 3), st.booleans(), st.integers(0, 5)), min_size=1, max_size=12))
def test_each_record_ends_in_one_way(records):
    states, actions = [np.arange(n + 1.0) for n, _, _ in records], [[first] * n for n, _, first in records]
    cohort = Cohort(Trajectories.from_arrays(states, actions, actions, [ended for _, ended, _ in records]))
    assert np.sum(list(cohort.endings.values()), 0).tolist() == cohort.sizes
    assert cohort.endings.get("Reached a terminal state", [0])[0] == sum(ended for _, ended, _ in records)


def test_first_states_match_pandas(example):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(120) // 3, "t": np.arange(120) % 3, "bp": rng.normal(130, 9, 120)})
    frame = frame.assign(site=rng.choice(["x", "y", "z"], 120), drug=rng.choice(["a", "b"], 120), r=rng.random(120))
    data = ptlearn.read_table(frame, "id", "t", ["bp", "site", "t"], "drug", "r")
    table = tables(example(np.zeros((2, 1)), [0, 1])[0], data)["first_states"]
    first = frame[frame.t == 0]
    by_drug, bp = first.groupby("drug").bp, table[table.variable == "bp"]
    expected = pd.concat([first.bp.describe().to_frame().T, by_drug.describe()])
    np.testing.assert_allclose(
        bp[["subjects", "mean", "sd", "q1", "median", "q3"]], expected.drop(columns=["min", "max"])
    )
    difference = abs(by_drug.mean().diff().iloc[1]) / by_drug.var().mean() ** 0.5
    assert bp.standardised_difference.iloc[0] == pytest.approx(difference)
    sites = table[(table.variable == "site") & (table.group == "first treatment b")]
    assert sites.set_index("level")["count"].to_dict() == first[first.drug == "b"].site.value_counts().to_dict()
    assert set(table.variable) == {"bp", "site"}


def test_a_survival_report_from_a_saved_assessment(study, tmp_path):
    policy, data = study
    policy.minimise, policy.details["assessment"] = True, json.loads(json.dumps(finite(FOUND.to_dict())))
    drawn = write_report(tmp_path / "report.html", policy, data)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Tailoring helps." in words(page, "verdict") and "<table" not in page.partition('id="data"')[0]
    assert "Risk of died by 60" in words(page, "values") and "total outcome" not in page
    assert "age 52 (11) 60 (10) 44 (4) 2.10 smokes is 1 3 (50%) 2 (67%) 1 (33%)" in words(page, "subjects")
    row = "always <u>drug 0.22 (0.17 to 0.27) 0.08 (interval unknown) 0.02 (-0.03 to 0.07) 42"
    assert row in words(page, "comparisons").replace("0 ", " ").replace("0)", ")") and "<u>" not in page
    assert "Risk of moved by 60 0.15" in words(page, "outcomes")
    assert "effective sample size of 4 " in words(page, "overlap") and "25%" in words(page, "overlap")
    assert "logged visits" in words(page, "policy") and "logged visits" in words(page, "choices")
    assert drawn["survival/curves"].axes[0].lines[1].get_ydata().tolist() == [0, 0.2, 0.3]

    found = tables(policy, data)
    fixed = found["comparisons"].iloc[2]
    assert (fixed.value, fixed.gain, fixed.learned_gain) == (0.22, 0.08, 0.02) and math.isnan(fixed.gain_lower)
    assert found["curves"].iloc[-1].tolist() == ["logged care", 60, 0.3]
    assert found["overlap"].share_of_choices.sum() == pytest.approx(1)
    assert found["outcomes"].difference.tolist() == [0.04]


def test_without_a_competing_event_the_curve_is_of_survival(study):
    policy, data = study
    policy.conventions = replace(policy.conventions, survival=replace(SURVIVAL, competing=None, goal="time"))
    chart = figures(policy, replace(data, conventions=policy.conventions), assessment=FOUND)["survival/curves"]
    assert chart.axes[0].lines[1].get_ydata() == pytest.approx([1, 0.8, 0.7])
    assert measure_of(policy.conventions, 1, False) == "Mean time free of died, up to 60"
    assert measure_of(policy.conventions, 0.9, False).startswith("Discounted time")


def test_an_earlier_releases_assessment_gives_the_tables_that_it_can(study):
    found = tables(*study, assessment=replace(FOUND, details={}))
    assert list(found) == ["subjects", "first_states", "comparisons"]
    assert found["comparisons"].value.tolist() == [0.2, 0.3]


def test_the_methods_are_true_of_the_run(study):
    policy, data = study
    plain = replace(data, conventions=Conventions(), follow_up=None, propensities=np.full(6, 0.5), account=Account())
    markov = replace(FOUND, details={"estimator": {"learned": "markov", "logged": "markov"}, "folds": 5})
    clustered = replace(data, clusters=np.arange(6) // 2)
    one = methods_of(policy, clustered, FOUND, False, {"learner": {"name": "cql"}})
    other = methods_of(policy, plain, markov, False, {"learner": {"_target_": "mine.py:Mine"}})
    of_one = ["conservative Q", "3 folds", "sequential inverse", "Aalen-Johansen", "3 subjects were lost"]
    of_one += ["of remaining", "3 clusters", "were estimated", "unmeasured confounding", "fixed treatment"]
    of_other = ["mine.py:Mine", "5 folds", "Markov property", "were known", "minimise the expected sum"]
    assert [each for each in of_one + of_other if each in one] == of_one
    assert [each for each in of_one + of_other if each in other] == of_other
    unjudged = methods_of(policy, data, None, False, None)
    assert "was not estimated" in unjudged and "held-out" not in unjudged and ptlearn.__version__ in unjudged


def test_a_share_is_given_only_of_a_gain_that_was_shown(study, tmp_path):
    policy, data = study
    rule, undecided = policy.simplify(data), replace(FOUND, gain=Estimate(0.1, -0.1, 0.3), details={})
    rule.details["rule"]["share_kept"] = 0.8
    scores = {"utility": 2, "logged_utility": 1, "utility_error": 0.1, "logged_utility_error": 0.1}
    scores |= {"episode_return": 20, "logged_episode_return": 10, "rule_episode_return": 15}
    noisy = scores | {"utility_error": 1}
    for assessment, played, share in [
        (None, None, None),
        (undecided, None, None),
        (None, noisy, None),
        (FOUND, None, 0.8),
        (FOUND, noisy, 0.8),
        (undecided, scores, 0.5),
    ]:
        card = card_of(rule, played, comparisons(assessment, played, data.conventions))
        assert (card.share_kept, card.gain_shown) == (share, share is not None)
    write_report(tmp_path / "report.html", policy, data, assessment=undecided, rule=rule)
    said = words((tmp_path / "report.html").read_text(encoding="utf-8"), "rule")
    assert "may be noise" in said and "keeps" not in said
