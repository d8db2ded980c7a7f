"""Putting the errors of Hydra and of the system in the user's terms."""

import errno
import re
from collections.abc import Sequence

import hydra
from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf

from ptlearn.errors import DataError, DivergenceError, suggest

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO, errno.ENAMETOOLONG)
_OF_THE_PATH = (FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError)


def in_one_line(error: BaseException) -> str | None:
    """None for a fault in a program, which needs its traceback."""
    if isinstance(error, DataError | DivergenceError):
        return str(error)
    if isinstance(error, _OF_THE_PATH) or (isinstance(error, OSError) and error.errno in _OF_THE_DISK):
        return f"Cannot use {error.filename or 'the output folder'}: {error.strerror}."
    if isinstance(error, ValueError) and isinstance(error.__cause__, OSError):  # as when the log cannot be opened
        return in_one_line(error.__cause__)
    return None


def explain_hydras(error: Exception, command: str, arguments: Sequence[str]) -> str:
    text = _first_line(error)
    if not text or text.startswith("Error merging override"):  # Hydra keeps the reason to itself
        return f"Cannot read {text.partition('override ')[2] or 'a setting'}: {_first_line(error.__cause__)}"
    if isinstance(error, OverrideParseException) or text.startswith("Ambiguous value"):
        culprit = repr(error.override) if isinstance(error, OverrideParseException) else text.partition("argument ")[2]
        return (
            f"Cannot read {culprit}. Write KEY=VALUE, and a list as 'env.state=[bg,hr]'. Put a value with commas, "
            "brackets or accents in two pairs of quotes, as in \"env.path='données, v2.csv'\". To sweep, add -m."
        )
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        extra = name.partition("_")[0]
        if group == "hydra/launcher" and extra in ("joblib", "submitit"):
            return f"The {name} launcher is not installed. In a clone: pip install '.[{extra}]'"
        return f"{group}={name!r} is not a choice. {suggest(name, error.options)}"
    unknown = re.match(r"Could not override '(.+?)'", text)
    if unknown:
        parent, _, key = unknown[1].rpartition(".")
        groups = [each for each in arguments if re.fullmatch(r"(env|solver|learner|preset)=\w+", each)]
        with hydra.initialize_config_module("ptlearn.configs", version_base="1.3"):
            known = OmegaConf.select(hydra.compose(command, groups), parent)
        if isinstance(known, DictConfig) and not known:
            return f"Add a key to {parent} with a plus sign: +{unknown[1]}=..."
        keys = list(known) if isinstance(known, DictConfig) else []
        if key in keys:
            return f"Add a key to {unknown[1]} with a plus sign: +{unknown[1]}.KEY=..."
        chosen = any(each.startswith("env=") for each in groups)
        hint = " Choose the env first, as in env=table." if parent == "env" and not chosen else ""
        return f"There is no setting {unknown[1]!r}. {suggest(key, keys)}{hint}"
    return text


def _first_line(error: BaseException | None) -> str:
    return str(error).strip().partition("\n")[0]
