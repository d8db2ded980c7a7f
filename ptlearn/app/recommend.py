"""`ptlearn recommend`: advice for each row of a table of states."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptlearn.app.results import print_warnings
from ptlearn.app.settings import Settings, load_policy
from ptlearn.app.spreadsheet import write_csv
from ptlearn.data.account import Account
from ptlearn.data.actions import draw, level_names
from ptlearn.data.conventions import Conventions
from ptlearn.data.units import split_name, stem_key, unit_key
from ptlearn.errors import DataError, check_count, check_flag, counted
from ptlearn.frames.availability import actions_named
from ptlearn.frames.clock import is_too_late, why_too_late
from ptlearn.frames.labels import keys_of
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.questions import Question, columns_read, headers_in_other_units, read_question
from ptlearn.frames.states import source_columns
from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text, is_blank
from ptlearn.policy import Policy
from ptlearn.policy.adviser import score, seeded, space_of
from ptlearn.policy.inputs import stage_mask, why_blank
from ptlearn.policy.scored import Scored
from ptlearn.readers.files.delimited import HeaderScore
from ptlearn.readers.files.opening import naming, open_table
from ptlearn.readers.study.histories import Steps, naming_columns, read_histories
from ptlearn.readers.study.options import as_names
from ptlearn.selection.giving_way import reason_for_giving_way

_DIGITS = 6  # of an amount, which is already more than any log can tell


class _Rows(NamedTuple):
    """The rows to advise on."""

    table: Table
    states: np.ndarray  # (m, d)
    available: np.ndarray  # (m, actions)
    past: np.ndarray  # (m, k)
    are_last: bool  # of their subjects' rows
    decimal: str  # the table's mark


def run(settings: Settings, folder: Path, overrides: list[str]) -> None:
    check_count("backups", settings["backups"], 0)
    check_flag("draw", settings["draw"])
    output = Path(str(settings["output"])).expanduser()
    if output.suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise DataError(f"output must end in .csv or .tsv, not {output.name!r}.")
    if output.resolve() in (Path(str(settings[key])).expanduser().resolve() for key in ("states", "policy")):
        raise DataError(f"output={output} would overwrite an input. Choose another name.")
    policy = load_policy(settings)
    if space_of(policy).is_continuous and (settings["unavailable"] not in (None, []) or settings["unavailable_column"]):
        raise DataError("The policy's dose is continuous, so it has no actions to name as unavailable.")
    account = Account()
    rows = _read_rows(policy, settings, account)
    table = rows.table

    advice = _advise(policy, rows, settings)
    outside = advice["outside_data"].sum()
    gave_way = (advice["gave_way"] != "").sum()
    while advice.columns.isin(table.frame.columns).any():
        clashes = advice.columns.intersection(table.frame.columns)
        advice = advice.rename(columns={name: f"advice_{name}" for name in clashes})
    write_csv(
        output, pd.concat([table.frame.reset_index(drop=True), advice], axis=1), table.separator or ",", rows.decimal
    )

    what = ("subject, on their last row,", "subjects, on each one's last row,") if rows.are_last else ("row", "rows")
    done = f"Wrote advice for {counted(len(advice), *what)} to {output}. It is for research, not for dosing."
    print(done, *account.notes(), sep="\n")
    if outside:
        print(
            f"{counted(outside, 'of them lies', 'of them lie')} outside the data that the policy was fitted on: see "
            "the column outside_data."
        )
    if gave_way:
        print(f"For {gave_way:,} of them the fit gave way to the logged care: the column gave_way says why.")
    print_warnings(policy.warnings)
    if "assessment" in policy.details:
        print(policy.details["assessment"]["verdict"])


def _read_rows(policy: Policy, settings: Settings, account: Account) -> _Rows:
    if settings["dayfirst"] is not None:
        policy.conventions = replace(policy.conventions, dayfirst=settings["dayfirst"])
    if policy.conventions.survival:  # its clock is read from these, whether or not it has memory
        subject, time = (settings[role] or getattr(policy.conventions, role) for role in ("subject", "time"))
        policy.conventions = replace(policy.conventions, subject=as_names(subject), time=str(time))
    wanted = columns_read(policy)
    table = open_table(
        settings["states"], _naming_in_any_unit(wanted), account, settings["encoding"], settings["sheet"]
    )
    used = [*filter(table.has, wanted), *headers_in_other_units(table, policy).values()]
    numbers = Numbers(table, account, settings["decimal"], used)
    histories = _holds_histories(table, policy, settings)
    if histories:
        table, (states, allowed), past = _last_rows(table, policy, numbers, settings)
    else:
        states, allowed = read_question(table, policy, numbers)
        past = policy.first_past(len(states))
    if (late := is_too_late(states, policy.state_names, policy.conventions.survival)).any():
        why = why_too_late(policy.conventions.survival)
        if late.all():
            raise DataError(f"{table.source}: every row to advise on lies {why}.")
        account.drop(f"rows {why}", late.sum())
        table, states, past = replace(table, frame=table.frame[~late]), states[~late], past[~late]
        allowed = None if allowed is None else allowed[~late]
    if np.isnan(states).any():
        row, column = np.argwhere(np.isnan(states))[0]
        (name,) = source_columns([policy.state_names[column]], policy.categories)
        where = f"{table.source}, row {table.frame.index[row]}"
        raise DataError(f"{where}: {name!r} is blank, and advice needs every state.{why_blank(policy)}")
    available = ~_barred(policy.action_labels, table, settings)
    for mask in (allowed, stage_mask(states, policy)):
        if mask is not None:
            available &= mask
    if not available.any(1).all():
        row = table.frame.index[int(available.any(1).argmin())]
        raise DataError(f"{table.source}, row {row}: no action is available.")
    return _Rows(table, states, available, past, histories, numbers.decimal)


def _naming_in_any_unit(wanted: list[str]) -> HeaderScore:
    score = naming([stem_key(name) for name in wanted])
    return lambda row: score([stem_key(cell) for cell in row])


def _holds_histories(table: Table, policy: Policy, settings: Settings) -> bool:
    """Also where memory was asked for and nothing earned a place, so that a file's advice keeps its shape."""
    subject = as_names(settings["subject"] or policy.conventions.subject or "subject")
    return bool(len(policy.memory)) or ("memory" in policy.details and all(map(table.has, subject)))


def _last_rows(
    table: Table, policy: Policy, numbers: Numbers, settings: Settings
) -> tuple[Table, Question, np.ndarray]:
    """Each subject's last row, and the past that the rows before it leave."""
    given = {role: settings[role] and str(settings[role]) for role in ("action", "reward")}
    given |= {role: as_names(settings[role] or None) for role in ("subject", "time")}
    policy.conventions = _with_units_of(policy.conventions, naming_columns(policy.conventions, policy.dose_cuts, given))
    question = read_question(table, policy, numbers)
    last, steps = read_histories(table, question, policy, numbers, policy.memory.needs_rewards)
    allowed = None if question.allowed is None else question.allowed[last]
    past = _past_after(steps, policy, len(last))
    return replace(table, frame=table.frame.iloc[last]), Question(question.states[last], allowed), past


def _with_units_of(fitted: Conventions, renamed: Conventions) -> Conventions:
    """The action and the reward keep their units under new names, and a new name must not claim another."""
    units = dict(fitted.units)
    for old, new in zip(
        [fitted.reward, *fitted.action_columns], [renamed.reward, *renamed.action_columns], strict=False
    ):
        if old and new and old != new and (unit := fitted.unit_of(old)):
            units[new], claimed = unit, split_name(new).unit
            if claimed and unit_key(claimed) != unit_key(unit):
                raise DataError(f"Column {new!r} is in {claimed}, and the policy was fitted on {unit}. Convert it.")
    return replace(renamed, units=units)


def _past_after(steps: Steps, policy: Policy, subjects: int) -> np.ndarray:
    past = policy.first_past(subjects)
    rewards = -steps.rewards if policy.minimise else steps.rewards
    turns = pd.Series(steps.owners).groupby(steps.owners).cumcount().to_numpy()
    for rows in np.split(np.argsort(turns, kind="stable"), np.cumsum(np.bincount(turns))[:-1]):
        owners = steps.owners[rows]
        past[owners] = policy.memory.step(past[owners], steps.states[rows], steps.actions[rows], rewards[rows])
    return past


def _advise(policy: Policy, rows: _Rows, settings: Settings) -> pd.DataFrame:
    scored = score(policy, rows.states, rows.available, rows.past)
    gave_way = np.where(scored.gave_way(), reason_for_giving_way(policy), "")
    cautions = {"outside_data": policy.outside(rows.states, past=rows.past), "gave_way": gave_way}
    if space_of(policy).is_continuous:
        return pd.DataFrame(_doses(policy, scored, settings) | cautions)
    ranking = scored.ranking(settings["backups"])
    advice = _choices(policy, scored, ranking, settings) | cautions
    if policy.conventions.planned:
        doses = _doses(policy, scored, settings | {"draw": False})
        advice = {"dose": doses.pop("first_choice"), **doses, **advice}
    for rank, (loss, near) in enumerate(zip(scored.losses(ranking).T, scored.near_best(ranking).T, strict=True), 1):
        advice |= {f"loss_of_backup_{rank}": loss.round(9), f"near_best_backup_{rank}": near}
    return pd.DataFrame(advice)


def _choices(policy: Policy, scored: Scored, ranking: np.ndarray, settings: Settings) -> dict[str, Any]:
    advice: dict[str, Any] = {}
    for rank, chosen in enumerate(ranking.T):
        advice |= _spell_out(f"backup_{rank}" if rank else "first_choice", chosen, policy, scored)
    probabilities = scored.probabilities(settings["epsilon"]).numpy()
    advice |= {
        f"p_{label}": column for label, column in zip(policy.action_labels, probabilities.round(9).T, strict=True)
    }
    if settings["draw"]:
        drawn, chances = draw(probabilities, seeded(settings["seed"]))
        advice |= _spell_out("drawn", drawn, policy, scored) | {"drawn_probability": chances}
    return advice


def _doses(policy: Policy, scored: Scored, settings: Settings) -> dict[str, Any]:
    """The range takes the place of backups and probabilities."""
    amounts = space_of(policy).amounts(scored)
    low, high = amounts.ends().T
    advice = {"first_choice": amounts.best(), "dose_low": low, "dose_high": high}
    if settings["draw"]:
        advice["drawn"], advice["drawn_density"] = amounts.draw(settings["epsilon"], seeded(settings["seed"]))
    return {name: _rounded(column) for name, column in advice.items()}


def _rounded(numbers: np.ndarray) -> list[float]:
    return [float(f"{each:.{_DIGITS}g}") for each in numbers]


def _spell_out(name: str, chosen: np.ndarray, policy: Policy, scored: Scored) -> dict[str, np.ndarray]:
    """Columns for the chosen actions: the label, each treatment of a joint action, and a level's range and amount."""
    conventions = policy.conventions
    treatments = {name: (policy.action_labels, policy.dose_cuts)}
    for column, values in zip(conventions.action_columns, zip(*conventions.action_parts, strict=True), strict=False):
        treatments[f"{name}_{column}"] = (list(values), conventions.action_cuts.get(column))
    by_action = {}
    for heading, (labels, cuts) in treatments.items():
        by_action[heading] = labels
        if cuts is not None:
            ranges = level_names(labels, cuts)
            by_action[f"{heading}_dose"] = [ranges[level] for level in labels]
    # Index -1, for no backup left, is blank.
    columns = {heading: np.array([*cells, ""], dtype=object)[chosen] for heading, cells in by_action.items()}
    if (policy.dose_cuts is not None or conventions.planned) and policy.action_amounts is not None:
        amounts = scored.amounts(policy.action_amounts)[np.arange(len(chosen)), chosen]
        columns[f"{name}_amount"] = np.where(chosen < 0, "", np.array(_rounded(amounts), dtype=object))
    return columns


def _barred(labels: list[Any], table: Table, settings: Settings) -> np.ndarray:
    barred = np.zeros((len(table.frame), len(labels)), dtype=bool)
    everywhere = [] if settings["unavailable"] is None else settings["unavailable"]
    for name in everywhere if isinstance(everywhere, list) else [everywhere]:
        barred |= actions_named(name, labels, "unavailable")
    if settings["unavailable_column"] is not None:
        cells = as_text(table.column(settings["unavailable_column"]))
        keys = set(keys_of(labels))
        for cell in cells[~is_blank(cells)].unique():
            rows = (cells == cell).to_numpy()
            whole = keys.issuperset(keys_of([cell]))  # a label may hold a separator
            for name in [cell] if whole else filter(None, re.split(r"\s*[;|,]\s*", cell)):
                barred[rows] |= actions_named(name, labels, f"{table.source}, row {cells.index[rows][0]}")
    return barred
