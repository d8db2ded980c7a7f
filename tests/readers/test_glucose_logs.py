"""Messy forms of one made-up day, in which hour k has glucose 100 + k, and boluses follow 7:00, 12:00 and 18:00."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptlearn import DataError, read_cgm
from tests.readers.test_cgm import entries, hours, log, three_days

DAY = "2024-05-20"
GLUCOSE = log("glucose", np.repeat(100 + np.arange(24), 4), DAY, "15min")
BOLUS = entries("dose", (f"{DAY} 07:10", 1), (f"{DAY} 12:10", 2), (f"{DAY} 18:10", 3))
MEALS = entries("carbs", (f"{DAY} 07:05", 30), (f"{DAY} 12:05", 40))
LATE = f"{DAY} 21:20"


def read(glucose=GLUCOSE, bolus=BOLUS, meals=MEALS, **options):
    return read_cgm(glucose, bolus, meals, doses=[0, 1, 2, 3], **options)


def by_hour(data, values):
    return {hour: value for hour, value in zip(hours(data), values, strict=True) if value}


def assert_the_day(data):
    assert data.states[:, 0].tolist() == list(range(100, 123))
    assert by_hour(data, data.actions) == {7: 1, 12: 2, 18: 3}
    assert by_hour(data, data.states[:, 1]) == {8: 30, 13: 40}


def plus(frame, **row):
    return pd.concat([frame, pd.DataFrame([{"time": LATE, **row}])])


def warning(data, kind="much_dropped"):
    return " ".join(each.message for each in data.account.warnings if each.kind == kind)


def as_values(glucose, bolus, meals, column="type"):
    parts = zip((GLUCOSE, BOLUS, MEALS), (glucose, bolus, meals), strict=True)
    return pd.concat([frame.set_axis(["time", "value"], axis=1).assign(**{column: label}) for frame, label in parts])


@pytest.mark.parametrize("typed", [True, False])
def test_one_table_with_a_column_for_each_signal(tmp_path, typed):
    table = pd.concat([GLUCOSE.assign(event="EGV"), BOLUS.assign(event="Insulin"), MEALS.assign(event="Carbs")])
    table = plus(table, event="Site Change")
    path = tmp_path / "all.csv"
    (table if typed else table.drop(columns="event")).to_csv(path, index=False)
    data = read(path, path, path)
    assert_the_day(data)
    assert data.account.rows_read == len(table) and not data.account.warnings


def test_a_blank_dose_is_unknown_only_on_a_row_about_a_dose():
    table = pd.concat([BOLUS.assign(eventType="Correction Bolus"), MEALS.assign(eventType="Meal Bolus")])
    assert_the_day(read(bolus=plus(table, eventType="Temp Basal"), meals=table))
    assert set(range(1, 24)) - set(hours(read(bolus=plus(table, eventType="Correction Bolus")))) == {21}


@pytest.mark.parametrize(
    "labels",
    [("bloodsugar", "insulin", "meal"), ("CGM", "Meal bolus", "Snack", "eventType"), ("mg/dL", "U", "g", "unit")],
)
def test_one_column_of_values_for_all_signals(labels):
    table = as_values(*labels)
    table = plus(table, value=9000, **{table.columns[-1]: "mood"})
    data = read(table, table, table)
    assert_the_day(data)
    assert any("'mood'" in sentence for sentence in data.account.assumed)
    assert_the_day(read(glucose=table))
    assert_the_day(read(bolus=table))


def test_one_column_with_nothing_to_tell_the_signals_apart_is_refused():
    table = as_values(0, 1, 2)
    with pytest.raises(DataError, match="which rows are which"):
        read(table, table, table)


def test_the_reasons_for_boluses_are_not_other_signals():
    assert_the_day(read(bolus=BOLUS.rename(columns={"dose": "amount"}).assign(type=["Meal", "Correction", "Pre-meal"])))


@pytest.mark.parametrize(
    ("column", "usual", "other"),
    [
        ("Event Subtype", "Fast-Acting", "Long-Acting"),
        ("insulin", "NovoRapid", "Tresiba 200"),
        ("insulinName", "Humulin R", "Humulin N"),
        ("insulin_kind", "R", "L"),
        ("notes", "forgot Lantus", "Lantus 22u"),
        ("long_acting", 0, 1),
        ("basal/bolus", "bolus", "basal"),
        ("type", "Normal", "Prime"),
    ],
)
def test_other_insulin_is_no_bolus(column, usual, other):
    data = read(bolus=plus(BOLUS.assign(**{column: usual}), dose=22, **{column: other}))
    assert_the_day(data)
    assert [count for what, count in data.account.dropped.items() if "long-acting" in what or "basal" in what] == [1]


@pytest.mark.parametrize(
    "column", ["Long-Acting Insulin (units)", "Levemir dose", "Prime Volume Delivered", "insulinOnBoard"]
)
def test_other_insulin_in_a_column_of_its_own(column):
    assert_the_day(read(bolus=plus(BOLUS.rename(columns={"dose": "Insulin"}), **{column: 22})))


def test_a_log_of_long_acting_insulin_alone_is_refused():
    with pytest.raises(DataError, match=r"no usable bolus.*3 doses of long-acting"):
        read(bolus=BOLUS.assign(name="glargine"))


@pytest.mark.parametrize(("sensor", "meter"), [("EGV", "Calibration"), ("cbg", "smbg"), ("Sensor", "BG")])
def test_meter_readings_are_not_the_sensors(sensor, meter):
    data = read(plus(GLUCOSE.assign(type=sensor), glucose=300, type=meter))
    assert_the_day(data)
    assert data.account.dropped["calibrations and meter readings"] == 1
    assert_the_day(read(GLUCOSE.assign(type=meter)))


@pytest.mark.parametrize(("sensor", "meter"), [("UDT_CGMS", "BG_LEVEL"), ("value", "bgInput"), ("sgv", "glucose")])
def test_the_sensors_column_is_preferred(sensor, meter):
    assert_the_day(read(plus(GLUCOSE.rename(columns={"glucose": sensor}), **{meter: 300})))


def test_exact_copies_count_once():
    data = read(bolus=pd.concat([BOLUS, BOLUS[:1], BOLUS[:1]]), meals=pd.concat([MEALS, MEALS]))
    assert_the_day(data)
    assert data.account.dropped["boluses that are exact copies of another row"] == 2
    distinct = read(bolus=pd.concat([BOLUS, BOLUS[:1]]).assign(id=range(4)))
    assert by_hour(distinct, distinct.actions)[7] == 2


def test_an_impossible_dose_is_unknown_and_a_large_one_is_kept():
    data = read_cgm(GLUCOSE, plus(BOLUS, dose=8222), None, doses=4)
    assert data.dose_cuts == [0, 1, 2] and 21 not in hours(data)
    assert data.account.dropped["boluses of an impossible size (over 80 units)"] == 1
    assert read_cgm(GLUCOSE, BOLUS.assign(dose=[40, 60, 120]), None, doses=3).dose_cuts == [0, 60]


def in_zone(frame, zone, local="-08:00"):
    instants = pd.to_datetime(frame.time).dt.tz_localize(local)
    if zone == "unix":
        return frame.assign(time=[int(each.timestamp()) for each in instants])
    return frame.assign(time=[each.tz_convert(zone).isoformat() for each in instants])


@settings(max_examples=5, deadline=None, derandomize=True)
@given(*[st.sampled_from(["unix", "UTC", "-08:00", "+05:30"])] * 2)
def test_zones_are_brought_to_the_first_local_one(glucose_zone, meal_zone):
    glucose = in_zone(GLUCOSE, glucose_zone.replace("+05:30", "-08:00"))
    bolus = pd.concat([in_zone(BOLUS[:1], "UTC"), in_zone(BOLUS[1:], "-08:00")])
    data = read(glucose, bolus, in_zone(MEALS, meal_zone))
    assert_the_day(data)
    assert not data.account.warnings


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London"])
def test_utc_follows_the_local_log_into_summer_time(zone):
    files = three_days()
    glucose = files["glucose"][~files["glucose"].time.str.match("2024-03-31 0[12]")]
    data = read_cgm(in_zone(glucose, "UTC", zone), in_zone(files["bolus"], zone, zone), None, extras=["time_of_day"])
    assert data.states[data.actions == 1].tolist() == [[107, 8], [131, 8], [155, 8]]


def test_utc_beside_times_with_no_zone():
    for glucose in (in_zone(GLUCOSE, "unix"), in_zone(GLUCOSE, "UTC")):
        assert "timezone" in warning(read(glucose), "mixed_time_zones")
        data = read(glucose, timezone="America/Anchorage")
        assert_the_day(data)
        assert not data.account.warnings
    with pytest.raises(DataError, match="timezone='Mars'"):
        read(timezone="Mars")


@pytest.mark.parametrize("local", ["YYYY-mm-ddTHH:MM:SS", "deviceTime", "local time"])
def test_local_time_is_preferred_unless_another_log_has_only_utc(local):
    both = in_zone(GLUCOSE, "unix").rename(columns={"time": "UnixTime"}).assign(**{local: GLUCOSE.time})
    assert_the_day(read(both))
    data = read(both, in_zone(BOLUS, "UTC"), None)
    assert by_hour(data, data.actions) == {7: 1, 12: 2, 18: 3}


def test_two_people_are_refused():
    other = GLUCOSE.assign(glucose=240)
    later = log("glucose", [240] * 9, "2024-05-21")
    for glucose in (pd.concat([GLUCOSE, other]), pd.concat([GLUCOSE.assign(id="A"), later.assign(id="B")])):
        with pytest.raises(DataError, match="people"):
            read(glucose)
    with pytest.raises(DataError, match="2 people"):
        read(bolus=BOLUS.assign(PatientID=[1, 1, 2]))
    assert_the_day(read(GLUCOSE.assign(id=range(96), subject="A")))


def test_sheets(tmp_path):
    path = tmp_path / "log.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, frame in {"meter": GLUCOSE[:3], "CGM": GLUCOSE, "pump": BOLUS, "food": MEALS}.items():
            frame.to_excel(book, sheet_name=name, index=False)
    assert_the_day(read(path, path, path, sheet="CGM"))
    assert_the_day(read(path, path, path, sheet={"glucose": "CGM", "bolus": "pump"}))
    with pytest.raises(DataError, match="sheet"):
        read(path)
    with pytest.raises(DataError, match="Did you mean 'bolus'"):
        read(path, sheet={"bolu": "pump"})


@pytest.mark.slow
def test_a_large_loss_names_the_signal_and_the_option():
    rate = log("heart_rate", 60 + np.arange(12), DAY, "1h")
    assert warning(read(heart_rate=rate)).startswith("12 of 23 decisions and 2 of 3 decisions with a bolus")
    assert "heart_rate=None" in warning(read(heart_rate=rate))
    assert "meals=None" in warning(read_cgm(**three_days(meals=entries("carbs", ("2024-03-30 08:00", 9)))))
    assert "30 minutes apart, so set `interval`" in warning(read(GLUCOSE[::2], interval=20))
    assert "`extras`" in warning(read(GLUCOSE[:40], extras=["recent_insulin"]))
    assert not warning(read(extras=["trend", "coming_meal", "recent_insulin"]))


def test_a_small_loss_of_most_doses_or_meals_is_a_warning():
    assert warning(read(bolus=BOLUS.assign(dose=[1, None, None]))).startswith("2 of 3 decisions with a bolus were")
    assert "2 of 2 decisions after a meal" in warning(read(meals=MEALS.assign(carbs=None)))
    assert warning(read(GLUCOSE[:24])).startswith("No bolus falls")


def test_many_rows_with_no_time_of_day_are_a_warning():
    assert "2 of 5 bolus rows" in warning(read(bolus=pd.concat([BOLUS, entries("dose", (DAY, 1), (DAY, 2))])))
    assert not warning(read(bolus=plus(BOLUS, time="Total", dose=6)))


def test_nothing_left_names_the_signal_and_the_option():
    with pytest.raises(DataError, match=r"no interval has every signal known.*carbs is unknown.*meals=None"):
        read(meals=entries("carbs", ("2024-05-25 08:00", 30)))


def test_recent_insulin_looks_back_past_the_first_reading():
    data = read(GLUCOSE[32:], meals=None, extras=["recent_insulin"])
    assert data.states[:4].tolist() == [[108, 1], [109, 1], [110, 1], [111, 0]]
