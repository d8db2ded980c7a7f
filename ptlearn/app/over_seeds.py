"""A sweep's runs as one row for each setting: means, intervals, paired differences and warnings."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ptlearn.errors import DataError, suggest

LEVEL = 0.95
_OF_THE_DATA = ("env", "continuous", "adjust")  # the keys that change what is learned from, and so the problem


@dataclass(frozen=True)
class Result:
    """One finished run."""

    varied: tuple[str, ...]  # the overrides that tell its setting from the others
    seed: str
    figures: dict[str, float | None]
    warnings: frozenset[str]
    env: str  # as it was resolved, since a preset or a file may change it too
    gamma: Any

    @property
    def label(self) -> str:
        return " ".join(self.varied) or "all"

    @property
    def problem(self) -> tuple[str, ...]:
        """Equal for runs that can be compared."""
        return self.env, *sorted(filter(_is_of_the_data, self.varied))


def summarise(results: Sequence[Result], baseline: Any) -> pd.DataFrame:
    """`baseline` is None, or names a setting by its overrides or just their values."""
    settings: dict[str, list[Result]] = {}
    for result in results:
        settings.setdefault(result.label, []).append(result)
    baselines = _baselines([runs[0] for runs in settings.values()], baseline)
    figures = pd.DataFrame([each.figures for each in results], index=[each.label for each in results]).astype(float)
    groups = figures.groupby(level=0, sort=False)
    spreads = groups.agg(["mean", "std"])
    spreads = spreads.set_axis(spreads.columns.map("_".join), axis=1)
    # Programs may read the first release's columns by position, so those stay in front.
    spreads = spreads[sorted(spreads, key=lambda name: str(name).startswith("bare_"))]
    spreads.insert(0, "runs", groups.size())
    rows = []
    for label, runs in settings.items():
        reference = baselines.get(runs[0].problem)
        row: dict[str, Any] = {"baseline": reference, "warnings": _warnings(runs)}
        for measure in figures.columns:
            row |= _estimates(measure, runs, settings[reference] if reference and reference != label else None)
        rows.append(row)
    table = spreads.join(pd.DataFrame(rows, index=list(settings)))
    counts = [name for name in table.columns if name.endswith(("_pairs", "_unpaired"))]
    return table.astype(dict.fromkeys(counts, "Int64")).rename_axis("settings").reset_index()


def interval(values: pd.Series) -> tuple[float, float]:
    """Student's t interval for the mean. Fewer than two values give none."""
    if len(values) < 2:
        return np.nan, np.nan
    margin = stdtrit(len(values) - 1, (1 + LEVEL) / 2) * values.std() / np.sqrt(len(values))
    return values.mean() - margin, values.mean() + margin


def _estimates(measure: str, runs: list[Result], reference: list[Result] | None) -> dict[str, Any]:
    own = _by_seed(runs, measure)
    found: dict[str, Any] = {"seeds": len(own)}
    found["low"], found["high"] = interval(own)
    found |= dict.fromkeys(("difference", "difference_low", "difference_high", "pairs", "unpaired"), np.nan)
    # A gain is a discounted sum, so another gamma gives it other units.
    if reference and (measure != "gain" or runs[0].gamma == reference[0].gamma):
        differences = own - _by_seed(reference, measure)  # NaN where only one of the two has the seed
        paired = differences.dropna()
        found |= {"difference": paired.mean(), "pairs": len(paired), "unpaired": len(differences) - len(paired)}
        found["difference_low"], found["difference_high"] = interval(paired)
    return {f"{measure}_{name}": value for name, value in found.items()}


def _by_seed(runs: list[Result], measure: str) -> pd.Series:
    """Repeats of a seed are not independent, so they count once."""
    values = pd.Series([run.figures.get(measure) for run in runs], index=[run.seed for run in runs], dtype=float)
    return values.dropna().groupby(level=0).mean()


def _warnings(runs: list[Result]) -> str:
    counts = Counter(kind for run in runs for kind in sorted(run.warnings))
    return "; ".join(f"{kind} ({count} of {len(runs)})" for kind, count in counts.most_common())


def _baselines(settings: list[Result], wanted: Any) -> dict[tuple[str, ...], str]:
    """For each problem, the label of its first setting that has all that is wanted."""
    words = (
        [] if wanted is None else [str(each) for each in wanted] if isinstance(wanted, list) else str(wanted).split()
    )
    found: dict[tuple[str, ...], str] = {}
    for setting in settings:
        if wanted == setting.label or all(any(_names(word, each) for each in setting.varied) for word in words):
            found.setdefault(setting.problem, setting.label)
    if not found:
        labels = [setting.label for setting in settings]
        raise DataError(f"baseline={wanted!r} names no setting that has a result. {suggest(wanted, labels)}")
    return found


def _names(word: str, override: str) -> bool:
    key, _, value = override.lstrip("+").partition("=")
    return _as_value(word.lstrip("+").removeprefix(f"{key}=")) == _as_value(value)


def _as_value(text: str) -> float | str:
    """Hydra respells what is typed: 1e-3 as 0.001, and true as True."""
    try:
        return float(text)
    except ValueError:
        return text.strip("'\"").casefold()


def _is_of_the_data(override: str) -> bool:
    return override.lstrip("+~").partition("=")[0].partition(".")[0] in _OF_THE_DATA
