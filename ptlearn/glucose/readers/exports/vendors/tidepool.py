"""Tidepool: records of several types, as JSON, one CSV, or a workbook with a sheet for each type."""

import pandas as pd

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import ANYTHING, Layout, Pick, Rows
from ptlearn.glucose.readers.exports.nested import field, nested, schedule_text


def _prepare(rows: Rows) -> None:
    _find_sensitivities(rows)
    in_exchanges = rows.where(carb_units="exchange.*") | rows.where(food=r"\{.*\Wexchanges\W.*")
    total = amounts(rows, "bolus").add(amounts(rows, "extended"), fill_value=0)
    rows.put_dose(total, where=rows["extended"] != "")
    # Food and injections keep their amounts in nested records, which a CSV holds as text or spreads over columns.
    for role, key in (("food", r"carbohydrate\W[^}]*?net"), ("injected", "total")):
        whole = rows.where(**{role: r"\{.*"})
        rows[role] = rows[role].mask(whole, rows[role][whole].str.extract(rf"{key}\W+?([\d.]+)")[0])
    _set_aside_exchanges(rows, in_exchanges)
    rows["no_meal"] = rows["no_meal"].mask(rows.where(kind="bolus"), "0")  # the pump was in use, so its log was kept
    # Each reading has its own unit.
    rows["mmol"] = rows["glucose"].where(rows.where(units="mmol.*"), "")
    rows.headers["mmol"] = str(rows["glucose"].name)
    rows["glucose"] = rows["glucose"].mask(rows["mmol"] != "", "")


def _set_aside_exchanges(rows: Rows, in_exchanges: pd.Series) -> None:
    """An exchange is 10 to 15 g, by country. Beside meals in grams, such a meal is one of unknown size."""
    entered = rows["meals"].mask(rows["meals"] == "", rows["food"])
    rows["exchanges"] = entered.where(in_exchanges, "")
    eaten = amounts(rows, "exchanges") > 0
    if (entered[~in_exchanges] != "").any():
        rows["unknown_meal"] = rows["exchanges"].where(eaten, "")
    for role in ("meals", "food", "kind"):
        rows[role] = rows[role].mask(rows["exchanges"] != "", "")


def _find_sensitivities(rows: Rows) -> None:
    """The pump's settings are one nested record or, in the export, a row for each segment of each schedule."""
    is_schedule = rows.where(sensitivity=r"[\[{].*")
    cells = rows["schedules"].mask(is_schedule, rows["sensitivity"])
    rows["sensitivity"] = rows["sensitivity"].mask(is_schedule, "")
    given = cells != ""
    whole = [_active_schedule(*each) for each in zip(cells[given], rows["active"][given], strict=True)]
    is_segment = rows["segment"] != ""
    is_active = is_segment & (rows["name"] == rows["active"])
    in_use = is_active | ~is_active.groupby(rows["utc"]).transform("any")
    rows["schedule"] = rows["segment"].where(in_use, "").mask(given, pd.Series(whole, cells.index[given], dtype="str"))
    # A nested record names the unit of the pump's display. Its numbers are in mmol/L even where that is mg/dL.
    units = rows["units"].mask(rows["bg_units"] != "", rows["bg_units"])
    is_display = (rows["schedule"] != "") & ~rows.where(kind=r"pumpsettings\..*")
    rows["sensitivity_units"] = units.mask(is_display & ~units.str.contains("mmol", case=False), "")
    of_readings = rows["units"][rows.where(kind="cbg", units=ANYTHING)].str.lower().unique()
    rows["nearby_units"] = pd.Series(of_readings[0] if len(of_readings) == 1 else "", cells.index)


def _active_schedule(cell: str, name: str) -> str:
    found = nested(cell)
    if not isinstance(found, dict) or "amount" in found:
        return schedule_text(found, "amount")
    schedules = [found[name]] if field(found, name) else found.values()
    return " ".join(schedule_text(each, "amount") for each in schedules)


LAYOUTS = [
    Layout(
        "Tidepool",
        columns={
            "utc": "time | zulu time or utc time",
            "time": "local time or device time",
            "offset": "timezone offset",
            "kind": "type | tidepool (data|wizard) type",
            "subkind": "sub type",
            "upload": "upload id or device id",
            "glucose": "value",
            "units": "units",
            "bolus": "normal",
            "extended": "extended",
            "meals": "carb input",
            "food": "nutrition carbohydrate net or nutrition",
            "injected": "dose total or dose",
            "formulation": "formulation simple acting type or formulation",
            "sensitivity": "insulin sensitivity",
            "schedules": "insulin sensitivities",
            "segment": "insulin sensitivit(y|ies) amount",
            "name": "schedule name",
            "active": "active schedule",
            "bg_units": "units bg",
            "carb_units": "carb units or nutrition carbohydrate units",
        },
        needs=["utc|time", "kind", "upload|offset|time|bolus|meals"],
        picks=[
            Pick(kinds.READING, "glucose", {"kind": "cbg", "mmol": ""}, blank=True),
            Pick(kinds.READING, "mmol", {"kind": "cbg"}),
            Pick(kinds.METER, "kind", {"kind": "smbg"}),
            Pick(kinds.METER, "kind", {"subkind": "calibration"}),
            Pick(kinds.BASAL, "kind", {"kind": "basal"}),
            Pick(kinds.PRIMING, "kind", {"subkind": "prime"}),
            Pick(kinds.AUTOMATIC, "bolus", {"kind": "bolus", "subkind": "automated"}),
            Pick(kinds.BOLUS, "bolus", {"kind": "bolus"}, blank=True),
            Pick(kinds.LONG_ACTING, "injected", {"formulation": kinds.SLOW_INSULIN}),
            Pick(kinds.BOLUS, "injected", {"kind": "insulin", "formulation": kinds.FAST_INSULIN}),
            Pick(kinds.OTHER_INSULIN, "injected"),
            Pick(kinds.MEAL, "meals", {"kind": "wizard"}),
            Pick("meals in exchanges, not grams", "exchanges"),
            Pick(kinds.MEAL, "meals", {"unknown_meal": ANYTHING}, blank=True),
            Pick(kinds.MEAL, "no_meal"),
            Pick(kinds.MEAL, "food", {"kind": "food"}, blank=True),
        ],
        prepare=_prepare,
    )
]
