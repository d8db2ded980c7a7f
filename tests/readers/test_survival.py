"""Visits at any times, with censoring and a competing event."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sksurv.nonparametric import cumulative_incidence_competing_risks, kaplan_meier_estimator

from ptlearn import DataError, read_survival
from ptlearn.data.survival import COMPETING, EVENT

NAN = np.nan


def visits():
    """Ann is followed throughout, Bob dies in his second step, and Cy is lost halfway through her third."""
    rows = [
        ("ann", 0, 1, "a", 0, 120),
        ("ann", 31, 2, "b", 0, 120),
        ("ann", 90, 3, "a", 0, 120),
        ("bob", 0, 4, "b", 1, 45),
        ("cy", 0, 5, "a", 0, 75),
        ("cy", 30, 6, "b", 0, 75),
    ]
    return pd.DataFrame(rows, columns=["id", "day", "x", "drug", "died", "end"])


def read(frame, **options):
    roles = {"subject": "id", "time": "day", "state": ["x"], "action": "drug", "event": "died", "end": "end"}
    return read_survival(frame, **roles | {"until": 100, "every": 30} | options)


@cache
def as_written(make):
    return read(make(), goal="time")


def assert_alike(one, other):
    for name in ("states", "actions", "rewards", "terminals", "subjects", "available"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), err_msg=name)
    np.testing.assert_allclose(one.follow_up.retention, other.follow_up.retention)


def weighted_total(data, values):
    """Of each subject's values, with each row standing for those who were lost before it."""
    chances = pd.Series(data.follow_up.retention).groupby(data.subjects).cumprod().to_numpy()
    subjects = data.n_subjects + data.account.dropped.get("subjects with no transition", 0)
    return (values / chances).sum() / subjects


def test_a_visit_takes_effect_at_the_next_point_of_the_grid():
    data = read(visits())
    assert data.state_names == ["x", "day"]
    assert data.states.tolist() == [[1, 0], [1, 30], [2, 60], [3, 90], [4, 0], [4, 30], [5, 0], [6, 30]]
    assert data.actions.tolist() == [0, 0, 1, 0, 1, 1, 0, 1]
    assert data.available.sum(1).tolist() == [2, 1, 2, 2, 2, 1, 2, 2]
    assert data.terminals.tolist() == [0, 0, 0, 1, 0, 1, 0, 0]
    assert data.also[EVENT].tolist() == (-data.rewards).tolist() == [0, 0, 0, 0, 0, 1, 0, 0]
    assert data.minimise
    assert data.account.censored == 1
    assert data.next_states[-1].tolist() == [6, 60]


def test_time_is_what_was_lived_in_each_step():
    data = as_written(visits)
    assert data.rewards.tolist() == pytest.approx([30, 30, 30, 10, 30, 15, 30, 30])
    assert not data.minimise


@pytest.mark.parametrize(("end", "steps", "counts"), [(0, 1, 1), (30, 1, 1), (30.5, 2, 1), (100, 4, 1), (100.5, 4, 0)])
def test_a_step_holds_its_own_end(end, steps, counts):
    frame = visits().astype({"end": float})
    frame.loc[3, "end"] = end
    data = read(frame, goal="time")
    bob = data.subjects == 1
    assert (bob.sum(), data.also[EVENT][bob][-1], data.terminals[bob][-1]) == (steps, counts, True)
    assert data.rewards[bob].sum() == pytest.approx(min(end, 100))


def test_rounding_does_not_move_a_visit():
    frame = visits().assign(day=lambda f: f.day * 0.01 + 1e-12 * (f.day > 0), end=lambda f: f.end * 0.01)
    data = read(frame, until=1, every=0.1 + 0.2)
    assert data.available.tolist() == read(visits()).available.tolist()


def test_unused_visits_are_counted_and_a_blank_treatment_goes_on():
    rows = [("ann", 10, 7, "b"), ("ann", 20, 8, None), ("ann", 5, 9, "a"), ("bob", 40, 1, "a"), ("bob", 50, 1, "a")]
    rows += [("cy", 70, 0, "a"), ("bob", 30, 0, None)]
    data = read(pd.concat([visits(), pd.DataFrame(rows, columns=["id", "day", "x", "drug"])]))
    assert (data.states[1, 0], data.actions[1], data.available[1].sum()) == (8, 1, 2)
    assert (data.states[5, 0], data.actions[5], data.available[5].sum()) == (0, 1, 1)
    assert data.account.dropped == {
        "visits after the end of follow-up": 1,
        "visits after the subject's last step began": 2,
        "visits superseded within a step": 1,
    }


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 14), st.integers(0, 2)), min_size=3, max_size=25),
    st.integers(1, 12),
    st.sampled_from([1, 2, 2.5, 5, 20]),
)
def test_weights_give_kaplan_meier_and_aalen_johansen(subjects, until, every):
    ends, status = np.array([*subjects, (15, 1), (15, 2)]).T
    assume(((ends >= min(every, until)) | (status > 0)).sum() > 1)
    frame = pd.DataFrame({"id": range(len(ends)), "day": 0, "x": 1, "drug": "a", "status": status, "end": ends})
    options = {"event": {"status": 1}, "competing": {"status": 2}, "until": until, "every": every}
    data = read(frame, **options, goal="time")

    times, risks = cumulative_incidence_competing_risks(status, ends.astype(float))
    for key, risk in zip((EVENT, COMPETING), risks[1:], strict=True):
        assert weighted_total(data, data.also[key]) == pytest.approx(np.append(0, risk)[(times <= until).sum()])
    times, alive = kaplan_meier_estimator(status > 0, ends.astype(float))
    area = np.diff([0, *times.clip(max=until)]) @ [1, *alive[:-1]]
    assert weighted_total(data, data.rewards) == pytest.approx(area)


def test_the_crude_share_misses_what_the_weights_find():
    frame = pd.DataFrame(
        {"id": range(4), "day": 0, "x": 1, "drug": "a", "died": [0, 0, 1, 0], "end": [40, 50, 55, 100]}
    )
    data = read(frame)
    assert (data.also[EVENT].sum() / 4, weighted_total(data, data.also[EVENT])) == pytest.approx((1 / 4, 1 / 2))


def with_two_visits_of_bobs():
    return pd.concat([visits(), visits()[3:4].assign(day=20)]).sort_values(["id", "day"], ignore_index=True)


def on_one_row(frame, keep):
    repeated = frame.duplicated("id", keep=keep)
    return frame.assign(died=frame.died.mask(repeated), end=frame.end.mask(repeated))


def flagged_last(frame):
    return frame.assign(died=frame.died.mask(frame.duplicated("id", keep="last"), 0))


def with_stops(frame):
    return frame.assign(end=frame.groupby("id").day.shift(-1).fillna(frame.end))


def with_closing_rows(frame, time):
    closing = frame.drop_duplicates("id")[["id", "died", "end"]].assign(day=time)
    return pd.concat([frame.assign(died=NAN, end=NAN), closing])


FORMS = {
    "first row": (lambda f: on_one_row(f, "first"), {}),
    "last row": (lambda f: on_one_row(f, "last"), {}),
    "flag on the last row": (flagged_last, {}),
    "start and stop": (lambda f: with_stops(flagged_last(f)), {}),
    "stops with the subject's flag": (with_stops, {}),
    "a row with no time": (lambda f: with_closing_rows(f, NAN), {}),
    "the time itself": (lambda f: with_closing_rows(f, lambda c: c.end), {"end": "day"}),
    "blank for none": (lambda f: f.assign(died=f.died.replace(0, NAN)), {}),
    "yes and no": (lambda f: f.assign(died=f.died.map({0: "No", 1: "yes"})), {}),
    "a code": (lambda f: f.assign(died=f.died + 1.0), {"event": {"died": 2}}),
    "words": (lambda f: f.assign(died=f.died.map({0: "alive", 1: "Dead"})), {"event": {"died": ["dead"]}}),
    "shuffled, with a copy": (lambda f: pd.concat([f, f[:1]]).sample(frac=1, random_state=0), {}),
    "time among the states": (lambda f: f, {"state": ["day", "x"]}),
    "durations": (lambda f: f.assign(day=pd.to_timedelta(f.day, "D"), end=pd.to_timedelta(f.end, "D")), {}),
}


@pytest.mark.parametrize(("rewrite", "options"), FORMS.values(), ids=FORMS)
def test_the_usual_forms_are_read_alike(rewrite, options):
    frame = with_two_visits_of_bobs()
    assert_alike(read(rewrite(frame), **options, goal="time"), as_written(with_two_visits_of_bobs))


def as_dates(frame, names, form=None):
    entry = pd.to_datetime(frame.id.map({"ann": "2020-01-20", "bob": "2021-02-03", "cy": "2019-12-31"}))
    dates = {name: entry + pd.to_timedelta(frame[name], "D") for name in names}
    return frame.assign(**{name: each.dt.strftime(form) if form else each for name, each in dates.items()})


@pytest.mark.slow
@pytest.mark.parametrize("form", [None, "%d/%m/%Y", "%Y%m%d"])
@pytest.mark.parametrize("names", [["day"], ["day", "end"]])
def test_dates_count_in_days_from_the_first_visit(names, form):
    data = read(as_dates(visits(), names, form), goal="time")
    assert_alike(data, as_written(visits))
    assert data.state_names[-1] == "days since first visit"


def later(frame, by):
    return frame.assign(day=frame.day + frame.id.map(by), end=frame.end + frame.id.map(by))


def test_a_common_first_visit_starts_the_grid():
    data = read(later(visits(), dict.fromkeys(["ann", "bob", "cy"], 1)), until=101, goal="time")
    assert data.states[:4, 1].tolist() == data.conventions.survival.grid[:-1].tolist() == [1, 31, 61, 91]
    assert data.rewards.tolist() == pytest.approx(as_written(visits).rewards)
    with pytest.raises(DataError, match="set until=2100"):
        read(later(visits(), dict.fromkeys(["ann", "bob", "cy"], 2000)))


@pytest.mark.parametrize(("ann", "said"), [(0, "times are moved"), (7, "from each subject's own")])
def test_time_before_a_late_first_visit_is_not_credited(ann, said):
    data = read(later(visits(), {"ann": ann, "bob": 50, "cy": 0}), goal="time")
    assert_alike(data, as_written(visits))
    assert said in str(data.account)


def changed(frame, row, **cells):
    frame = frame.astype(object)
    frame.loc[row, list(cells)] = list(cells.values())
    return frame


REFUSED = {
    "1 and 2": (visits().assign(died=visits().died + 1), {}, "row 3.*no flag.*status code"),
    "0, 1 and 2": (changed(visits(), [4, 5], died=2), {}, "status code.*holds 0, 1, 2"),
    "a code that is absent": (visits(), {"event": {"died": 2}}, "has no '2'"),
    "two ends": (changed(visits(), 2, end=130), {}, "row 0 has end 120; row 2 has end 130"),
    "a stop that falls": (changed(with_stops(visits()), 2, end=60), {}, "row 1 has end 90.*row 2 has end 60"),
    "an event withdrawn": (changed(visits(), 1, died=1), {}, "row 1 has died 1.*true only at the end"),
    "rows after the event": (changed(with_stops(visits()), [1, 2], died=1), {}, "Rows go on after the event"),
    "both events": (visits().assign(other=visits().died), {"competing": "other"}, "row 3.*first of the two"),
    "no end for the living": (changed(visits(), [4, 5], end=None), {}, "row 4.*when follow-up stopped"),
    "no status": (changed(visits(), 3, died=None), {}, "row 3.*whether the event came"),
    "an end before the start": (changed(visits(), 3, end=-1), {}, "row 3.*before the first visit"),
    "an end that is a date": (as_dates(visits(), ["end"]), {}, "column 'end'.*as 'day' is written"),
    "the future as a state": (visits(), {"state": ["x", "End"]}, "how follow-up ended"),
    "beyond all follow-up": (visits(), {"until": 121}, "at most 120"),
    "no step": (visits(), {"every": 0}, "every must be a number above 0"),
    "too many steps": (visits(), {"every": 1e-6}, "longer step"),
    "another goal": (visits(), {"goal": "hazard"}, "not a choice"),
}


@pytest.mark.parametrize(("frame", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_contradictions_are_refused(frame, options, message):
    with pytest.raises(DataError, match=message):
        read(frame, **options)


def test_a_subject_with_no_first_state_is_dropped_and_counted():
    data = read(changed(changed(visits(), 4, x=None), 1, x=None))
    assert data.states[:, 0].tolist() == [1, 1, 1, 3, 4, 4]
    assert data.account.dropped == {"subjects with a blank state at their first decision": 1}
    assert 'fill="indicator"' in data.account.warnings[0].message


def test_an_indicator_keeps_that_subject():
    data = read(changed(visits(), 4, x=None), fill="indicator")
    assert data.states[-2:].tolist() == [[3, 1, 0], [6, 0, 30]]


def test_clusters_follow_their_subjects():
    clusters = read(visits().assign(site=list("pppqpp")), cluster="site").clusters
    assert (clusters == clusters[0]).tolist() == [1, 1, 1, 1, 0, 0, 1, 1]


def test_propensities_and_availability_hold_only_where_there_is_a_choice():
    frame = visits().assign(p=0.25, free=[1, 0, 1, 1, 1, 1])
    data = read(frame, propensity="p", available="free")
    assert data.available.sum(1).tolist() == [2, 1, 1, 2, 2, 1, 2, 2]
    assert data.propensities.tolist() == [0.25, 1, 1, 0.25, 0.25, 1, 0.25, 0.25]
