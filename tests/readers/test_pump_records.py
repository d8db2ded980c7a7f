"""Nightscout's, Tidepool's and Tandem's awkward records, and the sensitivity that a pump was set to."""

import json

import pandas as pd
import pytest

from ptlearn import read_export
from ptlearn.app.inspect.main import describe
from ptlearn.data.account import Account
from ptlearn.glucose.readers.exports.reader import read_logs
from ptlearn.glucose.readers.exports.recognition import open_download
from ptlearn.glucose.readers.exports.settings import pump_sensitivity

START = pd.Timestamp("2023-05-01")
READINGS = range(72)  # hours
DOSED = [day * 24 + hour for day in range(3) for hour in (8, 18)]


def at(hours, seconds=0):
    return f"{START + pd.Timedelta(hours=hours, seconds=seconds):%Y-%m-%dT%H:%M:%S}Z"


def read(folder):
    account = Account()
    download = open_download(folder, None, None, account)
    logs = read_logs(download, None, None, "UTC", account)
    return logs, pump_sensitivity(download.tables, logs, account), account


def nightscout(folder, *treatments, profiles=(), dose=5):
    usual = [{"eventType": "Meal Bolus", "created_at": at(hour), "insulin": dose, "carbs": 30} for hour in DOSED]
    files = {
        "entries": [{"type": "sgv", "sgv": 100 + hour, "dateString": at(hour)} for hour in READINGS],
        "treatments": [*usual, *({"created_at": at(12)} | each for each in treatments)],
        "profile": profiles,
    }
    for name, records in files.items():
        if records:
            (folder / f"{name}.json").write_text(json.dumps(records))
    return folder


def profile(*values, units="mg/dl", start=0, **others):
    def one(numbers):
        return {"sens": [{"value": each} for each in numbers], "basal": [{"value": 0.7}] * 5, "units": units}

    store = {name: one([value]) for name, value in others.items()} | {"Mine": one(values)}
    return {"defaultProfile": "Mine", "startDate": at(start), "store": store}


def tidepool(folder, *records):
    usual = [{"type": "cbg", "time": at(hour), "value": 6 + hour / 20, "units": "mmol/L"} for hour in READINGS]
    usual += [{"type": "bolus", "time": at(hour), "normal": 5} for hour in DOSED]
    everything = [{"time": at(0), "uploadId": "a"} | each for each in [*usual, *records]]
    (folder / "tidepool.json").write_text(json.dumps(everything))
    return folder


def tandem(folder, *boluses, kind="Bolus Type"):
    times = [at(hour)[:-1] for hour in READINGS]
    readings = {"Description": "EGV", "Event Date Time": times, "Readings (mmol/L)": [6 + k / 20 for k in READINGS]}
    pd.DataFrame(readings).to_csv(folder / "cgm.csv", index=False)
    rows = [{kind: "Food", "Completion Date Time": times[DOSED[k]]} | each for k, each in enumerate(boluses)]
    pd.DataFrame(rows).to_csv(folder / "bolus.csv", index=False)
    return folder


@pytest.mark.parametrize(
    ("profiles", "dose", "expected"),
    [
        ([profile(20, units="mmol")], 30, 360.3),  # the stated unit wins, whatever the doses
        ([profile(11)], 5, 11),
        (profile(35), 5, 35),  # the current profile comes alone, in no list
        ([profile(20, units=None) | {"units": "mmol/L"}], 30, 360.3),
        ([profile(17, units=None)], 1, 306.3),  # with no unit, the doses tell
        ([profile(11, units=None)], 30, 11),
        ([profile(3, 4, 6, units=None)], 5, 72.1),
        ([profile(30, 40, Sport=90, Ill=80)], 5, 35),
        ([profile(90, start=-900), profile(35, start=-9), profile(80, start=99), profile(70, start=-99)], 5, 35),
        ([profile(90, start=-9), profile(35, 35, start=20), profile(70, 70, 70, start=65)], 5, 35),
        ([profile(90, start=900), profile(35, start=99)], 5, 35),
    ],
)
def test_the_profile_in_force_in_its_own_unit(tmp_path, profiles, dose, expected):
    assert read(nightscout(tmp_path, profiles=profiles, dose=dose))[1] == expected


@pytest.mark.parametrize(
    ("setting", "dose", "cause"),
    [
        (profile(14), 1, "too low for someone whose boluses are 2 units a day"),
        (profile(3), 5, "too low for anyone"),
        (profile(40, units="mmol"), 5, "too high for anyone"),
        (profile(20, units=None), 5, "could be in either"),
        (profile(40, Sport=90) | {"defaultProfile": "Gone"}, 5, "missing from its settings"),
    ],
)
def test_a_doubtful_setting_is_not_used(tmp_path, setting, dose, cause):
    _, sensitivity, account = read(nightscout(tmp_path, profiles=[setting], dose=dose))
    assert sensitivity is None and cause in str(account)


def nested_settings(units, **settings):
    return {"type": "pumpSettings", "units": {"bg": units, "carb": "grams"}, **settings}


def flat_settings(units, amount, name="A"):
    cells = {"insulinSensitivity.amount": amount, "units.bg": units, "scheduleName": name, "activeSchedule": "A"}
    return {"type": "pumpSettings.insulinSensitivities", **cells}


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ([nested_settings("mmol/L", insulinSensitivity=[{"amount": 20}])], 360.3),
        ([nested_settings("mg/dL", insulinSensitivity=[{"amount": 20}])], 360.3),  # only the display is in mg/dL
        (
            [
                nested_settings(
                    "mg/dL", activeSchedule="B", insulinSensitivities={"A": [{"amount": 9}], "B": [{"amount": 2}]}
                )
            ],
            36,
        ),
        ([flat_settings("mmol/L", 2), flat_settings("mmol/L", 9, "B")], 36),
        ([flat_settings("mg/dL", 11)], 11),
        ([{"type": "wizard", "insulinSensitivity": 11, "units": "mg/dL"}], 11),
    ],
)
def test_tidepools_settings(tmp_path, records, expected):
    assert read(tidepool(tmp_path, *records))[1] == expected


@pytest.mark.parametrize(("unit", "expected"), [("mg/dL", 11), ("mmol/L", 198.2)])
def test_tandems_factor_has_the_unit_of_its_own_table(tmp_path, unit, expected):
    bolus = {"Insulin Delivered": 8, f"Target BG ({unit})": "", "Correction Factor": 11}
    assert read(tandem(tmp_path, bolus))[1] == expected


@pytest.mark.slow
def test_inspect_proposes_adjusting_by_the_sensitivity_of_the_run(tmp_path):
    without = list(describe([str(nightscout(tmp_path))]))
    assert "adjust=" not in without[-1]
    assert ["\n" in each for each in without if "env.sensitivity=N adjust=true" in each] == [False]

    lines = list(describe([str(nightscout(tmp_path, profiles=[profile(55, Sport=90)]))]))
    assert "sensitivity is 55 mg/dL" in "".join(lines) and lines[-1].endswith(" adjust=true")
    assert read_export(tmp_path, adjust=True).insulin.sensitivity == 55


COMBO = {"eventType": "Combo Bolus", "insulin": 2}
AS_BASAL = {"eventType": "Temp Basal", "type": "FAKE_EXTENDED", "rate": 2.2, "duration": 120}
INJECTIONS = [{"insulin": "Tresiba", "units": 18}, {"insulin": "Fiasp", "units": 2.5}]


@pytest.mark.parametrize(
    ("treatment", "units"),
    [
        (AS_BASAL | {"extendedEmulated": {"enteredinsulin": 3}}, [3]),
        (AS_BASAL | {"extendedEmulated": {"enteredinsulin": 3, "isValid": False}}, []),
        (AS_BASAL, [None]),
        (COMBO | {"relative": 1.5, "duration": 120}, [5]),
        (COMBO | {"notes": "Extended 25.00%/8.00"}, [8]),
        (COMBO | {"notes": "Extended 25.00%/0.00"}, [None]),
        (COMBO | {"splitExt": 50}, [None]),
        (COMBO, [2]),
        ({"eventType": "<none>", "insulin": 20.5, "insulinInjections": json.dumps(INJECTIONS)}, [2.5]),
        ({"eventType": "<none>", "insulin": 18, "insulinInjections": INJECTIONS[:1]}, []),
    ],
)
def test_a_nightscout_dose_is_whole_or_unknown(tmp_path, treatment, units):
    boluses = read(nightscout(tmp_path, treatment))[0].boluses
    at_noon = boluses[boluses.index == START + pd.Timedelta(hours=12)]
    assert [None if pd.isna(each) else each for each in at_noon] == units


@pytest.mark.parametrize(
    ("kind", "seconds", "added", "words"),
    [
        ("Bolus Wizard", -3, 0, "dropped meals logged again"),
        ("External Insulin", 80, 0, "dropped boluses logged again"),
        ("Meal Bolus", 30, 1, "may be logged twice"),
        ("External Insulin", 600, 1, "7 boluses"),
    ],
)
def test_an_entry_that_two_writers_logged_counts_once(tmp_path, kind, seconds, added, words):
    again = {"eventType": kind, "created_at": at(8, seconds), "insulin": 5, "carbs": 30}
    logs, _, account = read(nightscout(tmp_path, again))
    assert (logs.boluses.sum(), logs.meals.sum()) == (5 * (6 + added), 30 * (6 + added))
    assert words in str(account)


@pytest.mark.parametrize(
    ("fields", "hourly"),
    [
        ({"duration": 180}, [20] * 3),
        ({"duration": 10_800_000}, [20] * 3),
        ({"duration": 180, "insulin": 4}, [60, 0, 0]),
    ],
)
def test_a_long_meal_is_spread(tmp_path, fields, hourly):
    meals = read(nightscout(tmp_path, {"eventType": "Meal Bolus", "carbs": 60} | fields))[0].meals
    assert meals.resample("h").sum()["2023-05-01 12:00":"2023-05-01 15:00"].tolist() == [*hourly, 0]


def test_exchanges_are_not_grams(tmp_path):
    meals = [{"type": "wizard", "time": at(hour), "carbInput": 3, "carbUnits": "exchanges"} for hour in DOSED]
    logs, _, account = read(tidepool(tmp_path, *meals))
    assert logs.meals.empty and account.dropped == {"meals in exchanges, not grams": 6}

    mixed = read(tidepool(tmp_path, *meals[1:], meals[0] | {"carbInput": 45, "carbUnits": "grams"}))[0].meals
    assert (mixed.sum(), mixed.isna().sum()) == (45, 5)


def extended(delivered, later, status="Completed", **others):
    cells = {"Insulin Delivered": delivered, "Bolex Insulin Delivered": later, "Bolex Completion Status Desc": status}
    return cells | {"Standard Percent": 50} | others


@pytest.mark.parametrize(
    ("boluses", "kind", "expected"),
    [
        ([extended(5, 1, "User Aborted")], "Bolus Type", [5]),
        ([extended(5, 1, "User Aborted", **{"Food Delivered": 5})], "Description", [5]),
        ([extended(4, 2, "User Aborted")], "Description", [6]),  # by chance, half of 4
        ([extended(5, 1, "User Aborted"), extended(6, 3)], "Description", [5, 6]),
        ([extended(4, 1, "User Aborted"), extended(3, 3)], "Bolus Type", [5, 6]),
    ],
)
def test_an_extended_bolus_that_was_cut_short_counts_once(tmp_path, boluses, kind, expected):
    assert read(tandem(tmp_path, *boluses, kind=kind))[0].boluses.tolist() == expected
