"""Settings as a command that runs as pasted. It passes through a shell, Hydra's grammar and OmegaConf's."""

import json
import os
import re
import shlex
import subprocess
from collections.abc import Mapping
from typing import Any

NEEDED = object()  # a value that the user must fill in
_WIDTH = 100  # characters a line
_BARE = re.compile(r"(?!(?i:true|false|null|inf|nan)$)(?:[A-Za-z_/]|\.+/)[A-Za-z0-9_./-]*")
_BARE_KEY = re.compile(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z_](?:[A-Za-z0-9_./ -]*[A-Za-z0-9_])?")


def command(name: str, settings: Mapping[str, Any]) -> str:
    words = [for_shell(f"{key}={for_hydra(value)}") for key, value in settings.items()]
    lines = [f"ptlearn {name}"]
    for word in words:
        # The shells of Windows do not agree on how a line goes on.
        if len(lines[-1]) + len(word) > _WIDTH and os.name != "nt":
            lines[-1] += " \\"
            lines.append("   ")
        lines[-1] += f" {word}"
    return "\n".join(lines)


def for_shell(word: str) -> str:
    """In double quotes where they are safe, since every shell knows them."""
    if shlex.quote(word) == word:
        return word
    if os.name == "nt":
        return subprocess.list2cmdline([f"{word} "]).removesuffix(' "') + '"'  # the space makes it quote
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'


def for_hydra(value: Any) -> str:
    if value is NEEDED:
        return "???"
    if isinstance(value, list):
        return f"[{','.join(map(for_hydra, value))}]"
    if isinstance(value, dict):
        return _mapping(value)
    if not isinstance(value, str):
        return json.dumps(value)
    if value == "???":  # OmegaConf's mark of a missing value; a name is matched without its outer spaces
        return "'??? '"
    return value if _BARE.fullmatch(value) else _quoted(_escaped(value, r"\$\{"))


def _mapping(value: dict[str, Any]) -> str:
    """Hydra has no quotes for a key. `ptlearn` takes them, and hands it the mapping `as_interpolation`."""
    keys = [key if _BARE_KEY.fullmatch(key) else _quoted(key) for key in value]
    return "{" + ",".join(f"{key}:{for_hydra(each)}" for key, each in zip(keys, value.values(), strict=True)) + "}"


def as_interpolation(value: dict[str, Any]) -> str:
    """A mapping with any keys, which OmegaConf makes from JSON. Its values are as Hydra's parser gives them."""
    return "'${oc.create:\"" + _json_value(value) + "\"}'"


def _json_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_json(str(key))}: {_json_value(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_json_value, value))}]"
    return _json(value) if isinstance(value, str) else json.dumps(value)


def _json(text: str) -> str:
    """Whatever the grammars around it would act on is spelt as a code point."""
    return '\\"' + re.sub(r"""['"$\\]""", lambda found: f"\\u{ord(found[0]):04x}", text) + '\\"'


def _quoted(text: str) -> str:
    inside = _escaped(text, "'")
    return "'" + re.sub(r"(\\+)\Z", r"\1\1", inside) + "'"


def _escaped(text: str, special: str) -> str:
    """Both grammars read a backslash as itself, except in a run that leads up to something special."""
    return re.sub(rf"(\\*)({special})", r"\1\1\\\2", text)
