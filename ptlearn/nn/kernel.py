"""The kernel U-statistic of the pT-error."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from ptlearn.errors import DataError, check_choice, check_count, check_flag, check_number

PAIRS = ("within", "across", "all")
_LEAST_EXPONENT = -20  # keeps subnormal numbers, which are slow, out of later products
_BLOCK_ENTRIES = 2**21  # the most entries of K held at once, so that memory does not grow as the batch squared


class Kernel(nn.Module):
    """A symmetric kernel on (state, action). A subclass defines `forward`, the matrix between two sets.

    It is K in equation (3.13). A subclass may also replace `pair_sum`, if it knows a faster way.
    """

    def forward(self, states: Tensor, actions: Tensor, other_states: Tensor, other_actions: Tensor) -> Tensor:
        """K, (m, n), between states (m, state_dim) with action indices (m,), and others (n, state_dim) with (n,)."""
        raise NotImplementedError

    def calibrate(self, states: Tensor, actions: Tensor) -> None:
        """Look at one minibatch before a fit, for instance to choose a bandwidth."""

    def pair_sum(self, errors: Tensor, states: Tensor, actions: Tensor, subjects: Tensor, pairs: str) -> Tensor:
        """The sum over the chosen pairs of error_j K_jk error_k. K is built a block of rows at a time.

        The arguments and the result's shape are those of `KernelLoss`. The gradient reaches `errors` only.
        """
        index = torch.arange(len(states), device=states.device)
        smoothed = torch.empty_like(errors)
        size = max(1, _BLOCK_ENTRIES // len(states))
        with torch.no_grad():
            for start in range(0, len(states), size):
                rows = slice(start, start + size)
                block = self(states[rows], actions[rows], states, actions)
                if pairs != "all":
                    same = subjects[rows, None] == subjects
                    chosen = same & (index[rows, None] != index) if pairs == "within" else ~same
                    block = block * chosen
                smoothed[..., rows] = errors @ block.T.to(errors.dtype)
        # The gradient of e'Ke is 2Ke, so autograd need not keep K.
        return ((2 * errors - errors.detach()) * smoothed).sum(-1)


class GaussianKernel(Kernel):
    """K = exp(-|s - s'|^2 / bandwidth^2) 1[a = a']. Its loss is quadratic in the number of transitions.

    Shapes are those of `Kernel.forward`.

    Args:
        bandwidth: the distance between states at which K falls to 1 / e.
        ordered: use exp(-(a - a')^2 / bandwidth^2) in place of 1[a = a'], which suits doses.

    >>> states, actions = torch.tensor([[0.0], [1.0], [0.0]]), torch.tensor([0, 0, 1])
    >>> matrix = GaussianKernel()(states, actions, states, actions)
    >>> [round(each, 3) for each in matrix[0].tolist()]
    [1.0, 0.368, 0.0]
    """

    def __init__(self, bandwidth: float = 1.0, ordered: bool = False) -> None:
        super().__init__()
        check_number("bandwidth", bandwidth)
        check_flag("ordered", ordered)
        self.bandwidth = bandwidth
        self.ordered = ordered

    def forward(self, states: Tensor, actions: Tensor, other_states: Tensor, other_actions: Tensor) -> Tensor:
        distance = torch.cdist(states, other_states).square()
        if self.ordered:
            return torch.exp(-(distance + (actions[:, None] - other_actions).square()) / self.bandwidth**2)
        return torch.exp(-distance / self.bandwidth**2) * (actions[:, None] == other_actions)


class MixtureKernel(Kernel):
    """A sum of Gaussian kernels, each with 1[a = a']. Narrow ones see detail, and wide ones average noise away.

    Shapes are those of `Kernel.forward`.

    Args:
        bandwidths: of the parts.
        shares: what each adds to the mean of K over a minibatch, once `calibrate` has seen one.

    >>> states, actions, kernel = torch.randn(50, 2), torch.arange(50) % 2, MixtureKernel([0.2, 2.0], [0.5, 0.5])
    >>> kernel.calibrate(states, actions)
    >>> round(kernel(states, actions, states, actions).mean().item(), 4)
    1.0
    """

    heights: Tensor

    def __init__(self, bandwidths: Sequence[float], shares: Sequence[float]) -> None:
        super().__init__()
        if not 0 < len(bandwidths) == len(shares):
            raise DataError("A mixture needs one share for each bandwidth.")
        for each in (*bandwidths, *shares):
            check_number("Each bandwidth and share", each)
        self.bandwidths, self.shares = list(bandwidths), list(shares)
        self.register_buffer("heights", torch.tensor(self.shares, dtype=torch.float32, device="cpu"))

    def calibrate(self, states: Tensor, actions: Tensor) -> None:
        parts = self._parts(states, states) * (actions[:, None] == actions)
        self.heights = parts.new_tensor(self.shares) / parts.mean((1, 2))

    def forward(self, states: Tensor, actions: Tensor, other_states: Tensor, other_actions: Tensor) -> Tensor:
        parts = self._parts(states, other_states)
        return torch.tensordot(self.heights.to(parts.dtype), parts, 1) * (actions[:, None] == other_actions)

    def _parts(self, states: Tensor, other_states: Tensor) -> Tensor:
        distance = torch.cdist(states, other_states).square()
        exponents = torch.stack([distance * -(each**-2) for each in self.bandwidths])
        return exponents.clamp(min=_LEAST_EXPONENT).exp()


class FeatureKernel(Kernel):
    """K = f(s, a)' M^-1 f(s', a'), for any features f. The critic is then linear in them.

    With Q's own features, and their regularised Gram matrix as M, this is the loss that `solvers.Newton` minimises.
    Shapes are those of `Kernel.forward`.

    Args:
        features: from states (batch, state_dim) and action indices (batch,) to (batch, k), as `LinearQ.features` is.
        gram: M, (k, k). By default the identity.

    >>> kernel = FeatureKernel(lambda states, actions: states, gram=4 * torch.eye(1))
    >>> kernel(torch.tensor([[2.0]]), torch.tensor([0]), torch.tensor([[6.0]]), torch.tensor([1])).tolist()
    [[3.0]]
    """

    gram: Tensor | None

    def __init__(self, features: Callable[[Tensor, Tensor], Tensor], gram: Tensor | None = None) -> None:
        super().__init__()
        self.features = features
        self.register_buffer("gram", gram)

    def forward(self, states: Tensor, actions: Tensor, other_states: Tensor, other_actions: Tensor) -> Tensor:
        return self.features(states, actions) @ self._whitened(self.features(other_states, other_actions).T)

    def squared_norm(self, moment: Tensor) -> Tensor:
        """The sum over all pairs, given the sum of error f(s, a), (k,) or (k, candidates)."""
        return (moment * self._whitened(moment)).sum(0)

    def pair_sum(self, errors: Tensor, states: Tensor, actions: Tensor, subjects: Tensor, pairs: str) -> Tensor:
        if pairs != "all":
            return super().pair_sum(errors, states, actions, subjects, pairs)
        return self.squared_norm((errors @ self.features(states, actions).detach().to(errors.dtype)).movedim(-1, 0))

    def _whitened(self, columns: Tensor) -> Tensor:
        return columns if self.gram is None else torch.linalg.solve(self.gram.to(columns.dtype), columns)


class LowRankKernel(Kernel):
    """K = f(s)'f(s') 1[a = a'], whose loss is linear in the number of transitions.

    f is `rank` random Fourier features of the Gaussian kernel; a subclass may replace `features`.

        f(s) = [cos(W's), sin(W's)] / sqrt(rank / 2),  W ~ N(0, 2 / bandwidth^2), of shape (state_dim, rank / 2)

    Shapes are those of `Kernel.forward`.

    Args:
        state_dim: the number of state variables.
        bandwidth: that of the `GaussianKernel` that it approximates.
        rank: the number of features, rounded down to an even number.
        seed: for the draw of W.

    >>> LowRankKernel(state_dim=3, rank=16).features(torch.zeros(5, 3)).shape
    torch.Size([5, 16])
    """

    frequencies: Tensor

    def __init__(self, state_dim: int, bandwidth: float = 1.0, rank: int = 128, seed: int = 0) -> None:
        super().__init__()
        check_number("bandwidth", bandwidth)
        check_count("rank", rank, 2)
        generator = torch.Generator().manual_seed(seed)
        draws = torch.randn(state_dim, rank // 2, generator=generator, dtype=torch.float64, device="cpu")
        self.register_buffer("frequencies", draws * math.sqrt(2) / bandwidth)

    def features(self, states: Tensor) -> Tensor:
        """f(s), (batch, rank), for states (batch, state_dim)."""
        angles = states @ self.frequencies.to(states.dtype)
        return torch.cat([angles.cos(), angles.sin()], 1) / math.sqrt(angles.shape[1])

    def forward(self, states: Tensor, actions: Tensor, other_states: Tensor, other_actions: Tensor) -> Tensor:
        return self.features(states) @ self.features(other_states).T * (actions[:, None] == other_actions)

    def pair_sum(self, errors: Tensor, states: Tensor, actions: Tensor, subjects: Tensor, pairs: str) -> Tensor:
        """The same sum without K: over all pairs in a group that shares an action, it is |sum of error f(s)|^2."""
        if errors.ndim > 1:
            return torch.stack([self.pair_sum(each, states, actions, subjects, pairs) for each in errors])
        terms = errors[:, None] * self.features(states).to(errors.dtype)
        if pairs == "all":
            return _squared_group_sums(terms, actions)
        subject_and_action = subjects * (actions.max() + 1) + actions
        same_subject = _squared_group_sums(terms, subject_and_action)
        if pairs == "within":
            return same_subject - terms.square().sum()
        return _squared_group_sums(terms, actions) - same_subject


class KernelLoss(nn.Module):
    """The kernel loss of the pT-errors: an estimate of equation (3.13).

        loss = mean over pairs (j, k) of zeta error_j K(x_j, x_k) error_k,  x = (s, a)

    Args:
        kernel: K.
        pairs: "within" (different transitions of one subject: the paper's), "across" (different subjects) or
            "all". Only "all" is bounded below, so the other two need early stopping. For trajectories of one
            length, "within" is half of equation (3.14), whose factor 2 on ordered pairs counts each pair twice.
        zeta: the bound on the critic's squared norm, which only scales the loss.

    Two transitions of one subject, with the same state and action, so that K is 1:

    >>> errors, states = torch.tensor([3.0, -1.0]), torch.zeros(2, 1)
    >>> actions = subjects = torch.tensor([0, 0])
    >>> KernelLoss(GaussianKernel(), pairs="all")(errors, states, actions, subjects).item()
    1.0
    >>> KernelLoss(GaussianKernel(), pairs="within")(errors, states, actions, subjects).item()
    -3.0
    """

    def __init__(self, kernel: Kernel, pairs: str = "all", zeta: float = 1.0) -> None:
        super().__init__()
        check_choice("pairs", pairs, PAIRS)
        check_number("zeta", zeta)
        self.kernel = kernel
        self.pairs = pairs
        self.zeta = zeta

    def forward(self, errors: Tensor, states: Tensor, actions: Tensor, subjects: Tensor) -> Tensor:
        """The loss: one number, or one for each candidate. One row a transition, in any order.

        Args:
            errors: (batch,), or (candidates, batch) to score several.
            states: (batch, state_dim).
            actions: indices, (batch,).
            subjects: whole numbers that say whose each transition is, (batch,).
        """
        count = len(states)
        if states.ndim != 2 or not errors.shape[-1:] == actions.shape == subjects.shape == (count,):
            raise DataError("The loss takes states (batch, state_dim), and errors, actions, subjects (batch,).")
        total = self.zeta * self.kernel.pair_sum(errors, states, actions, subjects, self.pairs)
        if self.pairs == "all":
            return total / count**2
        same_subject = _squared_group_sums(torch.ones_like(subjects), subjects)
        n_pairs = same_subject - count if self.pairs == "within" else count**2 - same_subject
        return total / n_pairs.clamp(min=1)


def _squared_group_sums(terms: Tensor, keys: Tensor) -> Tensor:
    """The sum over keys of |sum of that key's terms|^2. `torch.unique` would make a GPU wait for the host."""
    groups = torch.searchsorted(keys.sort().values, keys.contiguous())
    return torch.zeros_like(terms).index_add(0, groups, terms).square().sum()
