"""What every learner returns."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict

from torch import nn

from ptlearn.data.trajectories import Trajectories
from ptlearn.files import PathLike
from ptlearn.nn.q import QNetwork
from ptlearn.policy.adviser import Adviser
from ptlearn.policy.export.writing import export
from ptlearn.policy.guards.limits import Limit
from ptlearn.policy.rules.card import as_text
from ptlearn.policy.rules.simplifying import simplified
from ptlearn.policy.stored.description import describe
from ptlearn.policy.stored.loading import opened
from ptlearn.policy.stored.tensor_file import write_tensors

_OF_THE_GUARDED_POLICY = ("selection", "gave_way", "assessment")  # details that say nothing of the bare one
_DESCRIBED = (
    "state_names",
    "action_labels",
    "gamma",
    "warnings",
    "details",
    "categories",
    "dose_cuts",
    "minimise",
    "choice_columns",
    "action_amounts",
)


class Policy(Adviser):
    """Treatment probabilities for states in the user's units.

    `states` is (m, d), one state (d,), or a DataFrame, whose columns are matched by name. Tensors in give
    tensors out; anything else gives NumPy. `available` is a boolean mask, (m, actions) or (actions,);
    a dict, Series or DataFrame is matched by action label. A DataFrame of states is read as the training table was:
    its columns of availability bar actions, and its blanks are filled in the same way.
    A policy with memory also needs `past`, (m, k): see `remember`.

    Attributes:
        state_names, action_labels: the order of the columns that go in and come out.
        categories: for each text column, its levels. dose_cuts: the edges of the dose levels, if doses were cut.
        action_amounts: the usual amount of each dose level, or the number in each label.
        gamma, lambda_: as fitted. warnings, details: what the fit found.
        minimise: whether lower outcomes are better. conventions: how the training table was read.
        memory: what it keeps of a subject's past. `memory.names` lists it, and is empty for most policies.

    >>> import ptlearn
    >>> policy = ptlearn.PTLearning().fit(ptlearn.envs.Toy().log(subjects=25, steps=24))
    >>> policy.probabilities({"s1": 2.0, "s2": 0.0}).tolist()
    [[0.0, 1.0]]
    >>> policy.recommend([2.0, 0.0], available=[True, False]).tolist()
    [0]
    """

    def bare(self) -> "Policy":
        """A copy with the same Q and head, and with no guard but the limits and availability.

        >>> import ptlearn
        >>> policy = ptlearn.PTLearning().fit(ptlearn.envs.Toy().log(subjects=25, steps=24))
        >>> policy.bare().recommend([2.0, 0.0]).tolist() == policy.q_values([2.0, 0.0]).argmax(1).tolist()
        True
        """
        bare = deepcopy(self)
        bare.actor.guards = nn.ModuleDict({each.kind: each for each in bare.actor.guards_of(Limit)})
        bare.actor.behaviour = None
        bare.details = {key: value for key, value in bare.details.items() if key not in _OF_THE_GUARDED_POLICY}
        bare.warnings = [each for each in bare.warnings if each.kind != "too_little_evidence"]
        return bare

    def simplify(self, data: Trajectories, depth: int = 3) -> "Policy":
        """A policy that is a shallow tree on the user's columns, and prints as a few if-then lines.

        The tree minimises the mean of max Q(s, .) - Q(s, rule(s)) over the states that the rule would meet.
        `details["rule"]["share_kept"]` is the share of this policy's gain that it keeps, by this policy's own values.
        The rule keeps every limit of this policy.

        Args:
            data: the log that this policy was fitted on, or one like it.
            depth: the most questions that the rule asks about a state, from 0 to 6.

        >>> import ptlearn
        >>> data = ptlearn.envs.Toy().log(subjects=25, steps=24)
        >>> rule = ptlearn.PTLearning().fit(data).simplify(data, depth=1)
        >>> print(rule)  # doctest: +ELLIPSIS
        if s1 <= ...: 0
        if s1 > ...: 1
        """
        return simplified(self, data, depth)

    def __repr__(self) -> str:
        return as_text(self) if "rule" in self.details else super().__repr__()

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, with no pickle and no code. `load` opens it."""
        described = {name: getattr(self, name) for name in _DESCRIBED}
        described |= {"conventions": asdict(self.conventions), "memory": self.memory.describe()}
        write_tensors(path, "policy", self.state_dict(), {"policy": described, **describe(self.actor)})

    def export(self, path: PathLike, *, available: bool = False, amounts: bool = False) -> None:
        """Write `probabilities`, with every guard and limit, as one file that runs without ptlearn.

        The file maps float32 `states`, (batch, d) and in the user's units, to float32 `probabilities`,
        (batch, actions). A row that `probabilities` would refuse, such as one with a NaN, comes out as NaN.
        A policy that cannot be exported, such as one with memory, raises `DataError`.

        Args:
            path: ends in ".pt2" for a `torch.export` program, or in ".onnx", which needs the extra `onnx`.
            available: add a second input, the boolean mask (batch, actions). Without it every action is available.
            amounts: for doses, add a second output, (batch, actions): what each level amounts to within the limits.
        """
        export(self, path, available, amounts)


def load(
    path: PathLike,
    *,
    q: Callable[..., QNetwork] | None = None,
    head: Callable[[], nn.Module] | None = None,
    lambda_: nn.Module | None = None,
) -> Policy:
    """Open a saved policy on the CPU. A damaged file raises `DataError`.

    Args:
        path: a file that `Policy.save` wrote, in this release or an earlier one.
        q, head, lambda_: a file names no code, so pass again any class or module of your own that the fit used.
    """
    return opened(Policy, path, {"q": q, "head": head, "lambda_": lambda_})
