"""`ptlearn evaluate`: a saved policy's score on a simulator or on logged data."""

from typing import Any

from ptlearn.app.against import other_policy
from ptlearn.app.defaults import ignored_settings
from ptlearn.app.digest import digest_of, digest_of_file
from ptlearn.app.folder import RunFolder
from ptlearn.app.results import print_scores, print_warnings, simulate
from ptlearn.app.settings import Settings, load_data, load_policy
from ptlearn.data.actions import TargetPolicy
from ptlearn.data.horizon import horizon_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.envs import Simulator
from ptlearn.errors import DataError, Notice, check_count
from ptlearn.evaluation.estimate import LOGGED, beside_logged_care, gain_over
from ptlearn.evaluation.rollout import rollout
from ptlearn.frames.table import fold
from ptlearn.glucose.readers.state import EXTRAS
from ptlearn.ope.interval import with_interval
from ptlearn.policy import Policy
from ptlearn.policy.adviser import space_of
from ptlearn.readers.study.options import as_names
from ptlearn.report.measures import measure_of

Findings = tuple[dict[str, Any], list[Notice]]


def run(settings: Settings, folder: RunFolder, overrides: list[str]) -> None:
    check_count("rollouts", settings["rollouts"], 2)
    if isinstance(settings["against"], list):
        raise DataError("evaluate compares with one policy at a time. Only train takes a list in against=.")
    policy, env = load_policy(settings), settings["env"]
    env |= _as_fitted(policy, env, overrides)
    data, simulator = load_data(env, settings["seed"])
    other = None if settings["against"] in (None, LOGGED) else other_policy(settings, data)
    if simulator:
        metrics, warnings = _in_simulation(policy, other, simulator, settings)
    else:
        metrics, warnings = _on_log(policy, other, data, settings)
    warnings = warnings + ignored_settings("evaluate", settings, simulated=simulator is not None)
    folder.record["device"] = str(next(iter(policy.actor.state_dict().values())).device)
    folder.record["policy_digest"] = digest_of_file(str(settings["policy"]))
    folder.begin(digest_of(data))  # only now, so that a policy which does not suit the data displaces nothing
    folder.finish(metrics | {"warnings": [each._asdict() for each in warnings]})
    print_warnings(warnings)
    print(f"Output folder: {folder.path}")


def _in_simulation(
    policy: Policy, other: Policy | TargetPolicy | None, simulator: Simulator, settings: Settings
) -> Findings:
    subjects, seed = settings["rollouts"], settings["seed"]
    metrics = simulate(policy, simulator, subjects, seed)
    print_scores(metrics)
    if other is not None:
        score = rollout(other, simulator, subjects, seed=seed + 1)  # other subjects, so that the errors are independent
        variance = metrics["utility_error"] ** 2 + score.utility_error**2
        gain = with_interval(metrics["utility"] - score.utility, variance, subjects)
        metrics["against"] = {"name": settings["against"], "gain": gain._asdict()}
        print(f"Gain in utility over {settings['against']}: {gain}")
    return metrics, policy.warnings


def _on_log(policy: Policy, other: Policy | TargetPolicy | None, data: Trajectories, settings: Settings) -> Findings:
    print(data.account, flush=True)
    gamma = policy.gamma if settings["gamma"] is None else settings["gamma"]
    value, logged, gain, of_data = beside_logged_care(policy, data, gamma)
    metrics: dict[str, Any] = {
        "transitions": len(data),
        "value": value._asdict(),
        "logged": logged._asdict(),
        "gain": gain._asdict(),
    }
    metrics["gamma"] = gamma
    is_discounted_sum = not (horizon_of(gamma).suffix or data.conventions.survival)
    measure = "Discounted value" if is_discounted_sum else measure_of(data.conventions, gamma, data.minimise)
    under = "under" if data.conventions.survival else "of"
    print(f"{measure} {under} the policy: {value}\n{measure} {under} the logged care: {logged}")
    print(f"Gain over the logged care: {gain}")
    if other is not None:
        gain, of_other = gain_over(policy, other, data, gamma)
        named = f"In the comparison with {settings['against']}: "
        of_data = of_data + [each._replace(message=named + each.message) for each in of_other if each not in of_data]
        metrics["against"] = {"name": settings["against"], "gain": gain._asdict()}
        print(f"Gain over {settings['against']}: {gain}")
    if data.minimise:
        print("A lower value is better, and a gain is its fall.")
    print("If the policy was fitted on these subjects, its value here is too high.")
    return metrics | {"data": data.account.to_dict()}, list(dict.fromkeys([*policy.warnings, *of_data]))


def _as_fitted(policy: Policy, env: Settings, overrides: list[str]) -> Settings:
    """New data are read as the policy's own were, but for what the command line says. They are always cut alike."""
    typed = {each.lstrip("+~").partition("=")[0].removeprefix("env.").partition(".")[0] for each in overrides}
    options = {key: value for key, value in _conventions(policy, env).items() if key not in typed and not env.get(key)}
    if env.get("reward_at", "row") == "row" and "reward_at" not in typed:
        options["reward_at"] = policy.conventions.reward_at
    survival = policy.conventions.survival
    if survival and env.get("goal") == "risk" and "goal" not in typed:
        options["goal"] = survival.goal
    if "extras" in env and "extras" not in typed:
        options["extras"] = [name for name in policy.state_names if name in EXTRAS]
    replay = policy.details.get("replay", {})
    options |= {key: replay[key] for key in ("sensitivity", "insulin_duration") if key in replay and key not in typed}
    options["categorical"] = list(policy.categories)
    if policy.conventions.planned:
        options["adjust"] = True
    elif space_of(policy).is_continuous:
        options["continuous"] = True
    elif policy.dose_cuts is not None:
        options |= {"bins": policy.dose_cuts, "doses": policy.dose_cuts}
    elif policy.conventions.action_cuts:
        options["bins"] = policy.conventions.action_cuts
    return {key: value for key, value in options.items() if key in env}


def _as_typed(event: str) -> str | dict[str, list[str]]:
    """A policy stores the codes of a status column as in "status=2 or 3"."""
    column, coded, codes = event.rpartition("=")
    return {column: codes.split(" or ")} if coded else event


def _conventions(policy: Policy, env: Settings) -> Settings:
    own = policy.conventions
    if env["name"] != ("stages" if own.stage else "survival" if own.survival else "table"):
        return {"minimise": policy.minimise}

    def columns(name: Any) -> Any:
        if isinstance(name, dict):
            return {label: columns(each) for label, each in name.items()}
        return own.stage_columns.get(name, name)

    # The new table may call its time something else.
    states = set(map(fold, as_names(env.get("state"))))
    times = zip(own.time_columns, as_names(env.get("time")), strict=False)
    renamed = {old: new for old, new in times if fold(old) not in states}
    return {
        "terminal": columns(own.terminal),
        "available": columns(own.available),
        "censored": columns(own.censored),
        "competing": _as_typed(own.survival.competing) if own.survival and own.survival.competing else None,
        "also": [columns(name) for name in own.also],
        "cluster": [as_names(columns(name))[0] for name in own.cluster],
        "order": {renamed.get(name, name): values for name, values in own.order.items()},
        "minimise": policy.minimise,
        **{key: getattr(own, key) for key in ("fill", "missing", "max_gap", "dayfirst", "after_terminal")},
    }
