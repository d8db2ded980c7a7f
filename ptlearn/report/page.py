"""Gathering the figures and filling in the page."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ptlearn import __version__
from ptlearn.data.trajectories import Trajectories
from ptlearn.evaluation.assess import Assessment
from ptlearn.files import PathLike, write_atomically
from ptlearn.glucose.figures import changes_in_words, glucose_figures, profiles
from ptlearn.policy import Policy
from ptlearn.report.canvas import as_data_url
from ptlearn.report.cohort import Cohort
from ptlearn.report.evidence_charts import CURVES, History, candidates_chart, training_charts, values_chart
from ptlearn.report.findings import Details, curves_in, details_of, outcomes_in, overlap_in
from ptlearn.report.glucose_chart import profile_chart
from ptlearn.report.measures import outcome_name
from ptlearn.report.methods import methods_of
from ptlearn.report.palette import bands_of
from ptlearn.report.policy_chart import dose_chart, policy_chart
from ptlearn.report.rule import card_of, rule_for
from ptlearn.report.study_charts import overlap_chart, survival_chart
from ptlearn.report.survey import Survey
from ptlearn.report.verdict import NOT_JUDGED, Comparison, comparisons, saved_assessment, warnings_of
from ptlearn.report.wording import flatten, number, percent, rounded, whole

_VARIABLES_CHARTED = 3
_VARIABLES_LISTED = 5
_FEATURES_LISTED = 30


def figures(
    policy: Policy, data: Trajectories, *, assessment: Assessment | None = None, history: History = ()
) -> dict[str, Figure]:
    """The report's figures, named "policy/VARIABLE", "values/held_out", "selection/candidates" and "training/CURVE".

    An assessment may add "overlap/choices" and "survival/curves", and a replay "glucose/logged" and
    "glucose/replayed". The arguments are those of `write_report`.
    """
    assessment, survey = assessment or saved_assessment(policy), Survey(policy, data)
    return _draw(survey, data, comparisons(assessment, None, data.conventions), details_of(assessment), history)


def write_report(
    path: PathLike,
    policy: Policy,
    data: Trajectories,
    *,
    assessment: Assessment | None = None,
    history: History = (),
    scores: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    command: str | None = None,
    rule: Policy | None = None,
) -> dict[str, Figure]:
    """Write one self-contained HTML page about a policy and the data it was fitted on, and return its figures.

    `ptlearn.report.tables` gives its tables as data frames.

    Args:
        assessment: from `assess`. It gives the verdict; by default, the one that `ptlearn train` saved.
        history: a dict for each training step, with "step" and that step's scalars.
        scores: "utility" and "logged_utility" on a simulator, with "utility_error" and "logged_utility_error".
        settings: the run's settings, which may be nested.
        command: the shell command that repeats the run.
        rule: from `policy.simplify`. By default one of depth 3 is made.
    """
    assessment = assessment or saved_assessment(policy)
    survey, evidence = Survey(policy, data), comparisons(assessment, scores, data.conventions)
    details = details_of(assessment)
    drawn = _draw(survey, data, evidence, details, history)
    gamma = assessment.gamma if assessment else policy.gamma
    outcomes = [each._replace(name=outcome_name(each.name, data.conventions, gamma)) for each in outcomes_in(details)]
    templates = Environment(
        loader=PackageLoader("ptlearn.report", ""), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters |= {"number": number, "percent": percent, "rounded": rounded, "thousands": "{:,}".format}
    templates.filters["whole"] = whole
    templates.tests["finite"] = math.isfinite
    page = templates.get_template("report.html").render(
        version=__version__,
        evidence=evidence,
        verdict=evidence[0].verdict if evidence else NOT_JUDGED,
        caveats=assessment.caveats if assessment else [],
        warnings=warnings_of(policy, data, assessment),
        data=data,
        cohort=Cohort(data),
        features_listed=_FEATURES_LISTED,
        outcomes=outcomes,
        overlap=overlap_in(details),
        survival=data.conventions.survival,
        methods=methods_of(policy, data, assessment, bool(scores), settings),
        card=card_of(rule or rule_for(policy, data), scores, evidence),
        glucose=glucose_figures(data, assessment),
        changes=changes_in_words(policy, data),
        policy=policy,
        survey=survey,
        bands=bands_of(survey),
        examples=survey.examples(_VARIABLES_LISTED),
        charted=_VARIABLES_CHARTED,
        curves=CURVES,
        images={name: as_data_url(figure) for name, figure in drawn.items()},
        settings=flatten(settings or {}),
        command=command,
    )
    # A path in the command may hold bytes that are no text.
    write_atomically(path, page.encode(errors="replace"))
    return drawn


def _draw(
    survey: Survey, data: Trajectories, evidence: list[Comparison], details: Details, history: History
) -> dict[str, Figure]:
    chart = dose_chart if survey.continuous else partial(policy_chart, bands=bands_of(survey))
    selection = survey.policy.details.get("selection", {})
    curves, overlap, survival = curves_in(details), overlap_in(details), survey.policy.conventions.survival
    return {
        **{f"policy/{each.name}": chart(survey, each) for each in survey.variables[:_VARIABLES_CHARTED]},
        **{f"values/{each.source}": values_chart(each) for each in evidence if math.isfinite(each.gain.value)},
        **{f"glucose/{name}": profile_chart(each, f"As {name}") for name, each in profiles(data, details).items()},
        **({"survival/curves": survival_chart(curves, survival)} if curves and survival else {}),
        **({"overlap/choices": overlap_chart(overlap)} if overlap else {}),
        **({"selection/candidates": candidates_chart(selection)} if selection.get("candidates") else {}),
        **{f"training/{name}": figure for name, figure in training_charts(history).items()},
    }
