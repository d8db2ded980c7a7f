"""Letting the command line say plainly what Hydra would want prefixed or split."""

import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from ptlearn.app.inspect.quoting import as_interpolation

_QUOTED = re.compile(r"""('(?:\\.|[^\\'])*'|"(?:\\.|[^\\"])*")(\s*:)?""", re.DOTALL)  # with a colon, a key
_OPEN_KEY = re.compile(
    r"(solver\.\w+|(q|psi|head|kernel|loss)_options\.\w+|(env|learner|solver)\._target_)=.*", re.DOTALL
)
_TARGET_OF_A_NAME = re.compile(r"\+*(q|psi|head|kernel|loss)\._target_=(.*)", re.DOTALL)
_GROUPS = {"env": "own", "learner": "pt"}  # for each, a config that has no keys of a class's own


def for_hydra(arguments: Sequence[str]) -> list[str]:
    """Keys that depend on a class need no plus sign, and a group may name a user's own class."""
    own = {group for each in arguments for group in _GROUPS if _own_classes(group, each)}
    rewritten = []
    for each in map(_with_quoted_keys, arguments):
        key, _, value = each.partition("=")
        if key in own:
            rewritten += [f"{key}={_GROUPS[key]}", f"{key}.name={value}"]
        elif target := _TARGET_OF_A_NAME.fullmatch(each):
            rewritten.append(f"{target[1]}={target[2]}")
        elif _OPEN_KEY.fullmatch(each) or ("." in key and key.partition(".")[0] in own):
            rewritten.append(f"++{each}")
        else:
            rewritten.append(each)
    return rewritten


def _with_quoted_keys(argument: str) -> str:
    """Hydra refuses quotes around a mapping's key, which a name such as 'Dose (mg)' needs."""
    setting, _, value = argument.partition("=")
    quoted: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        if not found[2]:
            return found[0]
        name = f"_quoted_key_{len(quoted)}"
        quoted[name] = found[1]
        return f"{name}:"

    plain = _QUOTED.sub(stand_in, value)
    if not quoted or not value.startswith("{"):
        return argument
    try:
        mapping, keys = _parsed(plain), {name: _parsed(text) for name, text in quoted.items()}
    except HydraException:  # a mistake, which Hydra will name
        return argument
    if not isinstance(mapping, dict) or not keys.keys() <= mapping.keys():
        return argument
    return f"{setting}={as_interpolation({keys.get(str(key), str(key)): each for key, each in mapping.items()})}"


def _parsed(text: str) -> Any:
    return OverridesParser.create().parse_override(f"key={text}").value()


def _own_classes(group: str, argument: str) -> bool:
    """Whether it sets the group to a class, or to a sweep over names of which one is a class."""
    if not argument.startswith(f"{group}="):
        return False
    try:
        (override,) = OverridesParser.create().parse_overrides([argument])
        names = list(override.sweep_string_iterator()) if override.is_sweep_override() else [str(override.value())]
    except HydraException:  # a mistake, which Hydra will name, or a glob over the built-in ones
        return False
    return any(re.search(r"[:.]\w+$", name) and not name.endswith(".yaml") for name in names)
