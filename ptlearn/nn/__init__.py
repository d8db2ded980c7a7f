"""The batch-first modules that learners are built from. Each can be replaced by a subclass.

In the order that a transition meets them:

    QNetwork        states to action values Q                  LinearQ on a Basis, MLPQ or EnsembleMLPQ
    SparsemaxHead   Q to the policy pi, the value V and psi    equations (3.4) and (3.5)
    Psi             the multiplier of sum(pi) = 1              ExactPsi or SigmoidPsi
    pt_error        how far the transition is from consistent  equation (3.7)
    KernelLoss      errors to one number, through a Kernel     equation (3.14)

EnsembleMLPQ is made of SoftSteps, GatedLinear, EnsembleLinear and NextState, which any Q may take up.
Equation and section numbers are the paper's.
"""

from ptlearn.nn.bases import Basis, BSplineBasis, CubicSplineBasis, FourierBasis, RadialBasis
from ptlearn.nn.ensemble import EnsembleMLPQ, EnsembleQ
from ptlearn.nn.head import EntmaxHead, SoftmaxHead, SparsemaxHead, sparsemax
from ptlearn.nn.kernel import FeatureKernel, GaussianKernel, Kernel, KernelLoss, LowRankKernel, MixtureKernel
from ptlearn.nn.layers import EnsembleLinear, GatedLinear, SoftSteps
from ptlearn.nn.linear import LinearQ
from ptlearn.nn.next_state import NextState
from ptlearn.nn.pt_error import ExactPsi, Psi, SigmoidPsi, pt_error
from ptlearn.nn.q import MLPQ, QNetwork

__all__ = [
    "MLPQ",
    "BSplineBasis",
    "Basis",
    "CubicSplineBasis",
    "EnsembleLinear",
    "EnsembleMLPQ",
    "EnsembleQ",
    "EntmaxHead",
    "ExactPsi",
    "FeatureKernel",
    "FourierBasis",
    "GatedLinear",
    "GaussianKernel",
    "Kernel",
    "KernelLoss",
    "LinearQ",
    "LowRankKernel",
    "MixtureKernel",
    "NextState",
    "Psi",
    "QNetwork",
    "RadialBasis",
    "SigmoidPsi",
    "SoftSteps",
    "SoftmaxHead",
    "SparsemaxHead",
    "pt_error",
    "sparsemax",
]
