"""The one place that says which estimator values policies on a log."""

from ptlearn.data.logged import effect_model
from ptlearn.data.trajectories import Trajectories
from ptlearn.ope.doubly_robust import DoublyRobust
from ptlearn.ope.estimator import Judge, ValueEstimator


def value_estimator(data: Trajectories) -> ValueEstimator:
    model = effect_model(data)
    return model.value_estimator(data) if isinstance(model, Judge) else DoublyRobust(data)
