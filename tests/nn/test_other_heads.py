"""Softmax and entmax heads, and the terms that they give the pT-error."""

import entmax
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from ptlearn.nn import EntmaxHead, ExactPsi, SoftmaxHead, SparsemaxHead, pt_error
from ptlearn.nn.head import Choice

HEADS = [SoftmaxHead(), EntmaxHead(1.2), EntmaxHead(), EntmaxHead(2.0)]


def values(seed, actions=6):
    return torch.randn(8, actions, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@given(st.integers(0, 1000), st.sampled_from([1.05, 1.3, 1.5, 1.9]), st.floats(0.05, 50), st.integers(1, 100))
def test_entmax_agrees_with_its_authors_package(seed, alpha, lambda_, actions):
    q = values(seed, actions)
    expected = entmax.entmax_bisect(q / lambda_, alpha, n_iter=80)
    assert_close(EntmaxHead(alpha)(q, lambda_).probabilities, expected, atol=1e-7, rtol=0)


def test_the_two_ends_of_entmax():
    q = values(0)
    assert_close(tuple(EntmaxHead(2.0)(q, 0.7)), tuple(SparsemaxHead()(q, 0.7)))
    assert_close(SoftmaxHead()(q, 0.7).value, 0.7 * (q / 0.7).logsumexp(1))
    assert_close(EntmaxHead(1.0001)(q, 0.7).value, SoftmaxHead()(q, 0.7).value, atol=1e-3, rtol=0)


@pytest.mark.parametrize("head", HEADS)
def test_the_slope_of_the_value_is_the_policy(head):
    q = values(1).requires_grad_()
    choice = head(q, 0.8)
    assert_close(torch.autograd.grad(choice.value.sum(), q)[0], choice.probabilities)
    assert torch.autograd.gradcheck(lambda q: head(q, 0.8).probabilities, q, atol=1e-5)


@pytest.mark.parametrize("head", HEADS)
def test_a_barred_action_is_as_if_absent(head):
    q = values(2)
    barred, absent = head(q, 2.0, (torch.arange(6) < 4).expand(8, -1)), head(q[:, :4], 2.0)
    assert not barred.probabilities[:, 4:].any()
    assert_close(barred.value, absent.value)
    assert_close(head(head.scores_for(absent.probabilities), 1.0).probabilities, absent.probabilities)


@pytest.mark.parametrize("head", HEADS[:3])
def test_with_the_exact_psi_the_error_is_the_temporal_difference(head):
    q, ones, actions = values(3), torch.ones(8, dtype=torch.float64), torch.arange(8) % 6

    def error(choice):
        return pt_error(choice, 2 * ones, actions, ones, ones / 2, 0.5, ExactPsi(1)(q, choice.probabilities, 0.5))

    expected = 2 - q[torch.arange(8), actions]
    assert_close(error(head(q, 0.5)), expected)
    assert (error(Choice(*head(q, 0.5))) - expected).abs().max() > 0.1  # with sparsemax's terms
