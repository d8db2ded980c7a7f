"""The report's card: a simple rule, and how much of the gain it keeps."""

from collections.abc import Mapping
from typing import NamedTuple

from ptlearn.data.trajectories import Trajectories
from ptlearn.policy import Policy
from ptlearn.policy.rules.card import Line, lines_of


class Card(NamedTuple):
    lines: list[Line]
    depth: int
    share_kept: float | None
    basis: str


def rule_for(policy: Policy, data: Trajectories) -> Policy | None:
    """None where there is nothing to choose, or the policy has no values to choose by."""
    if "rule" in policy.details:
        return policy
    if len(policy.action_labels) < 2 or policy.actor.clones:
        return None
    return policy.simplify(data)


def card_of(rule: Policy | None, scores: Mapping[str, float] | None) -> Card | None:
    if rule is None:
        return None
    found = rule.details["rule"]
    if not scores or "rule_episode_return" not in scores:
        return Card(
            lines_of(rule), found["depth"], found["share_kept"], "by the fit's own values, which is a rough guide"
        )
    own, whole = (scores[key] - scores["logged_episode_return"] for key in ("rule_episode_return", "episode_return"))
    return Card(lines_of(rule), found["depth"], own / whole if whole > 0 else None, "in simulation")
