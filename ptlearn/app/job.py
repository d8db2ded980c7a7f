"""One job of Hydra's: a single run, or one of a sweep's, perhaps in another process."""

import atexit
import gc
import logging
import os
import sys
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ptlearn.app.console import ShowProgress, print_any_text
from ptlearn.app.defaults import check_keys
from ptlearn.app.folder import WRITES_A_FOLDER, RunFolder, locked
from ptlearn.app.mistakes import in_one_line
from ptlearn.app.record import describe_run
from ptlearn.errors import DataError
from ptlearn.progress import watching

_TALKATIVE = ("numexpr", "matplotlib")  # Hydra would print their notes on loading among the results


def run_job(command: str, config: DictConfig) -> None:
    print_any_text()  # a launcher's process has streams of its own
    for library in _TALKATIVE:
        logging.getLogger(library).setLevel(logging.WARNING)
    hydra, working_directory = HydraConfig.get(), Path.cwd()
    try:
        with chdir(hydra.runtime.cwd):  # paths start where the user typed them, whatever `hydra.job.chdir` says
            settings = _settings(config)
            if command in WRITES_A_FOLDER:
                _run_in_folder(command, settings, hydra, working_directory)
            else:
                check_keys(command, settings)
                _import_quickly(command).run(settings, Path(hydra.runtime.output_dir), _overrides(hydra))
    except Exception as error:
        message = in_one_line(error)
        _log_to_file(error, message)
        if message is None:
            raise
        if hydra.mode == RunMode.RUN:  # Hydra would add a line that names the job, which only a sweep needs
            sys.exit(" ".join([f"Error: {message}", *getattr(error, "__notes__", [])]))
        raise DataError(message) from None


def _overrides(hydra: HydraConf) -> list[str]:
    """As they were typed. Reading them one by one would resolve any ${...} in a column's name."""
    return cast(list[str], OmegaConf.to_container(hydra.overrides.task))


def _settings(config: DictConfig) -> dict[str, Any]:
    missing = sorted(OmegaConf.missing_keys(config))
    if missing:
        raise DataError(f"These settings are needed: {' '.join(key + '=...' for key in missing)}")
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))


def _run_in_folder(command: str, settings: dict[str, Any], hydra: HydraConf, working_directory: Path) -> None:
    overrides, in_sweep = _overrides(hydra), hydra.mode == RunMode.MULTIRUN
    record = describe_run(command, settings, _config_flags(command, hydra) + overrides)
    if in_sweep:
        record["job"] = hydra.job.num
    folder = RunFolder(Path(hydra.runtime.output_dir), record, hydra.output_subdir, working_directory)
    with locked(folder.path):
        folder.refuse_to_mix()
        try:
            if in_sweep or not folder.holds_earlier_run():
                folder.claim()
            check_keys(command, settings)
            run = _import_quickly(command).run
            with watching(ShowProgress()):
                run(settings, folder, overrides)
        except Exception as error:
            folder.fail()
            if not folder.claimed and folder.holds_earlier_run():
                error.add_note(f"{folder.path} still holds the earlier run.")
            raise


def _config_flags(command: str, hydra: HydraConf) -> list[str]:
    """Those that chose the user's own config files, without which the overrides would repeat another run."""
    flags = []
    for source in hydra.runtime.config_sources:
        if source.schema == "file" and source.provider == "command-line":
            with_cwd = Path(source.path).is_relative_to(hydra.runtime.cwd)
            flags.append(f"--config-dir={os.path.relpath(source.path) if with_cwd else source.path}")
        elif source.schema == "file" and source.provider == "main":
            flags.append(f"--config-path={source.path}")
    return flags + ([] if hydra.job.config_name == command else [f"--config-name={hydra.job.config_name}"])


def _import_quickly(command: str) -> ModuleType:
    """Libraries' objects live until exit, so the garbage collector's passes over them only cost time."""
    name = f"ptlearn.app.{command}"
    if name in sys.modules or not gc.isenabled():
        return import_module(name)
    atexit.register(gc.freeze)  # spares the passes at exit too
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _log_to_file(error: Exception, message: str | None) -> None:
    """Hydra leaves exceptions out of the job's log. The terminal gets its own single message."""
    trace = None if message else (type(error), error, error.__traceback__)
    record = logging.LogRecord("ptlearn", logging.ERROR, __file__, 0, "%s", (message or error,), trace)
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.FileHandler):
            # Not through the handler, which prints a traceback if the disk is full or its encoding lacks a letter.
            with suppress(OSError), Path(handler.baseFilename).open("ab") as log:
                log.write(f"{handler.format(record)}\n".encode(errors="backslashreplace"))
