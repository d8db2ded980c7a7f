"""How a glucose log that can be replayed reaches the learners and the estimators, which know nothing of it."""

from typing import TYPE_CHECKING

from ptlearn.data.trajectories import Trajectories
from ptlearn.glucose.insulin import Insulin

if TYPE_CHECKING:
    from ptlearn.data.horizon import Horizon
    from ptlearn.learners.training_set import TrainingSet
    from ptlearn.ope.estimator import ValueEstimator


class ReplayedInsulin(Insulin):
    """An `EffectModel` that is a `Teacher` and a `Judge`. Its imports wait, since reading a file needs no torch."""

    def training_set(self, log: Trajectories, horizon: "Horizon", may_remember: bool, seed: int) -> "TrainingSet":
        from ptlearn.glucose.adjusting.learning import adjustment_set
        from ptlearn.glucose.distillation import distillation_set

        if log.conventions.planned:
            return adjustment_set(log, horizon.discount)
        return distillation_set(log, horizon.discount, may_remember, seed)

    def value_estimator(self, data: Trajectories) -> "ValueEstimator":
        from ptlearn.glucose.evaluator import ReplayEstimator

        return ReplayEstimator(data)
