"""Tidepool: records of several types, as JSON, one CSV, or a workbook with a sheet for each type."""

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import Layout, Pick, Rows


def _prepare(rows: Rows) -> None:
    total = amounts(rows, "bolus").add(amounts(rows, "extended"), fill_value=0)
    rows.put_dose(total, where=rows["extended"] != "")
    # Food and injections keep their amounts in nested records, which a CSV holds as text or spreads over columns.
    for role, key in (("food", r"carbohydrate\W[^}]*?net"), ("injected", "total")):
        nested = rows.where(**{role: r"\{.*"})
        rows[role] = rows[role].mask(nested, rows[role][nested].str.extract(rf"{key}\W+?([\d.]+)")[0])
    rows["no_meal"] = rows["no_meal"].mask(rows.where(kind="bolus"), "0")  # the pump was in use, so its log was kept
    # Each reading has its own unit.
    rows["mmol"] = rows["glucose"].where(rows.where(units="mmol.*"), "")
    rows.headers["mmol"] = str(rows["glucose"].name)
    rows["glucose"] = rows["glucose"].mask(rows["mmol"] != "", "")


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
            "schedule": "insulin sensitivities",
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
            Pick(kinds.MEAL, "no_meal"),
            Pick(kinds.MEAL, "food", {"kind": "food"}, blank=True),
        ],
        prepare=_prepare,
    )
]
