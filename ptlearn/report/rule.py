"""The report's card: a simple rule, and how much of the gain it keeps."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ptlearn.data.trajectories import Trajectories
from ptlearn.policy import Policy
from ptlearn.policy.rules.card import Line, lines_of
from ptlearn.report.verdict import Comparison, shows_gain


class Card(NamedTuple):
    lines: list[Line]
    depth: int
    gain_shown: bool
    share_kept: float | None = None
    basis: str = ""


def rule_for(policy: Policy, data: Trajectories) -> Policy | None:
    """None where there is nothing to choose, or the policy has no values to choose by."""
    if "rule" in policy.details:
        return policy
    if len(policy.action_labels) < 2 or policy.actor.clones:
        return None
    return policy.simplify(data)


def card_of(rule: Policy | None, scores: Mapping[str, Any] | None, evidence: list[Comparison]) -> Card | None:
    """A share is given only of a gain that was shown."""
    if rule is None:
        return None
    found = rule.details["rule"]
    card = Card(lines_of(rule), found["depth"], shows_gain(evidence) if evidence else found.get("gain_shown", False))
    if not card.gain_shown:
        return card
    if not scores or "rule_episode_return" not in scores or evidence[-1].outcome != "better":
        return card._replace(share_kept=found["share_kept"], basis="by the fit's own values, which is a rough guide")
    own, whole = (scores[key] - scores["logged_episode_return"] for key in ("rule_episode_return", "episode_return"))
    return card._replace(share_kept=own / whole if whole > 0 else None, basis="in simulation")
