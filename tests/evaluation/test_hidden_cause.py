from dataclasses import replace

import numpy as np
import pytest

from ptlearn import Trajectories
from ptlearn.evaluation.assess import as_assessment
from ptlearn.ope.doubly_robust import DoublyRobust
from ptlearn.ope.hidden_cause import share_to_erase, strongest_cause, what_could_erase
from ptlearn.ope.interval import Estimate


def left(values, *given):
    terms = np.column_stack([np.ones(values.size), *(each.ravel() for each in given)])
    return values.ravel() - terms @ np.linalg.lstsq(terms, values.ravel())[0]


def partial_r2(cause, values, *given):
    return 1 - left(values, *given, cause).var() / left(values, *given).var()


def confounded(pull, push, effect, shape=(200, 15)):
    """A hidden cause pulls treatment and pushes the reward. Of two measured columns, the second does half as much."""
    rng = np.random.default_rng(0)
    states, hidden = rng.normal(size=(shape[0], shape[1] + 1, 2)), rng.normal(size=shape)
    causes = hidden + 0.5 * states[:, :-1, 1]
    actions = 1 * (pull * causes + rng.normal(size=shape) > 0)
    rewards = effect * actions + push * causes + rng.normal(size=shape)
    return Trajectories.from_arrays(states, actions, rewards, state_names=["idle", "severity"]), hidden


def judged(data):
    def treat_all(states):
        return np.tile([0.0, 1.0], (len(states), 1))

    found = DoublyRobust(data).held_out([treat_all] * 2, np.arange(data.n_subjects) % 2, 0.8, [])
    return as_assessment(found, 0.8, minimise=False)


def shares_of(hidden, data):
    return partial_r2(hidden, data.actions, *data.states.T), partial_r2(
        hidden, data.rewards, *data.states.T, data.actions
    )


def test_the_bound_is_exact_for_least_squares():
    data, hidden = confounded(0.6, 0.5, effect=0)
    dose, outcome = (left(each, *data.states.T) for each in (data.actions, data.rewards))
    slope = dose @ outcome / (dose @ dose)
    long_dose = left(data.actions, *data.states.T, hidden)
    bias = slope - long_dose @ data.rewards / (long_dose @ long_dose)
    share = share_to_erase(bias, dose / (dose @ dose), outcome - slope * dose)
    of_treatment, of_outcome = shares_of(hidden, data)
    assert share**2 / (1 - share) == pytest.approx(of_outcome * of_treatment / (1 - of_treatment))


def test_the_strongest_columns_outcome_share_against_separate_regressions():
    data, _ = confounded(0.6, 0.5, effect=1)
    idle, severity = data.states.T
    weights = 2.0 * data.actions - 1
    cause = strongest_cause(data, weights, data.rewards)
    assert cause.column == "severity"
    assert cause.outcome_share == pytest.approx(partial_r2(severity, data.rewards, idle, data.actions), rel=1e-4)
    assert strongest_cause(replace(data, states=0 * data.states), weights, data.rewards) is None


def test_a_column_that_only_the_policy_follows_explains_none_of_the_treatment():
    data, _ = confounded(0, 0.5, effect=1)
    weights = np.where(data.actions == (data.states[:, 1] > 0), 1.0, -1.0)
    assert strongest_cause(data, weights, data.rewards).treatment_share < 0.002


@pytest.mark.slow
@pytest.mark.parametrize("odds", [0, 3])
def test_against_doubleml(odds):
    """Treating everyone gains minus the effect of no treatment on the untreated, times their share."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LinearRegression, LogisticRegression

    rng = np.random.default_rng(0)
    states = rng.normal(size=(5000, 11, 2))
    states[..., 0] += 0.5 * states[..., 1]
    other, severity = np.moveaxis(states[:, :-1], 2, 0)
    actions = 1 * (rng.logistic(size=severity.shape) < 0.6 * severity - 0.3 * other - odds)
    rewards = 0.5 * actions + 0.5 * severity + np.where(actions, 0.4, 1) * rng.normal(size=actions.shape)
    data = Trajectories.from_arrays(states, actions, rewards, state_names=["other", "severity"])
    untreated = 1 - data.actions

    def fitted(columns):
        table = DoubleMLData.from_arrays(data.states[:, columns], -data.rewards, untreated)
        model = DoubleMLIRM(table, LinearRegression(), LogisticRegression(), score="ATTE", draw_sample_splitting=False)
        even, odd = np.arange(len(data)).reshape(-1, 2).T
        return model.set_sample_splitting([(even, odd), (odd, even)]).fit()

    long, short = fitted([0, 1]), fitted([0])
    long.sensitivity_analysis()
    weights = -long.sensitivity_elements["riesz_rep"].ravel() * untreated.mean() / len(data)
    errors = data.rewards + np.where(untreated, *(long.predictions[each].ravel() for each in ("ml_g1", "ml_g0")))
    gain = long.coef.item() * untreated.mean()
    _, figures = what_could_erase(Estimate(gain, gain / 2, gain * 2), weights, errors, data, data.rewards)
    robustness = long.sensitivity_params["rv"].item()
    assert figures["share_to_erase"] == pytest.approx(robustness, rel=0.02)
    squares = [each.sensitivity_elements["nu2"].item() for each in (short, long)]
    assert figures["strongest_column"]["column"] == "severity"
    assert figures["strongest_column"]["treatment_share"] == pytest.approx(1 - squares[0] / squares[1], rel=0.15)
    if odds:  # where treatment is rare, neither the standard error nor a linear share would do
        assert share_to_erase(gain, weights * errors, np.ones(len(data))) > 1.5 * robustness
        assert partial_r2(severity, data.actions, other) < 0.2 * figures["strongest_column"]["treatment_share"]


@pytest.mark.parametrize(("pull", "push"), [(0.4, 0.35), (0.8, 0.6)])
def test_a_gain_made_by_a_hidden_cause_is_erased_by_about_that_cause(pull, push):
    data, hidden = confounded(pull, push, effect=0)
    result = judged(data)
    figures = result.to_dict()["hidden_cause"]
    assert result.gain.lower > 0 and figures["share_to_lose_claim"] < min(shares_of(hidden, data))
    assert 0.5 < figures["share_to_erase"] / np.mean(shares_of(hidden, data)) < 1.1  # as a bound, it errs low
    assert "a hidden cause could erase this gain" in result.verdict and "column, severity," in result.verdict


def test_a_real_gain_outlasts_a_weak_cause_and_a_trial_needs_no_such_sentence():
    data, hidden = confounded(0.3, 0.3, effect=1)
    assert judged(data).details["hidden_cause"]["share_to_lose_claim"] > 2 * max(shares_of(hidden, data))
    data, _ = confounded(0, 0.3, effect=1, shape=(40, 15))
    trial = judged(replace(data, propensities=np.full(len(data), 0.5)))
    assert trial.gain.lower > 0 and not trial.caveats
