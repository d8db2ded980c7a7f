"""Gradient descent, for any differentiable Q."""

from dataclasses import dataclass

from ptlearn.data.batch import Batch
from ptlearn.learners.run import Run
from ptlearn.learners.solvers.descent_settings import DescentSettings
from ptlearn.learners.solvers.kernel_descent import KernelDescent
from ptlearn.learners.solvers.objective import Objective


@dataclass(frozen=True)
class Adam(DescentSettings):
    """Trains a network from scratch on minibatches. The policy gets a moving average of its weights.

    A setting that is None is chosen from the size of the log and its horizon; `policy.details["solver"]` has them all.

    Attributes:
        learning_rate, batch_size: of each update.
        updates, max_steps: minibatches in a step, and the steps. Callbacks are called after each step.
        patience: stop after this many steps without a better held-out loss, and return the best weights.
        held_out: the share of subjects for that loss. By default an eighth; but without `patience`, an ensemble logs
            its members' mean squared error on the subjects that each leaves out, and a `GradientLearner` nothing.
        pairs, kernel, bandwidth: of the loss. `kernel` is "mixture", of Gaussians at 0.1, 0.4 and 1.5 times the
            bandwidth, or one Gaussian: "exact" or "low_rank". The bandwidth is in standard deviations, and is
            multiplied by the root of the number of state columns.
        prior: above 0, a network starts as a copy of the default linear Q, and its squared distance from that Q joins
            the loss with this weight.
        optimiser: "adamw", "adam", "rmsprop", "sgd", or a class of `torch.optim`'s kind.
        schedule: "trapezoid" (level, then falling to 0 over the second half), "cosine", "constant", or a function
            from the share of the updates that are done to a factor on the learning rate.
        weight_decay: of weight matrices. It is applied apart from the gradient, as in AdamW, with any optimiser.
        clip: the largest norm of a gradient.
        refresh: updates between two refreshes of the targets from the moving average.
        target_gradient: differentiate through V(s') as the paper does, in place of fixed targets.
        minibatch: "rows" or "trajectories". "auto" takes trajectories for pairs within them.
        sparsity: a factor on the penalties of each `GatedLinear` and of an `EnsembleQ`'s activations.
        conservatism: the weight of a penalty on other actions' values above the logged one's. By default it is 0 up
            to a horizon of ten steps, and then grows.
    """

    def start(self, objective: Objective, batch: Batch) -> Run:
        return KernelDescent(self, objective, batch)
