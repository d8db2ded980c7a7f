"""Nightscout: entries and treatments, as its API gives them in JSON or CSV, or as an exporter's one CSV."""

import re

import pandas as pd

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.layout import ANYTHING, UNIT, Layout, Pick, Rows
from ptlearn.glucose.readers.exports.nested import field, nested, schedule_text

# A browser set to American English, which is the one form that the exporter is known to write.
_AMERICAN = r"(?:1[0-2]|[1-9])/\d\d?/\d{4} .* [AP]M"
_CLOCK = {"time": "time", "date": "date", "offset": "utc offset"}
_DELETED = "records that their uploader deleted"
_MIXED = ".*mix.*"
_SPLIT_IN_NOTE = r"(?i)extended\D*(\d+(?:\.\d+)?)%/(\d+(?:\.\d+)?)"  # the share given at once, and the whole dose
_ROUNDING = 0.02  # units
_DAY = 24 * 60  # minutes; a longer duration is in milliseconds, as some uploaders write it
_ENTRIES = [
    Pick(_DELETED, "glucose", {"valid": "false"}),
    Pick(kinds.READING, "glucose", {"kind": "sgv|"}),
    Pick(kinds.METER, "glucose"),
    Pick(kinds.METER, "meter"),
]


def _prepare_treatments(rows: Rows) -> None:
    _unwrap_extended(rows)
    _whole_combos(rows)
    _split_injections(rows)
    rows["writer"] = rows["kind"] + " by " + rows["uploader"]
    # Beside insulin a duration is the dose's, and beside a time of absorption it is that.
    is_of_meal = ~(_numbers(rows["bolus"]) > 0) & rows.where(absorption="", kind="(?!temp|combo|exercise).*")
    rows["lasts"] = _minutes(rows).where(is_of_meal)


def _unwrap_extended(rows: Rows) -> None:
    """Some pumps give an extended bolus as a temporary basal rate, whose record holds the bolus."""
    inner = rows["emulated"].map(nested)
    wrapped = rows.where(type="fake_extended") | inner.notna()
    wrapped &= inner.map(lambda record: field(record, "isValid") is not False)
    rows["entered"] = rows["entered"].mask(wrapped, inner.map(lambda each: str(field(each, "enteredinsulin") or "")))
    rows["kind"] = rows["kind"].mask(wrapped, "Combo Bolus")


def _whole_combos(rows: Rows) -> None:
    """A combo bolus has only its immediate part under `insulin`. With no sign of the rest, its size is unknown."""
    is_combo = rows.where(kind="combo bolus")
    now = _numbers(rows["bolus"])
    by_rate = now.fillna(0) + _numbers(rows["extended_rate"]) * _minutes(rows) / 60
    percent, noted = (_numbers(each) for _, each in rows["notes"].str.extract(_SPLIT_IN_NOTE).items())
    agrees = ((now.fillna(0) - noted * percent / 100).abs() < _ROUNDING) | ((now - noted).abs() < _ROUNDING)
    whole = _numbers(rows["entered"]).fillna(by_rate).fillna(noted.where(agrees & (noted > 0)))
    has_rest = rows.where(notes=".*extended.*") | rows.where(type="fake_extended") | (_numbers(rows["later"]) > 0)
    unknown = is_combo & whole.isna() & has_rest
    rows.put_dose(whole, where=is_combo & whole.notna())
    rows["bolus"] = rows["bolus"].mask(unknown, "")
    rows["unknown_dose"] = rows["kind"].where(unknown, "")


def _split_injections(rows: Rows) -> None:
    """One record may list several insulins, with their sum under `insulin`."""
    parts = {k: _rapid_and_rest(cell) for k, cell in rows["insulin"][rows.where(insulin=r"\[.*")].items()}
    units = pd.DataFrame(list(parts.values()), list(parts), ["rapid", "rest"], float).reindex(rows["insulin"].index)
    both = (units > 0).all(axis=1)
    rows.put_dose(units["rapid"], where=both)
    rows["slow"] = rows["insulin"].where(both, "")
    rows["insulin"] = rows["insulin"].mask(both, "")


def _rapid_and_rest(cell: str) -> tuple[float, float]:
    listed = nested(cell)
    injections = listed if isinstance(listed, list) else []
    units = _numbers(pd.Series([str(field(each, "units")) for each in injections], dtype="str"))
    names = (str(field(each, "insulin")) for each in injections)
    is_rest = pd.Series(
        [bool(re.fullmatch(f"{kinds.SLOW_INSULIN}|{_MIXED}", name, re.I)) for name in names], dtype=bool
    )
    return units[~is_rest].sum(), units[is_rest].sum()


def _minutes(rows: Rows) -> pd.Series:
    duration = _numbers(rows["duration"])
    return duration.mask(duration > _DAY, duration / 60_000).clip(0, _DAY)


def _numbers(cells: pd.Series) -> pd.Series:
    """NaN for anything else, since these columns also serve records that are not read."""
    return pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)


def _prepare_profiles(rows: Rows) -> None:
    """A record stores several profiles, and names the one in force. Of records with one start, the first counts."""
    profiles = pd.Series(map(_default_profile, rows["store"], rows["profile"]), rows["store"].index, dtype=object)
    schedules = profiles.map(lambda each: schedule_text(field(each, "sens"), "value"))
    rows["schedule"] = schedules.mask(rows["utc"].duplicated() | rows.where(valid="false"), "")
    units = profiles.map(lambda each: str(field(each, "units") or ""))
    rows["sensitivity_units"] = units.mask(units == "", rows["units"])


def _default_profile(cell: str, name: str) -> object:
    store = nested(cell)
    is_alone = isinstance(store, dict) and len(store) == 1
    return next(iter(store.values())) if is_alone else field(store, name)


LAYOUTS = [
    Layout(
        "Nightscout",
        columns={
            "utc": "date string or sys time",
            "unix": "date or mills",
            "offset": "utc offset",
            "glucose": "sgv",
            "meter": "mbg",
            "kind": "type",
            "valid": "is valid",
        },
        needs=["utc|unix", "glucose"],
        picks=_ENTRIES,
    ),
    Layout(
        "Nightscout",
        columns={},
        needs=[],
        shape=r"\d{8} t? \d{6} \w*, (\d{13} | \d+e12), \d* (,\w*)*",
        order=["utc", "unix", "glucose"],
        picks=_ENTRIES,
    ),
    Layout(
        "Nightscout",
        columns=_CLOCK | {"glucose": f"glucose {UNIT}", "kind": "type", "trend": "trend"},
        needs=["date", "time", "glucose", "kind", "trend"],
        picks=_ENTRIES,
        month_first=_AMERICAN,
    ),
    Layout(
        "Nightscout",
        columns=_CLOCK
        | {
            "utc": "created at",
            "kind": "event type",
            "bolus": "insulin u?",
            "meals": "carbs g?",
            "entered": "entered insulin",
            "insulin": "insulin injections or insulin type",
            "later": "split ext",
            "extended_rate": "relative",
            "emulated": "extended emulated",
            "duration": "duration",
            "absorption": "absorption time",
            "uploader": "entered by",
            "notes": "notes",
            "type": "type",
            "automatic": "is smb or automatic",
            "pump": "bolus",
            "basal": "is basal insulin",
            "valid": "is valid",
        },
        needs=["utc|time", "kind", "bolus|meals"],
        picks=[
            Pick(_DELETED, "bolus", {"valid": "false"}, blank=True),
            Pick(kinds.PRIMING, "bolus", {"type": "priming"}),
            Pick(kinds.PRIMING, "bolus", {"kind": "prim.*|(site|insulin) change"}),
            Pick(kinds.BASAL, "bolus", {"kind": "temp basal.*"}, blank=True),
            Pick(kinds.BASAL, "bolus", {"basal": "true"}),
            Pick(kinds.LONG_ACTING, "bolus", {"kind": kinds.SLOW_INSULIN}),
            Pick(kinds.LONG_ACTING, "bolus", {"insulin": kinds.SLOW_INSULIN}),
            Pick(
                kinds.LONG_ACTING,
                "bolus",
                {"notes": r"(long.?acting|basal|lantus|levemir|tresiba|toujeo)( insulin)?[\d\W]*u?"},
            ),
            Pick(kinds.LONG_ACTING, "slow", {"slow": kinds.SLOW_INSULIN}),
            Pick(kinds.OTHER_INSULIN, "slow"),
            Pick(kinds.OTHER_INSULIN, "bolus", {"insulin": _MIXED}),
            Pick(kinds.AUTOMATIC, "bolus", {"kind": "smb|auto.*"}),
            Pick(kinds.AUTOMATIC, "bolus", {"type": "smb"}),
            Pick(kinds.AUTOMATIC, "bolus", {"automatic": "true"}),
            Pick(kinds.AUTOMATIC, "bolus", {"pump": r".*issmb\W+true.*"}),
            Pick(kinds.BOLUS, "bolus"),
            Pick(kinds.BOLUS, "bolus", {"kind": "(correction )?bolus", "meals": ""}, blank=True),
            Pick(kinds.BOLUS, "bolus", {"unknown_dose": ANYTHING}, blank=True),
            Pick(_DELETED, "meals", {"valid": "false", "meals": ANYTHING}),
            Pick(kinds.MEAL, "meals"),
            Pick(kinds.MEAL, "meals", {"kind": "carb correction", "valid": "true|"}, blank=True),
        ],
        prepare=_prepare_treatments,
        month_first=_AMERICAN,
    ),
    Layout(
        "Nightscout",
        columns={
            "profile": "default profile",
            "store": "store",
            "utc": "start date or created at",
            "units": "units",
            "valid": "is valid",
        },
        needs=["profile", "store"],
        picks=[],
        prepare=_prepare_profiles,
    ),
]
