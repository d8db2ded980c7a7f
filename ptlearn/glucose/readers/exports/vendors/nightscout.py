"""Nightscout: entries and treatments, as its API gives them in JSON or CSV, or as an exporter's one CSV."""

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.layout import ANYTHING, UNIT, Layout, Pick, Rows

# A browser set to American English, which is the one form that the exporter is known to write.
_AMERICAN = r"(?:1[0-2]|[1-9])/\d\d?/\d{4} .* [AP]M"
_CLOCK = {"time": "time", "date": "date", "offset": "utc offset"}
_DELETED = "records that their uploader deleted"
_ENTRIES = [
    Pick(_DELETED, "glucose", {"valid": "false"}),
    Pick(kinds.READING, "glucose", {"kind": "sgv|"}),
    Pick(kinds.METER, "glucose"),
    Pick(kinds.METER, "meter"),
]


def _whole_combos(rows: Rows) -> None:
    """A combo bolus has only its immediate part under `insulin`."""
    rows["bolus"] = rows["bolus"].mask(rows.where(kind="combo bolus", entered=ANYTHING), rows["entered"])


def _only_sensitivities(rows: Rows) -> None:
    """A profile's schedules of basal rates, carbohydrate ratios and targets have the same form."""
    rows["schedule"] = rows["schedule"].str.findall(r"\bsens\W+?\[.*?\]").str.join(" ")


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
            Pick(kinds.AUTOMATIC, "bolus", {"kind": "smb|auto.*"}),
            Pick(kinds.AUTOMATIC, "bolus", {"type": "smb"}),
            Pick(kinds.AUTOMATIC, "bolus", {"automatic": "true"}),
            Pick(kinds.AUTOMATIC, "bolus", {"pump": r".*issmb\W+true.*"}),
            Pick(kinds.BOLUS, "bolus"),
            Pick(kinds.BOLUS, "bolus", {"kind": "(correction )?bolus", "meals": ""}, blank=True),
            Pick(_DELETED, "meals", {"valid": "false", "meals": ANYTHING}),
            Pick(kinds.MEAL, "meals"),
            Pick(kinds.MEAL, "meals", {"kind": "carb correction", "valid": "true|"}, blank=True),
        ],
        prepare=_whole_combos,
        month_first=_AMERICAN,
    ),
    Layout(
        "Nightscout",
        columns={"profile": "default profile", "schedule": "store"},
        needs=["profile", "schedule"],
        picks=[],
        prepare=_only_sensitivities,
    ),
]
