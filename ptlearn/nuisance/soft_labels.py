"""Probabilities of every action on each logged row, from which a behaviour model learns more than from the actions."""

from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ptlearn.errors import DataError


def with_known(estimated: Tensor, actions: Tensor, known: Tensor) -> Tensor:
    """The action taken has its known probability, and the others share the rest as `estimated`."""
    others = (estimated + 1e-300).scatter(1, actions[:, None], 0)
    rest = (1 - known[:, None]) * others / others.sum(1, True).clamp(min=1e-300)
    labels = rest.scatter(1, actions[:, None], known[:, None])
    return labels / labels.sum(1, True)


def check_classifier(classifier: Any) -> None:
    if isinstance(classifier, type):
        raise DataError(f"Pass an instance, as in behaviour={classifier.__name__}().")
    if not (hasattr(classifier, "fit") and hasattr(classifier, "predict_proba")):
        raise DataError(f"behaviour must be a classifier with fit and predict_proba, not {classifier!r}.")


def classified(classifier: Any, states: Tensor, actions: Tensor, n_actions: int) -> Tensor:
    """A copy of the user's classifier is fitted, so theirs stays as it was."""
    x, y = states.cpu().numpy(), actions.cpu().numpy()
    logged, labels = np.unique(y), np.eye(n_actions)[y]
    if len(logged) > 1:
        fitted = deepcopy(classifier)
        fitted.fit(x, y)
        found = np.asarray(fitted.predict_proba(x), dtype=float)
        if found.shape != (len(x), len(logged)) or not ((found >= 0).all() and np.allclose(found.sum(1), 1, atol=1e-4)):
            raise DataError(
                f"{type(classifier).__name__}.predict_proba must return probabilities of shape (rows, logged actions) "
                f"= {(len(x), len(logged))} that sum to 1 in each row. It returned shape {found.shape}."
            )
        labels[:, logged] = found
    return torch.tensor(labels, device=states.device)
