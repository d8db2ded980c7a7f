"""A paragraph for a paper. Each sentence rests on something that this run recorded, or is left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ptlearn import __version__
from ptlearn.data.horizon import Gamma
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import AVERAGE, counted
from ptlearn.evaluation.assessment import Assessment
from ptlearn.frames.states import source_columns
from ptlearn.policy import Policy
from ptlearn.report.findings import regimes_in

_MOST_NAMES = 12
_LEARNERS = {
    "pt": "proximal temporal consistency learning (pT-Learning; Zhou, Zhu and Qu)",
    "vlearning": "V-learning",
    "greedy_gq": "greedy gradient Q-learning",
    "cql": "conservative Q-learning",
    "iql": "implicit Q-learning",
    "fitted_q": "fitted Q iteration with trees",
    "bc": "behaviour cloning",
}
_RIVALS = {
    "fixed": "the fixed treatment that had the best estimate",
    "rule": "each fold's simple rule",
    "baseline": "the calculator that it was held near",
    "against": "policies that were specified",
}
_MARKOV = "a doubly robust estimator for Markov decision processes"


def methods_of(
    policy: Policy,
    data: Trajectories,
    assessment: Assessment | None,
    simulated: bool,
    settings: Mapping[str, Any] | None,
) -> str:
    sentences = [*_data(data), *_outcome(data, policy.gamma), *_learning(policy, settings)]
    if assessment is not None:
        judge = _replay if "replay" in assessment.details else _estimation
        sentences += judge(data, assessment)
    if simulated:
        sentences.append(
            "The policy and the logging policy were scored by mean reward per step on fresh simulated subjects."
        )
    if assessment is None and not simulated:
        sentences.append("The policy's value was not estimated.")
    return " ".join([*sentences, f"The analysis used ptlearn {__version__}."])


def _data(data: Trajectories) -> list[str]:
    step, subject = "step" if data.conventions.survival else "decision", "subject"
    columns = source_columns(data.state_names, data.categories)
    state = _listed(columns) if len(columns) <= _MOST_NAMES else counted(len(columns), "variable")
    treatment = "a continuous dose" if data.conventions.continuous else f"one of {len(data.action_labels)}"
    sentences = [
        f"We analysed {counted(len(data), step)} of {counted(data.n_subjects, subject)}.",
        f"The state was {state}, and the treatment was {treatment}{'' if data.conventions.continuous else ' options'}.",
    ]
    if dropped := data.account.dropped:
        sentences.append(f"Left out were {_listed([f'{what} ({count:,})' for what, count in dropped.items()])}.")
    if data.conventions.fill:
        first = ", or else the median, with an indicator" if data.conventions.fill == "indicator" else ""
        sentences.append(f"A blank in the state took the subject's last value{first}.")
    return sentences


def _outcome(data: Trajectories, gamma: Gamma) -> list[str]:
    own = data.conventions
    discounted = "" if gamma in (1, AVERAGE) else f", discounted by {gamma:g} a step"
    if survival := own.survival:
        events = "either event" if survival.competing else "the event"
        aim = "risk of the event" if survival.goal == "risk" else f"restricted mean time free of {events}"
        competing = f", with {survival.competing!r} as a competing event" if survival.competing else ""
        return [
            f"Follow-up was cut into steps of {survival.every:g} from each subject's first decision. The state and "
            "treatment of a visit held from the next start of a step until another visit's.",
            f"The event was {survival.event!r}{competing}.",
            f"The outcome was the {aim} up to time {survival.until:g}{discounted}.",
        ]
    total = "long-run mean per step" if gamma == AVERAGE else "expected sum"
    aim = f"The aim was to {'minimise' if data.minimise else 'maximise'} the {total} of {own.reward or 'the reward'}"
    ending = f"Each step after a terminal state counted as {own.after_terminal or 0:g}."
    pays_after = own.after_terminal is not None or (own.terminal and data.terminals.any())
    return [f"{aim}{discounted}.", *([ending] if pays_after else [])]


def _learning(policy: Policy, settings: Mapping[str, Any] | None) -> list[str]:
    details = policy.details
    if "rule" in details:
        return [
            f"The policy is a decision tree of depth at most {details['rule']['depth']}, made from a fitted policy."
        ]
    learner = (settings or details.get("run", {}).get("settings") or {}).get("learner")
    name = learner.get("_target_", learner.get("name")) if isinstance(learner, Mapping) else learner
    name = name or ("pt" if "lambda" in details else None)
    sentence = f"The policy was learned {f'by {_LEARNERS.get(str(name), name)}' if name else 'offline from these data'}"
    if isinstance(details.get("lambda"), float):
        chosen = ", chosen by cross-validation" if "cross_validation" in details else ""
        sentence += f", with lambda = {details['lambda']:.3g}{chosen}"
    sentences = [f"{sentence}."]
    if policy.actor.clones:
        sentences.append("It only copies the logged care.")
    elif candidates := details.get("selection", {}).get("candidates"):
        sentences.append(
            f"It was chosen among {counted(len(candidates), 'candidate')}, from a copy of the logged care to the fit "
            "itself, by their scores in a model of the data."
        )
    if len(policy.memory):
        sentences.append("It also uses summaries of each subject's past.")
    return sentences


def _replay(data: Trajectories, assessment: Assessment) -> list[str]:
    sensitivity = assessment.details["replay"]["sensitivity"]
    return [
        f"The learner was fitted again on part of the days{_in_folds(assessment)}, and the others were replayed under "
        f"its doses, in a model where a unit of insulin lowers glucose by {sensitivity:g} mg/dL.",
        "The 95% intervals are over days, and assume that this model is right and that all else would be unchanged.",
    ]


def _estimation(data: Trajectories, assessment: Assessment) -> list[str]:
    if not np.isfinite(assessment.learned.value):
        return ["The data were too few to estimate the policy's value."]
    estimator = assessment.details.get("estimator", {})
    learned, logged = (estimator.get(each) == "sequential" for each in ("learned", "logged"))
    weighted = "doubly robust sequential inverse probability weighting, with weights normalised at each step"
    sentences = [
        f"The learner was fitted again with subjects held out{_in_folds(assessment)}, and each fit's policy was valued "
        f"on its held-out subjects by {weighted if learned else _MARKOV}."
    ]
    if estimator and not (learned or logged):
        sentences.append("The logged care was valued in the same way.")
    elif estimator:
        sentences.append(f"The logged care was valued by {_plain_estimator(data) if logged else _MARKOV}.")
    sentences.append(
        "The probabilities of treatment were estimated from the data."
        if data.propensities is None
        else "The probabilities of treatment were known."
    )
    sentences += _censoring(data, learned, logged)
    kinds = {regime.kind for regime in regimes_in(assessment.details)}
    if compared := [name for kind, name in _RIVALS.items() if kind in kinds]:
        sentences.append(f"The policy was also compared with {_listed(compared)}, with no adjustment for multiplicity.")
        if learned or logged:
            sentences.append(
                "Those were valued by sequential weighting where enough subjects had followed them to the end, and "
                f"otherwise by {_MARKOV}."
            )
    units = "subjects"
    if data.clusters is not None:
        units = f"{len(np.unique(data.clusters)):,} clusters of subjects, which no fold split,"
    return [*sentences, f"Intervals are 95%, and take the {units} as independent.", _assumptions(data, learned)]


def _plain_estimator(data: Trajectories) -> str:
    if survival := data.conventions.survival:
        return f"a weighted {'Aalen-Johansen' if survival.competing else 'Kaplan-Meier'} estimator"
    return "the weighted mean outcome at each step"


def _censoring(data: Trajectories, learned: bool, logged: bool) -> list[str]:
    """`learned` and `logged` say which values were weighted."""
    lost = data.account.censored
    sentences = [f"In all, {counted(lost, 'subject')} {'was' if lost == 1 else 'were'} lost to follow-up."] * bool(lost)
    if (learned or logged) and (lost or data.terminals.sum() < data.n_subjects):
        whose = "" if learned and logged else f" in the value of the {'policy' if learned else 'logged care'}"
        sentences.append(
            f"Censoring was allowed for{whose} by weighting with the inverse probability of remaining, from a pooled "
            "logistic model whose terms in the state and treatment were chosen by penalised deviance."
        )
    elif lost:
        sentences.append("Their steps counted until then.")
    return sentences


def _assumptions(data: Trajectories, sequential: bool) -> str:
    assumed = [
        "no unmeasured confounding" if data.propensities is None else "correct probabilities of treatment",
        "positivity",
        "consistency",
        "no interference between subjects",
        *([] if sequential else ["that the state and its recorded past determine what follows (the Markov property)"]),
        "that the end of follow-up depends on nothing but the recorded state and treatment",
    ]
    return f"The estimates assume {_listed(assumed)}."


def _in_folds(assessment: Assessment) -> str:
    folds = assessment.details.get("folds")
    return f", in {folds} folds" if folds else ""


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
