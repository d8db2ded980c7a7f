"""A user's own classes in the settings: by `file.py:Class`, by a dotted path, or by Hydra's `_target_`."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any

from ptlearn.errors import DataError, check_choice, refuse_unknown, suggest

TARGET = "_target_"
_FROM_THE_DATA = {"state_dim", "n_actions"}


def part(key: str, given: Any, built_in: Mapping[str, Callable[..., Any]], options: Any = None) -> Callable[..., Any]:
    """The class that a setting names, with its options. `given` is a name, or a mapping with `_target_` and options."""
    prefix, options = f"{key}_options.", {} if options is None else options
    if isinstance(given, dict):
        if TARGET not in given:
            raise DataError(f"{key} must be a name, a class such as my_file.py:MyClass, or a mapping with {TARGET}.")
        own = {name: value for name, value in given.items() if name not in (TARGET, "_partial_")}
        given, prefix, options = given[TARGET], f"{key}.", own | options if isinstance(options, dict) else options
    return with_options(find_class(key, given, built_in), options, prefix)


def is_own(name: Any) -> bool:
    return ":" in str(name) or "." in str(name)


def find_class(key: str, name: Any, built_in: Mapping[str, Callable[..., Any]]) -> Callable[..., Any]:
    """A built-in by its name, or the user's own class as `file.py:Class`, `module:Class` or `module.Class`."""
    source, _, attribute = str(name).rpartition(":" if ":" in str(name) else ".")
    if not source:
        check_choice(key, name, built_in)
        return built_in[name]
    try:
        module = _imported(source)
    except (ImportError, OSError, SyntaxError) as error:
        raise DataError(f"{key}={name}: cannot import {source}: {error}") from None
    found = getattr(module, attribute, None)
    if not isinstance(found, type):
        classes = [each for each, value in vars(module).items() if isinstance(value, type)]
        raise DataError(f"{key}={name}: {source} has no class {attribute!r}. {suggest(attribute, classes)}")
    return found


def _imported(source: str) -> ModuleType:
    sys.path.append(str(Path(source).resolve().parent if source.endswith(".py") else Path.cwd()))
    spec = util.spec_from_file_location(Path(source).stem, source) if source.endswith(".py") else None
    if not (spec and spec.loader):
        return import_module(source)
    module = util.module_from_spec(spec)
    sys.modules.setdefault(spec.name, module)
    spec.loader.exec_module(module)
    return module


def with_options(function: Callable[..., Any], options: Any, prefix: str) -> Callable[..., Any]:
    """An option that is a mapping with `_target_` is built, or with `_partial_` left for the caller to build."""
    if not isinstance(options, dict):
        raise DataError(f"{prefix[:-1]} holds keys: write +{prefix}KEY=VALUE.")
    parameters = inspect.signature(function).parameters
    if not (isinstance(function, type) and any(each.kind is each.VAR_KEYWORD for each in parameters.values())):
        refuse_unknown(options, parameters.keys() - _FROM_THE_DATA, prefix)
    built = {name: _built(prefix + name, value) for name, value in options.items()}
    return partial(function, **built) if built else function


def _built(key: str, value: Any) -> Any:
    if not (isinstance(value, dict) and TARGET in value):
        return value
    return part(key, value, {}) if value.get("_partial_") else instance(key, part(key, value, {}))


def instance(key: str, build: Callable[..., Any], *arguments: Any, **known: Any) -> Any:
    """Of `known`, it is given those that it names and that have no value yet."""
    signature = inspect.signature(build)
    wanted = {name: value for name, value in known.items() if name in signature.parameters}
    wanted = {name: value for name, value in wanted.items() if name not in getattr(build, "keywords", {})}
    try:
        signature.bind(*arguments, **wanted)
    except TypeError as error:
        raise DataError(f"Cannot build {key}: {error}. Give it among the options of {key}.") from None
    return build(*arguments, **wanted)
