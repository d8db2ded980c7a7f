"""What was found of a learner's policy, and the verdict in words."""

from dataclasses import dataclass, field
from typing import Any

from ptlearn.data.horizon import DEFAULT_GAMMA, Gamma, horizon_of
from ptlearn.errors import Notice
from ptlearn.ope.interval import NO_CLAIM, Estimate

_ESTIMATES = ("learned", "logged", "gain")
# The kinds of warning that qualify a gain, and what it then rests on.
DOUBTFUL = {"poor_overlap": "actions that were seldom logged", "beyond_the_log": "trends that go on beyond the log"}


@dataclass(frozen=True)
class Assessment:
    """Values as the learner's `gamma` defines them. A gain is claimed only if `gain.lower` is above 0.

    Attributes:
        learned: the value of the learner's policies, on subjects that they were not fitted on.
        logged: the value of the logged care.
        gain: learned - logged, with an interval of its own, since the two share their subjects.
            With `minimise` it is logged - learned, so a gain above 0 is always an improvement.
        warnings: those about the data, and "poor_overlap" or "beyond_the_log" if most folds' policies had it.
        minimise: whether lower is better for `learned` and `logged`, which are in the user's outcome.
        caveats: sentences that follow the finding in `verdict`.
        details: the figures behind them, as plain values, which `to_dict` adds to its own.

    >>> result = Assessment(Estimate(5, 4, 6), Estimate(2, 1, 3), gain=Estimate(3, 2, 4), warnings=[])
    >>> result.verdict
    'On held-out subjects the learned policy beats the logged care, by 3.0 (95% interval 2.0 to 4.0).'
    """

    learned: Estimate
    logged: Estimate
    gain: Estimate
    warnings: list[Notice]
    minimise: bool = False
    caveats: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def gamma(self) -> Gamma:
        """What the values are: a discount, 1 for totals, or "average" for rewards per step."""
        return self.details.get("gamma", DEFAULT_GAMMA)

    @property
    def verdict(self) -> str:
        """The finding in one sentence, and then its caveats."""
        return " ".join([self.finding, *self.caveats])

    @property
    def finding(self) -> str:
        """The verdict's first sentence."""
        kinds = dict(self.warnings)
        undecided = "The data cannot tell whether the learned policy beats the logged care"
        for kind, reason in NO_CLAIM.items():
            if kind in kinds:
                return f"{undecided}, {reason}."
        caveat = next((f", though this rests on {basis}" for kind, basis in DOUBTFUL.items() if kind in kinds), "")
        measure = self.details.get("measure")
        gain = str(self.gain) if measure else f"{self.gain}{horizon_of(self.gamma).suffix}"
        if self.gain.lower > 0:
            by = (
                f"lowering {measure or 'the outcome'} by"
                if self.minimise
                else f"raising {measure} by"
                if measure
                else "by"
            )
            return f"On held-out subjects the learned policy beats the logged care, {by} {gain}{caveat}."
        if self.gain.upper < 0:
            return f"On held-out subjects the learned policy is worse than the logged care: its gain is {gain}."
        return f"{undecided}: on held-out subjects the gain is {gain}."

    def to_dict(self) -> dict[str, Any]:
        """The verdict, whether it claims a gain, the three estimates, the caveats and the details, as plain values."""
        estimates = {name: getattr(self, name)._asdict() for name in _ESTIMATES}
        finding = {"verdict": self.verdict, "claims_gain": self.gain.lower > 0}
        return {**finding, **estimates, "caveats": list(self.caveats), **self.details}


def from_dict(saved: dict[str, Any], warnings: list[Notice], minimise: bool) -> Assessment:
    """What `to_dict` was called on. Earlier releases saved no caveats."""
    learned, logged, gain = (Estimate(**saved[name]) for name in _ESTIMATES)
    own = {"verdict", "claims_gain", "caveats", *_ESTIMATES}
    details = {key: value for key, value in saved.items() if key not in own}
    return Assessment(learned, logged, gain, warnings, minimise, list(saved.get("caveats", [])), details)
