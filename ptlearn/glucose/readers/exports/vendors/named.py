"""The layout that a user declares with `columns`."""

import re
from collections.abc import Mapping

from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.layout import Layout, Pick, squash

_KINDS = {"kind": "(event|record|entry)? (type|kind)", "subkind": r"\w* sub type | (insulin|bolus) (type|kind)"}
_PICKS = {
    "glucose": [
        Pick(kinds.METER, "glucose", {"kind": ".*(calib|meter|finger|smbg|mbg).*"}),
        Pick(kinds.READING, "glucose"),
    ],
    "bolus": [
        *(Pick(kinds.LONG_ACTING, "bolus", {role: kinds.SLOW_INSULIN}) for role in _KINDS),
        Pick(kinds.BOLUS, "bolus"),
    ],
    "meals": [Pick(kinds.MEAL, "meals")],
}
KEYS = ["time", "date", *_PICKS, *(f"{signal}_time" for signal in _PICKS)]


def named_layouts(chosen: Mapping[str, str]) -> dict[str, Layout]:
    """One for each signal that is named, since signals may share a table or have their own."""
    exact = {key: re.escape(squash(name)) for key, name in chosen.items()}
    usual = {"time": r"\w* time stamp \w* | \w* date time or time", "date": "date | day"}
    clock = {role: exact.get(role, pattern) for role, pattern in usual.items()}
    return {
        signal: Layout(
            "the named columns",
            columns=_KINDS | clock | {"time": exact.get(f"{signal}_time", clock["time"]), signal: exact[signal]},
            needs=["time", signal],
            picks=picks,
        )
        for signal, picks in _PICKS.items()
        if signal in chosen
    }
