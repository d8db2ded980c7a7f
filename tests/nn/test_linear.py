from functools import partial

import numpy as np
import pytest
import torch
from scipy.interpolate import BSpline
from torch.testing import assert_close

from ptlearn.linear.blocks import BlockQ
from ptlearn.nn import BSplineBasis, LinearQ


def test_the_spline_has_the_papers_sizes():
    assert [len(LinearQ(2, 2).weight), len(LinearQ(3, 12).weight)] == [38, 336]


def test_b_splines_agree_with_scipy():
    x = np.linspace(0, 1, 23)
    expected = BSpline.design_matrix(x, np.arange(-3, 9) / 5, 3).toarray()
    assert_close(BSplineBasis(1)(torch.tensor(x)[:, None])[:, 1:], torch.tensor(expected))


@pytest.mark.parametrize(
    "build", [BlockQ, *(partial(LinearQ, basis=b) for b in ["spline", "bspline", "radial", "fourier"])]
)
def test_values_and_uncertainty_follow_from_the_features(build):
    rng = np.random.default_rng(0)
    states, actions = torch.tensor(rng.normal(size=(80, 2))), torch.tensor(rng.integers(0, 3, 80))
    q = build(2, 3)
    q.prepare(states, actions, states / 2 + actions[:, None])
    q.reset_weight(torch.tensor(rng.normal(size=len(q.weight))))
    root = torch.tensor(rng.normal(size=(len(q.weight), 4)))
    q.covariance = root @ root.T
    features = q.features(states, actions)
    assert_close(q(states)[range(80), actions], features @ q.weight, atol=1e-4, rtol=1e-4)
    assert_close(q.with_uncertainty(states)[1][range(80), actions], (features @ root).norm(dim=1), atol=1e-3, rtol=1e-3)
