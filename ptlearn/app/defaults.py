"""What a command's own config file defines, and which of a run's settings nothing reads."""

from importlib.resources import files
from typing import Any

import yaml

from ptlearn.errors import DataError, Notice, refuse_unknown

_FOR_NETWORKS = ("q", "q_options", "solver")
_PARTS = ("psi", "head", "kernel", "loss")
_ONLY_FOR_PT = ("lambda", "cv", "fallback", *(key for part in _PARTS for key in (part, f"{part}_options")))
# Keys that came later than some users' own files.
_LATER = {"head", "head_options", "kernel", "kernel_options", "loss", "loss_options", "against", "adjust"}


def check_keys(command: str, settings: dict[str, Any]) -> None:
    """Hydra accepts any key that is written with a plus sign, misspelt or not."""
    known = _defaults(command)
    refuse_unknown(settings, known)
    settings |= {key: known[key] for key in _LATER & known.keys() - settings.keys()}
    removed = [key for key in known if key not in settings]
    if removed:
        raise DataError(
            f"The setting {removed[0]!r} is needed, and cannot be removed. "
            f"A config file of your own gets every setting from `defaults: [{command}, _self_]`."
        )


def ignored_settings(command: str, settings: dict[str, Any], simulated: bool, learner: object = None) -> list[Notice]:
    """Those that differ from their defaults, whether the command line, a preset or a file set them."""
    unread = {} if simulated else {"rollouts": "logged data have no simulator"}
    if "adjust" not in settings["env"]:
        unread["adjust"] = "only a glucose log has planned doses"
    if command == "evaluate":
        unread |= {"gamma": "rollouts are not discounted"} if simulated else {"seed": unread["rollouts"]}
    elif not hasattr(learner, "lambda_"):
        keys = _ONLY_FOR_PT + (() if hasattr(learner, "solver") else _FOR_NETWORKS)
        name = settings["learner"].get("_target_") or settings["learner"]["name"]
        unread |= dict.fromkeys(keys, f"learner={name} has no such setting")
    elif settings["lambda"] != "cv":
        unread["cv"] = "lambda is not cv"

    defaults = _defaults(command)
    by_reason: dict[str, list[str]] = {}
    for key, reason in unread.items():
        if settings[key] != defaults[key]:
            by_reason.setdefault(reason, []).append(key)
    sentences = [f"Ignored {', '.join(keys)}: {reason}." for reason, keys in by_reason.items()]
    return [Notice("ignored_settings", " ".join(sentences))] if sentences else []


def _defaults(command: str) -> dict[str, Any]:
    """The file's keys, and its groups unless they write elsewhere. A group is known by its name alone."""
    config = yaml.safe_load((files("ptlearn.configs") / f"{command}.yaml").read_text(encoding="utf-8"))
    entries = [entry for entry in config.pop("defaults") if isinstance(entry, dict)]
    config |= {group: {"name": name} for entry in entries for group, name in entry.items()}
    return {
        key: value for key, value in config.items() if key.isidentifier() and key not in ("hydra", "preset", "sweep")
    }
