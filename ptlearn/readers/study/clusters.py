"""Which subjects belong together, as one patient's several stays do."""

from collections.abc import Sequence

import numpy as np

from ptlearn.data.account import Account
from ptlearn.errors import counted
from ptlearn.frames.labels import as_labels
from ptlearn.frames.table import Table


def read_clusters(table: Table, names: Sequence[str], subjects: np.ndarray, account: Account) -> np.ndarray | None:
    """Each row's code, in the order of the labels. One row of a subject may speak for the rest."""
    if not names:
        return None
    parts = []
    for column in map(table.column, names):
        codes, labels = as_labels(column, account)
        own = np.full(subjects.max() + 1, -1)
        np.maximum.at(own, subjects, codes)
        own = own[subjects]
        if (own < 0).any():
            raise table.refuse(column, own < 0, "is blank on all of this subject's rows, so it has no cluster.")
        differs = (codes >= 0) & (codes != own)
        if differs.any():
            other = labels[own[differs][0]]
            raise table.refuse(column, differs, f"is {other!r} on another row, and a subject can have one cluster.")
        parts.append(own)
    found, clusters = np.unique(np.column_stack(parts), axis=0, return_inverse=True)
    account.assume(
        f"Subjects fall in {counted(len(found), 'independent cluster')}, by {' and '.join(map(repr, names))}."
    )
    return clusters.ravel()
