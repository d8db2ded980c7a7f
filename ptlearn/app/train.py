"""`ptlearn train`: one run, from its settings to the files in its folder."""

import shlex
import time
from contextlib import closing
from typing import Any

from ptlearn.app.against import Rivals, check_rivals, rivals_in_training
from ptlearn.app.checkpoint import Checkpoints, as_it_began
from ptlearn.app.comparing import beside_rivals, play_rivals, print_comparisons
from ptlearn.app.defaults import ignored_settings
from ptlearn.app.digest import digest_of
from ptlearn.app.folder import POLICY, REPORT, RULE, TABLES, UNJUDGED_POLICY, RunFolder
from ptlearn.app.json_file import finite
from ptlearn.app.monitor import Monitor
from ptlearn.app.results import print_memory, print_scores, print_selection, print_warnings, simulate
from ptlearn.app.settings import Settings, build_learner, load_data
from ptlearn.app.spreadsheet import write_csv
from ptlearn.data.horizon import horizon_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice, check_choice, check_count, check_flag, merge_warnings
from ptlearn.evaluation.assess import Assessment, assess
from ptlearn.evaluation.rollout import rollout
from ptlearn.learners.base import Learner
from ptlearn.policy import Policy
from ptlearn.report import tables, write_report
from ptlearn.report.rule import rule_for
from ptlearn.report.verdict import Comparison, comparisons, shows_gain

_NOTHING_TO_COMPARE = Notice("ignored_settings", "Ignored against: assess=false compares nothing.")


def run(settings: Settings, folder: RunFolder, overrides: list[str]) -> None:
    check_count("rollouts", settings["rollouts"], 2)
    check_choice("assess", settings["assess"], ["auto", True, False])
    check_flag("report", settings["report"])
    settings = as_it_began(settings, folder.path, overrides)
    folder.record["settings"] = folder.record["settings"] | {key: settings[key] for key in ("solver", "q")}
    seed = build_learner(settings).seed  # a wrong setting shows before a slow file is read
    data, simulator = load_data(settings["env"], seed)
    learner = build_learner(settings, len(data.state_names))
    horizon_of(learner.gamma).check(data)
    ignored = ignored_settings("train", settings, simulator is not None, learner)
    judged = settings["assess"] is True or (settings["assess"] == "auto" and not simulator)
    rivals = rivals_in_training(settings, data)
    if judged:
        check_rivals(rivals, data)
    elif rivals and not simulator:
        ignored.append(_NOTHING_TO_COMPARE)
    rivals_scores = play_rivals(rivals, simulator, settings["rollouts"], learner.seed) if simulator else {}
    print(f"{data.account}\nWriting to {folder.path}", flush=True)
    print_warnings(ignored)
    checkpoints = Checkpoints(folder.path, settings, data)
    resume = checkpoints.resume(settings["resume"])
    folder.begin(digest_of(data))

    with closing(Monitor(folder.path, simulator, learner.seed, checkpoints.history)) as monitor:
        started = time.perf_counter()
        policy = learner.fit(data, [monitor, checkpoints], resume)
        seconds = time.perf_counter() - started - monitor.seconds
    print(f"Fitted in {seconds:.2f} s", flush=True)
    print_memory(policy)
    folder.record["device"] = policy.details.get("device")
    policy.details["run"] = finite(folder.record)
    assessment = _judge(learner, data, policy, rivals, folder) if judged else None
    policy.save(folder.path / POLICY)
    (folder.path / UNJUDGED_POLICY).unlink(missing_ok=True)

    scores = simulate(policy, simulator, settings["rollouts"], learner.seed) if simulator else None
    if scores and rivals_scores:
        scores["against"] = beside_rivals(scores, rivals_scores, settings["rollouts"])
    evidence = comparisons(assessment, scores, data.conventions)
    _print_result(policy, scores, evidence, assessment)
    figures = {}
    if settings["report"]:
        print("Finding a simple rule and drawing the report (report=false skips this)", flush=True)
        rule = rule_for(policy, data)
        if rule is not None:
            rule.details["run"] = policy.details["run"]
            rule.details["rule"]["gain_shown"] = shows_gain(evidence)
            rule.save(folder.path / RULE)
            if simulator and scores:
                played = rollout(rule, simulator, settings["rollouts"], seed=learner.seed)
                scores |= {"rule_utility": played.utility, "rule_episode_return": played.episode_return}
        fresh = [each for each in folder.record["arguments"] if not each.startswith(("resume=", "sweep="))]
        figures = write_report(
            folder.path / REPORT,
            policy,
            data,
            assessment=assessment,
            history=monitor.history,
            scores=scores,
            settings=folder.record["settings"],
            rule=rule,
            command=shlex.join(["ptlearn", "train", *fresh]),
        )
        for name, table in tables(policy, data, assessment=assessment, scores=scores).items():
            write_csv(folder.path / TABLES[name], table)

    metrics: dict[str, Any] = {"transitions": len(data), "fit_seconds": seconds, **(scores or {}), **policy.details}
    metrics["better"] = "lower" if data.minimise else "higher"
    metrics |= {"warnings": [each._asdict() for each in policy.warnings + ignored], "data": data.account.to_dict()}
    monitor.record(_resolved(folder.record["settings"], policy), metrics, figures)
    folder.finish(metrics)
    print(f"Output folder: {folder.path}")


def _print_result(
    policy: Policy, scores: dict[str, Any] | None, evidence: list[Comparison], assessment: Assessment | None
) -> None:
    print_scores(scores or {})
    print_selection(policy)
    print_warnings(policy.warnings)
    for each in reversed(evidence):  # so that the verdict follows its own table
        print_comparisons(each)
    if assessment:
        print(assessment.verdict)


def _resolved(settings: Settings, policy: Policy) -> Settings:
    """With what the fit chose for each setting that was left open."""
    chosen = {key: policy.details[key] for key in ("lambda", "solver", "device") if key in policy.details}
    return settings | chosen | {"q_options": policy.actor.q.options(), "q_class": type(policy.actor.q).__name__}


def _judge(learner: Learner, data: Trajectories, policy: Policy, rivals: Rivals, folder: RunFolder) -> Assessment:
    """Meanwhile the fit is kept under a name of its own, since it still lacks the verdict and its warnings."""
    policy.save(folder.path / UNJUDGED_POLICY)
    print("Judging the learner on held-out subjects (assess=false skips this)", flush=True)
    assessment = assess(learner, data, against=rivals)
    policy.warnings = merge_warnings(policy.warnings, assessment.warnings)
    policy.details["assessment"] = assessment.to_dict()
    return assessment
