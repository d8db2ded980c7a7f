"""The one place that says which estimator values policies on a log."""

from ptlearn.data.logged import effect_model
from ptlearn.data.trajectories import Trajectories
from ptlearn.ope.doubly_robust import DoublyRobust
from ptlearn.ope.estimator import Judge, ValueEstimator
from ptlearn.ope.panel import DOUBLY_ROBUST


def value_estimator(data: Trajectories, method: str = DOUBLY_ROBUST, outcome: str | None = None) -> ValueEstimator:
    """A field's own estimator serves unless another method or outcome is asked for."""
    model = effect_model(data)
    if isinstance(model, Judge) and method == DOUBLY_ROBUST and outcome is None:
        return model.value_estimator(data)
    return DoublyRobust(data, method, outcome)
