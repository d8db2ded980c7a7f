"""Running a subcommand under Hydra."""

import os
import secrets
import sys
from collections.abc import Sequence

import hydra
from hydra._internal.utils import get_args_parser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ptlearn.app.folder import WRITES_A_FOLDER
from ptlearn.app.guard import GUARD, guarding
from ptlearn.app.job import run_job
from ptlearn.app.mistakes import explain_hydras, in_one_line
from ptlearn.app.overrides import for_hydra
from ptlearn.errors import DataError

OmegaConf.register_new_resolver("run_suffix", lambda: secrets.token_hex(3), use_cache=True, replace=True)


def launch(command: str, arguments: Sequence[str]) -> None:
    def job(config: DictConfig) -> None:
        if OmegaConf.is_missing(config, "env"):  # not left to Hydra, which would then refuse --help too
            sys.exit("Error: Say what to score the policy on, as in env=glucose12 or env=table.")
        run_job(command, config)

    job.__module__ = f"ptlearn.app.{command}"  # Hydra names a job and its log after this, unless a config does
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise, where it would print and exit
    sys.argv = [f"ptlearn {command}", *arguments]
    if command in WRITES_A_FOLDER:
        sys.argv[1:] = _guarded(for_hydra(arguments))
    try:
        with guarding():
            hydra.main("pkg://ptlearn.configs", command, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise DataError(explain_hydras(error, command, arguments)) from None
    except (OSError, ValueError) as error:
        message = in_one_line(error)
        if message is None:
            raise
        raise DataError(message) from None


def _guarded(arguments: Sequence[str]) -> list[str]:
    """Hydra wants all overrides in one stretch, with no flag between them."""
    parsed = get_args_parser().parse_args(arguments)
    if parsed.experimental_rerun or parsed.shell_completion:  # which give overrides another meaning
        return list(arguments)
    first = arguments.index(parsed.overrides[0]) if parsed.overrides else 0
    return [*arguments[:first], GUARD, *arguments[first:]]
