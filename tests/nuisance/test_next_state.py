import numpy as np
import pytest
import torch
from scipy import stats

from ptlearn.envs import Dosing, Glucose12, Toy
from ptlearn.nn.next_state import NextState
from ptlearn.nuisance.behaviour import LogisticBehaviour
from ptlearn.regression.ard import choose_prior


def test_the_next_state_model_recovers_the_toy_dynamics():
    data = Toy().log(200, 20)
    model = NextState(2, 2).fit(*map(torch.tensor, (data.states, data.actions, data.next_states)))
    predicted = model(torch.tensor([[1.0, 1.0]], dtype=torch.float64))[0]
    assert predicted.flatten().tolist() == pytest.approx([-0.5, 1, 1, -0.5], abs=0.04)


@pytest.mark.parametrize("env", [Dosing(), Glucose12()])
def test_the_logged_care_is_recovered(env):
    data = env.log(100, 30)
    scaled = torch.tensor(stats.zscore(data.states))
    estimate = (
        LogisticBehaviour(3, len(data.action_labels)).fit(scaled, torch.tensor(data.actions))(scaled).exp().numpy()
    )
    assert np.abs(estimate - env.logging_policy(data.states)).sum(1).mean() / 2 < 0.05


def test_the_prior_maximises_the_marginal_likelihood_and_drops_what_is_useless():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(150), rng.normal(size=(150, 12))])
    y = x[:, 1:7] @ rng.normal(size=6) + rng.normal(0, 0.5, 150)
    x[:, 7:] = np.linalg.qr(np.column_stack([x[:, :7], y, x[:, 7:]]))[0][:, 8:]
    sums = (torch.tensor(each) for each in (x.T @ x, x.T @ y, y @ y))
    prior = choose_prior(*sums, 150, torch.tensor([0] + [1] * 6 + [2] * 6), updates=30)
    assert prior.kept.tolist() == [True] * 7 + [False] * 6

    def likelihood(noise, variance):
        return stats.multivariate_normal(cov=noise * np.eye(150) + variance * x[:, 1:7] @ x[:, 1:7].T + 1e3).logpdf(y)

    noise, variance = float(prior.noise), float(prior.noise / prior.ridge[1])
    for factor in (0.9, 1.1):
        assert likelihood(noise, variance) > max(
            likelihood(noise * factor, variance), likelihood(noise, variance * factor)
        )
