import base64
import html
import math
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from defusedxml import ElementTree

from ptlearn import Assessment, DataError, Estimate, GreedyGQ, VLearning
from ptlearn.errors import Notice
from ptlearn.report import figures, write_report
from ptlearn.report.palette import bands_of
from ptlearn.report.survey import Survey

SCORES = {"utility": 5.0, "utility_error": 0.03, "logged_utility": 1.5, "logged_utility_error": 0.04}
GAIN = Assessment(Estimate(12, 10, 14), Estimate(7, 6, 8), Estimate(5, 3, 7), [])
UNKNOWN = Estimate(math.nan, -math.inf, math.inf)


@pytest.fixture
def report(tmp_path):
    def write(policy, data, **options):
        drawn = write_report(tmp_path / "report.html", policy, data, **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8"), drawn

    return write


@pytest.fixture
def small(example):
    return example(np.linspace(0, 1, 5)[:, None], ["no", "yes"])


def words(page, section):
    body = re.search(f'<section id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def texts_in_images(page):
    images = [ElementTree.fromstring(base64.b64decode(each)) for each in re.findall('base64,([^"]*)"', page)]
    return {text for image in images for text in image.itertext()}


def test_a_full_report_is_one_small_file_in_reading_order(report, glucose_policy, glucose_data):
    history = [{"step": 1, "loss": 2.0, "value": 9.0}, {"step": 2, "loss": 1.0, "held_out_loss": 3.0, "utility": 4.0}]
    before = matplotlib.rcParams.copy()
    page, drawn = report(
        glucose_policy, glucose_data, history=history, scores=SCORES, settings={"env": {"n": 3}}, command="ptlearn go"
    )
    order = ["verdict", "data", "policy", "choices", "rule", "subjects", "values", "methods", "training", "settings"]
    assert re.findall('<section id="(.*?)"', page) == order
    assert set(drawn) == {
        "policy/BG",
        "policy/AD",
        "policy/BP",
        "values/simulated",
        "training/loss",
        "training/utility",
    }
    assert "Gain 3.50 3.40 to 3.60" in words(page, "values")
    assert "ptlearn go env.n 3" in words(page, "settings")
    assert "not a dosing device" in page
    assert len(page) < 1e6 and not re.search('<script|<link|href=|src="(?!data:)', page)
    assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({}, "has not been judged"),
        ({"scores": SCORES}, "In simulation the learned policy beats"),
        ({"scores": SCORES | {"utility": 1.55}}, "cannot be told apart"),
        ({"scores": SCORES | {"utility": 1.0}}, "is worse than"),
        ({"scores": SCORES, "assessment": GAIN}, GAIN.verdict),
    ],
)
def test_the_verdict_follows_the_evidence(report, small, options, verdict):
    assert verdict in words(report(*small, **options)[0], "verdict")


def test_confounding_comes_once_before_the_verdict_and_is_never_green(report, small):
    policy, data = small
    policy.warnings = [Notice("poor_overlap", "Thin."), Notice("confounding", "Wrong way.")]
    page, _ = report(policy, data, assessment=replace(GAIN, warnings=policy.warnings))
    top = words(page, "verdict")
    assert top.index("Wrong way.") < top.index("Verdict") < top.index("Thin.")
    assert top.count("Wrong way.") == 1 and 'class="verdict better"' not in page


def test_values_without_an_interval_are_called_unknown(report, small):
    assessment = Assessment(UNKNOWN, UNKNOWN, UNKNOWN, [Notice("too_few_subjects", "One.")])
    page, drawn = report(*small, assessment=assessment)
    assert "Gain unknown unknown" in words(page, "values") and list(drawn) == ["policy/s1"]
    unbounded = replace(GAIN, gain=UNKNOWN._replace(value=5.0))
    assert "values/held_out" in figures(*small, assessment=unbounded)


def test_the_chart_shows_the_policy_and_the_log_over_the_variable_that_matters(example):
    states = np.random.default_rng(0).normal(size=(400, 50))
    states[:, 3], states[:, 31] = 7, np.arange(400) // 200
    name, chart = next(iter(figures(*example(states, ["no", "yes"], follows=31)).items()))
    learned, logged = (axes.patches[0].get_data().values for axes in chart.axes[:2])
    assert name == "policy/s32"
    assert learned == pytest.approx([0, 1]) and logged == pytest.approx([0.5, 0.5])


def test_a_backup_is_the_best_action_that_is_left(report, example):
    page, _ = report(*example(np.tile([[0.1], [1.3]], (30, 1)), ["low", "mid", "high"]))
    # Q is minus the squared distance from the state to 0, 1 and 2.
    first = r"s1 0\.1 .*?low 100% of the time mid loses about 0\.8 high loses about 3\.6"
    second = r"s1 1\.3 .*?mid 100% of the time high loses about 0\.4 low loses about 1\.6$"
    assert re.search(f"{first} {second}", words(page, "choices"))


def test_close_values_are_told_apart(report, example):
    page, _ = report(*example(np.tile([[100.1], [100.4]], (5, 1)), ["no", "yes"]))
    assert {"100.1", "100.4"} <= texts_in_images(page)


def test_categories_and_doses_appear_under_the_users_names(report, example):
    levels = [f"ward {k}" for k in range(20)]
    names = [f"site={level}" for level in levels]
    options = {"state_names": names, "categories": {"site": levels}, "dose_cuts": [0.0, 2.5]}
    page, drawn = report(*example(np.eye(20)[np.arange(60) % 20], [0, 1, 2], **options))
    assert list(drawn) == ["policy/site"] and "site=" not in page
    assert {"site", "ward 0", "13 others", "none", "over 0 to 2.5", "over 2.5"} <= texts_in_images(page)
    assert re.search("site ward 0 .*?1.25 \\(over 0 to 2.5\\) 100%", words(page, "choices"))


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text(report, awkward):
    page, _ = report(*awkward, settings={"<i>key": "<u>"}, command="echo '<u>' \udcff")
    assert not re.search("<script|<b>x|<u>|<i>key", page)
    assert all(label in html.unescape(page) for label in awkward[1].action_labels)
    assert {"<b>x</b>", r"$\frac{$", "_hidden", "=1+1", "胰岛素", "$5 or $6", "$a^$"} <= texts_in_images(page)


def test_one_action_and_a_constant_state(report, example):
    page, _ = report(*example(np.ones((5, 1)), ["only"]))
    assert "no backup" in words(page, "choices") and "only 100% 100%" in words(page, "policy")


@pytest.mark.parametrize("cuts", [None, list(map(float, range(99)))])
@pytest.mark.filterwarnings("error")
def test_a_hundred_actions_share_a_few_colours(report, example, cuts):
    policy, data = example(np.random.default_rng(0).uniform(0, 99, (2000, 1)), list(range(100)), dose_cuts=cuts)
    bands = bands_of(Survey(policy, data))
    assert len({band.colour for band in bands}) == len(bands) <= 14
    assert sorted(action for band in bands for action in band.actions) == list(range(100))
    if cuts:
        assert (bands[1].name, bands[1].actions) == ("over 0 to 8", list(range(1, 9)))
    assert len(report(policy, data)[0]) < 1e6


def test_a_million_transitions_are_sampled_but_counted_in_full(report, small):
    policy, data = small
    rows = np.arange(1_000_000) % len(data)
    parts = ("states", "actions", "rewards", "next_states", "terminals", "subjects")
    page, _ = report(policy, replace(data, **{name: getattr(data, name)[rows] for name in parts}))
    assert "no (600,000)" in words(page, "data") and "a random 5,000" in words(page, "policy")


@pytest.mark.parametrize("learner", [VLearning, GreedyGQ])
def test_baselines(report, toy_data, learner):
    policy = learner().fit(toy_data)
    share = policy.probabilities(toy_data.states)[:, 1].mean()
    assert f" {toy_data.action_labels[1]} {share:.0%} " in words(report(policy, toy_data)[0], "policy")


def test_data_unlike_the_policys_are_refused(glucose_policy, toy_data):
    with pytest.raises(DataError, match="state_names"):
        figures(glucose_policy, toy_data)


def test_a_saved_verdict_is_shown(report, toy_data):
    policy = GreedyGQ().fit(toy_data)
    policy.details["assessment"] = GAIN.to_dict()
    assert GAIN.verdict in report(policy, toy_data)[0]
