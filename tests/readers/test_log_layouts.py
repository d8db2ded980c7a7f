"""One log, laid out as pumps, apps, diaries and simulators write it, gives the decisions of its three plain tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptlearn import DataError, read_cgm, read_export
from ptlearn.app.inspect.main import describe

TIMES = pd.date_range("2024-05-20", periods=96, freq="30min")
GLUCOSE = pd.Series(110 + 7 * (np.arange(96) % 11), TIMES)
MEAL_DOSES = pd.Series([3.0, 5.5, 2.0, 7.0], TIMES[[16, 38, 64, 86]])
CORRECTIONS = pd.Series([1.5, 2.0], TIMES[[27, 64]])  # the second is as large as its meal's dose
DOSES = MEAL_DOSES.add(CORRECTIONS, fill_value=0)
MEALS = 10 * MEAL_DOSES
NIGHTS = pd.Series(18.0, TIMES[[44, 92]])
PULSES = pd.Series(0.125, TIMES)
OPTIONS = {"doses": [0, 1.6, 3.1, 4.1, 5.6, 7.1], "extras": []}


def rows(values, column, **labels):
    return pd.DataFrame({"time": values.index, column: values.to_numpy(), **labels})


def stacked(*parts):
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def grid(**columns):
    return pd.DataFrame({"time": TIMES, "glucose": GLUCOSE, "carbs": MEALS, **columns}, TIMES).reset_index(drop=True)


def saved(frame, folder, name="log.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name


def cgm(source, **options):
    return read_cgm(source, source, source, **OPTIONS, **options)


def shown(*paths):
    return " ".join(" ".join(describe(list(map(str, paths)))).split())


@pytest.fixture(scope="module")
def right():
    plain = read_cgm(rows(GLUCOSE, "glucose"), rows(DOSES, "dose"), rows(MEALS, "carbs"), **OPTIONS)
    assert plain.actions[plain.actions > 0].tolist() == [2, 1, 4, 3, 5]
    return lambda data: np.array_equal(data.actions, plain.actions) and np.array_equal(data.states, plain.states)


def carelink(folder, *others):
    log = stacked(
        rows(GLUCOSE, "Sensor Glucose (mg/dL)"),
        rows(DOSES, "Bolus Volume Delivered (U)", **{"Bolus Source": "CLOSED_LOOP_FOOD_BOLUS"}),
        rows(MEALS, "BWZ Carb Input (grams)", **{"BWZ Status": "Delivered"}),
        *others,
    )
    times = log.pop("time").dt
    return read_export(saved(log.assign(Date=times.date, Time=times.time), folder), **OPTIONS)


@pytest.mark.parametrize(("source", "basal"), [("CLOSED_LOOP_MICRO_BOLUS", True), ("CLOSED_LOOP_AUTO_BOLUS", False)])
def test_a_670gs_pulses_are_basal_and_a_780gs_corrections_are_not(source, basal, right, tmp_path):
    data = carelink(tmp_path, rows(PULSES, "Bolus Volume Delivered (U)", **{"Bolus Source": source}))
    assert right(data) == basal
    assert data.account.dropped.get("basal records", 0) == 96 * basal


def test_a_calculator_entry_that_was_not_delivered_is_no_meal(right, tmp_path):
    abandoned = rows(MEALS.shift(2, freq="min"), "BWZ Carb Input (grams)", **{"BWZ Status": "Not Delivered"})
    data = carelink(tmp_path, abandoned)
    assert right(data) and data.account.dropped["calculator entries that were not delivered"] == 4


@pytest.mark.parametrize(
    ("header", "label"), [("msg_type", "DOSE_BASAL_INSULIN"), ("Medication", "Tresiba"), ("comment", "Lantus 18u")]
)
def test_both_readers_set_aside_what_an_apps_labels_mark(header, label, right, tmp_path):
    log = stacked(
        rows(GLUCOSE, "level", source="sensor"),
        rows(20 * NIGHTS.shift(1, freq="min"), "level", source="finger stick"),
        rows(DOSES, "taken"),
        rows(NIGHTS, "taken", **{header: label}),
        rows(MEALS, "eaten"),
    )
    columns = {"glucose": "level", "bolus": "taken", "meals": "eaten"}
    data = read_export(saved(log, tmp_path), columns=columns, **OPTIONS)
    assert right(data) and "rows about other things" not in data.account.dropped


@pytest.mark.parametrize(("basal", "bolus", "spelt"), [(1, 2, str.lower), ("Basal", "Bolus", str)])
def test_apple_healths_records(basal, bolus, spelt, right, tmp_path):
    def records(values, kind, **metadata):
        return rows(values, "value", type=f"HKQuantityTypeIdentifier{kind}", **metadata)

    log = stacked(
        records(GLUCOSE, "BloodGlucose", HKBloodGlucoseMealTime=1),
        records(DOSES, "InsulinDelivery", HKInsulinDeliveryReason=bolus),
        records(PULSES, "InsulinDelivery", HKInsulinDeliveryReason=basal),
        records(MEALS, "DietaryCarbohydrates"),
        *(records(MEALS, kind) for kind in ("DietarySugar", "BasalEnergyBurned")),
    )
    start = log.pop("time")
    log = log.assign(creationDate=TIMES[-1], startDate=start, endDate=start + pd.Timedelta(hours=1))
    path = saved(log.rename(columns=spelt), tmp_path)
    data = cgm(path)
    assert right(data) and data.account.dropped["basal or priming amounts"] == 96
    assert "env=cgm" in shown(path)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ('<?xml version="1.0"?>\n<!DOCTYPE HealthData [\n]>\n<HealthData>\n <Record value="9"/>', "Apple Health"),
        ('<patient id="1">\n<glucose_level>\n</glucose_level>\n</patient>\n', "read_ohio"),
        ("<!doctype html>\n<p>Sign in</p>", "a web page"),
        ('<log>\n<row a="1" b="2"/>\n</log>', "is XML"),
    ],
)
def test_markup_is_named(text, kind, tmp_path):
    (tmp_path / "export").write_text(text)
    for read in (cgm, read_export, shown):
        with pytest.raises(DataError, match=kind):
            read(tmp_path / "export")


def test_angle_brackets_in_a_header_are_no_markup(right, tmp_path):
    assert right(cgm(saved(grid(bolus=DOSES).rename(columns="<{}>".format), tmp_path)))


def diasend_sheets():
    combined = {"Bolus Type": "Combination", "Immediate Volume (U)": 1.0}
    pump = stacked(
        rows(PULSES, "Basal Amount (U/h)"),
        rows(DOSES[:3], "Bolus Volume (U)", **{"Bolus Type": "Normal"}),
        rows(DOSES[3:4], "Bolus Volume (U)", **combined, **{"Extended Volume (U)": 3.0}),
        rows(DOSES[4:] - 1, "Extended Volume (U)", **combined),
        rows(MEALS, "Carbs(g)"),
    )
    sheets = {
        "Name and glucose": rows(MEALS + 200, "mg/dl"),
        "CGM": rows(GLUCOSE, "mg/dl"),
        "Insulin use and carbs": pump,
    }
    return {name: each.assign(time=each["time"].dt.strftime("%d/%m/%Y %H:%M")) for name, each in sheets.items()}


def workbook(sheets, folder):
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, startrow=1)
            book.sheets[name]["A1"] = "Quill Marlowe"
    return folder / "book.xlsx"


def test_diasend_is_read_from_the_sensors_sheet(right, tmp_path):
    path = workbook(diasend_sheets(), tmp_path)
    data = read_export(path, **OPTIONS)
    assert right(data) and data.account.dropped["meter readings and calibrations"] == 4
    text = shown(path)
    assert "layout of Diasend" in text and "Marlowe" not in text + str(data.account)


def test_diasends_sheets_as_files(right, tmp_path):
    for name, frame in diasend_sheets().items():
        saved(frame, tmp_path, f"May - {name}.csv")
    assert right(read_export(tmp_path, **OPTIONS))


def test_a_sheet_of_readings_alone_is_not_diasends(tmp_path):
    sheets = {"Checks": rows(MEALS + 200, "mg/dl"), "CGM": rows(GLUCOSE, "mg/dl"), "Pen": rows(DOSES, "dose")}
    assert "glucose:CGM" in shown(workbook(sheets, tmp_path))


PARTS = {"Insulin (Meal)": MEAL_DOSES, "Insulin (Correction)": CORRECTIONS}


@pytest.mark.parametrize(
    "columns",
    [
        PARTS,
        PARTS | {"Insulin (Pen)": DOSES},
        PARTS | {"Total insulin": DOSES},
        {"Food dose": MEAL_DOSES, "Correction": CORRECTIONS},
        {"Pen insulin": CORRECTIONS, "Pump bolus": MEAL_DOSES},
        {"insulin": PULSES.add(DOSES, fill_value=0), "basal": PULSES, "bolus": DOSES},
        {"total_insulin": PULSES.add(DOSES, fill_value=0), "meal_bolus": MEAL_DOSES, "corr_bolus": CORRECTIONS},
    ],
    ids=", ".join,
)
def test_each_unit_of_a_bolus_counts_once(columns, right):
    assert right(cgm(grid(**columns)))


@pytest.mark.parametrize(
    "columns", [PARTS | {"Insulin (Pen)": 2 * DOSES}, {"Meal bolus asked": DOSES, "Meal bolus given": DOSES}]
)
def test_columns_that_may_overlap_are_not_added(columns):
    with pytest.raises(DataError, match=r"cannot tell which.*list are added"):
        cgm(grid(**columns))


@settings(max_examples=5)
@given(st.lists(st.sampled_from([0, 0.25, 0.5, 1]), min_size=5, max_size=5))
def test_a_list_of_columns_is_added_however_the_dose_is_split(right, shares):
    log = grid(a=(DOSES * shares).replace(0, np.nan), b=(DOSES - DOSES * shares).replace(0, np.nan))
    assert right(cgm(log, columns={"bolus": ["a", "b"]}))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [({"bolus": ["a", "A"]}, "twice"), ({"bolus": []}, "0 names"), ({"glucose": ["a", "glucose"]}, "2 names")],
)
def test_a_list_that_cannot_be_added_is_refused(columns, cause, tmp_path):
    path = saved(grid(a=DOSES), tmp_path)
    with pytest.raises(DataError, match=cause):
        cgm(path, columns=columns)
    with pytest.raises(DataError, match="add several with read_cgm"):
        read_export(path, columns=columns)


@pytest.mark.parametrize("name", ["t", "Zeitpunkt"])
def test_times_are_found_by_their_cells(name, right, tmp_path):
    log = grid(bolus=DOSES).assign(time=TIMES.strftime("%d-%b-%Y %H:%M:%S")).rename(columns={"time": name})
    assert right(cgm(log)) and "env=cgm" in shown(saved(log, tmp_path))


@pytest.mark.slow
def test_a_clock_kept_as_a_duration(right, tmp_path):
    log = grid(bolus=DOSES).assign(date=TIMES.normalize(), time=TIMES - TIMES.normalize())
    log.to_parquet(tmp_path / "log.parquet")
    path = saved(log, tmp_path)
    assert right(cgm(tmp_path / "log.parquet")) and right(cgm(path))
    assert right(read_export(path, columns={"glucose": "glucose", "bolus": "bolus", "meals": "carbs"}, **OPTIONS))
    assert right(cgm(log.drop(columns="date").assign(datetime=TIMES.tz_localize("UTC"))))
