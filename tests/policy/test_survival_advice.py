"""A policy for times to an event advises on the user's own rows."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ptlearn
from examples.make_files import follow_up
from ptlearn.data.account import Account
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.questions import read_question
from ptlearn.frames.table import frame_as_table
from ptlearn.readers.study.histories import read_histories


def read(frame, **options):
    roles = "patient", "day", ["age", "marker"], "treatment", "died", "last_day"
    return ptlearn.read_survival(frame, *roles, until=365, every=30, **options)


def dated(frame):
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.patient.str[1:].astype(int), "D")
    return frame.assign(**{name: entry + pd.to_timedelta(frame[name], "D") for name in ("day", "last_day")})


@cache
def fitted(with_dates=False):
    frame = follow_up(patients=60)
    return ptlearn.PTLearning(gamma=1, fallback=False).fit(read(dated(frame) if with_dates else frame, goal="time"))


def on_clock(policy, days):
    return policy.q_values([[60, 3, day] for day in days])


def test_a_visits_time_becomes_the_clock_also_after_loading(tmp_path):
    fitted().save(tmp_path / "policy.safetensors")
    asked = ptlearn.load(tmp_path / "policy.safetensors").q_values({"age": 60, "marker": 3, "Day": [0, 1, 30, 364]})
    np.testing.assert_allclose(asked, on_clock(fitted(), [0, 30, 30, 360]))
    assert not np.allclose(asked, on_clock(fitted(), [0, 1, 30, 364]))


@pytest.mark.parametrize("day", [365, 400])
def test_there_is_no_advice_from_until_on(day):
    with pytest.raises(ptlearn.DataError, match=r"Row 1 .* at or after 'day' 365"):
        fitted().recommend({"age": 60, "marker": 3, "day": [0, day]})


@pytest.mark.slow
def test_dates_count_from_each_subjects_first_row():
    policy = fitted(with_dates=True)
    days = ["2024-03-15", "2024-01-31", "2024-01-01", "2024-03-01"]
    rows = pd.DataFrame({"patient": list("abba"), "day": days, "age": 60, "marker": 3})
    np.testing.assert_allclose(policy.q_values(rows), on_clock(policy, [30, 30, 0, 0]))
    np.testing.assert_allclose(policy.q_values(rows.assign(days_since_first_visit=50)), on_clock(policy, [60] * 4))
    with pytest.warns(UserWarning, match="taken to be their first visit"):
        policy.recommend(rows[:2])
    with pytest.raises(ptlearn.DataError, match="needs their rows from that visit on"):
        policy.recommend(rows.drop(columns="patient"))


def test_a_memory_is_given_the_steps_that_the_reader_makes():
    frame = follow_up(patients=60).query("last_day >= 365 and day <= 360")
    data, table = read(frame, goal="time"), frame_as_table(frame)
    numbers = Numbers(table, Account())
    question = read_question(table, fitted(), numbers)
    last, steps = read_histories(table, question, fitted(), numbers, needs_rewards=True)
    before = data.states[:, -1] < question.states[last, -1][data.subjects]
    for found, wanted in zip(steps, (data.subjects, data.states, data.actions, data.rewards), strict=True):
        np.testing.assert_allclose(found, wanted[before])


@pytest.mark.slow
def test_the_command_advises_on_the_users_table_up_to_until(tmp_path):
    rows = pd.DataFrame({"patient": "a", "t": [0, 45, 365], "age": 60, "marker": [3, None, 6]})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    fitted().save(tmp_path / "policy.safetensors")
    command = [
        Path(sys.executable).parent / "ptlearn",
        "recommend",
        "policy=policy.safetensors",
        "states=rows.csv",
        "time=t",
    ]
    done = subprocess.run([*command, "output=advice.csv"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "dropped rows at or after 'day' 365, where the policy's follow-up ends: 1" in done.stdout
    wanted = fitted().probabilities([[60, 3, 0], [60, 3, 60]])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "advice.csv")[["p_drug", "p_watch"]], wanted, atol=1e-8)


@pytest.mark.slow
def test_the_default_learns_whom_the_drug_helps():
    policy = ptlearn.PTLearning(gamma=1).fit(read(follow_up()))
    advice = policy.recommend({"age": 65, "marker": [1.5, 6.5, 1.5, 6.5], "day": [0, 0, 180, 180]})
    assert advice.tolist() == ["watch", "drug", "watch", "drug"]
