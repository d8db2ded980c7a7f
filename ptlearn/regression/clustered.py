"""Weighted least squares, with errors that allow for clusters even where these are few."""

import math
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-8


class Contrast(NamedTuple):
    value: float  # NaN where the rows cannot tell it
    variance: float
    clusters: float  # how many equal ones would tell as much


class ClusteredFit:
    """The variance sums the squared changes from leaving out each cluster, in closed form. Terms may be collinear."""

    def __init__(self, terms: np.ndarray, outcomes: np.ndarray, weights: np.ndarray, clusters: np.ndarray) -> None:
        root = np.sqrt(weights)
        x = terms * root[:, None]
        self._sizes = np.where(x.any(0), np.linalg.norm(x, axis=0), 1)
        basis, spectrum, axes = np.linalg.svd(x / self._sizes, full_matrices=False)
        kept = spectrum > _ROUNDING * spectrum[0]
        self._basis, self._spectrum, self._axes = basis[:, kept], spectrum[kept], axes[kept]
        self._outcomes = outcomes * root
        self._clusters = np.unique(clusters, return_inverse=True)[1]
        self._residuals = self._outcomes - self._basis @ (self._basis.T @ self._outcomes)
        members = np.split(np.argsort(self._clusters, kind="stable"), np.bincount(self._clusters).cumsum()[:-1])
        self._lone = np.vstack([self._leave_out(rows) for rows in members])

    def _leave_out(self, rows: np.ndarray) -> np.ndarray:
        """Makes these rows' residuals those of a fit without them. Returns the directions that they alone inform."""
        left, strength, right = np.linalg.svd(self._basis[rows], full_matrices=False)
        leverage = strength**2
        shared = leverage < 1 - _ROUNDING
        growth = leverage[shared] / (1 - leverage[shared])
        self._residuals[rows] += left[:, shared] @ (growth * (self._residuals[rows] @ left[:, shared]))
        return (right[~shared] / self._spectrum) @ self._axes

    def contrast(self, combination: np.ndarray) -> Contrast:
        """A linear combination of the coefficients. Its variance is infinite if it hangs on one cluster."""
        wanted = combination / self._sizes
        unit = wanted / np.linalg.norm(wanted)
        if np.linalg.norm(self._axes @ unit) < 1 - _ROUNDING:
            return Contrast(math.nan, math.inf, 0)
        by_row = self._basis @ (self._axes @ wanted / self._spectrum)
        value = float(by_row @ self._outcomes)
        if (np.square(self._lone @ unit) > _ROUNDING * np.square(self._lone).sum(1)).any():
            return Contrast(value, math.inf, 1)
        changes, stakes = (np.bincount(self._clusters, by_row * each) for each in (self._residuals, by_row))
        return Contrast(value, float(changes @ changes), float(stakes.sum() ** 2 / (stakes @ stakes)))
