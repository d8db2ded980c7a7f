"""Telling the user where a fit gave way to the logged care, and why."""

import math

import torch

from ptlearn.data.batch import Batch
from ptlearn.data.treatment import Treatment
from ptlearn.errors import Notice
from ptlearn.policy import Policy
from ptlearn.policy.scored import Scored
from ptlearn.selection.departures import Finding

_PROBE_ROWS = 1000
_UNSEEN = "From this state, the treatment at first seems to work the wrong way, so its effect would be underrated."
_COPIES = (
    "The policy therefore stays with the logged care: its probabilities are how often each action was taken in such "
    "states, and its first choice is merely the commonest. A copy is blind to what the log leaves out, so it may do "
    "far worse than that care. Do not act on it."
)


@torch.no_grad()
def note_giving_way(policy: Policy, batch: Batch, finding: Finding | None, treatment: Treatment) -> None:
    """Sets `details["gave_way"]`, and warns if the check of departures is what held the policy back."""
    actor = policy.actor
    if actor.clones:
        _note_copying(policy, treatment)
    if actor.clones or actor.is_distilled or actor.behaviour is None:
        return
    probe = batch.thinned(_PROBE_ROWS)
    share = float(Scored.of(actor, probe.states, probe.available).gave_way().mean())
    reason = "departures_did_worse" if finding and finding.did_worse else "too_little_evidence"
    policy.details["gave_way"] = {"share": share, "reason": reason, "check": finding and finding._asdict()}
    if finding and math.isfinite(finding.log_ratio) and (share or finding.did_worse):
        policy.warnings.append(Notice(reason, _message(finding, share)))


def _note_copying(policy: Policy, treatment: Treatment) -> None:
    reason = "confounding" if "confounding" in dict(policy.warnings) else "not_markov"
    policy.details["gave_way"] = {"share": 1.0, "reason": reason, "check": None}
    said = [each.message for each in policy.warnings if each.kind == reason]
    if reason == "not_markov":
        said += [_UNSEEN, treatment.cure]
    others = [each for each in policy.warnings if each.kind != reason]
    policy.warnings = [Notice(reason, " ".join([*said, _COPIES])), *others]


def reason_for_giving_way(policy: Policy) -> str:
    return policy.details.get("gave_way", {}).get("reason", "too_little_evidence")


def _message(finding: Finding, share: float) -> str:
    tried = f"On held-out subjects the log happened to make {finding.matches:,} of the fit's departures"
    if finding.did_worse:
        why = f"{tried}, and they did worse than the usual action, by {-finding.z:.1f} standard errors."
    else:
        why = f"{tried}, which does not show that they help. More data, or more varied care, could."
    return f"In {share:.0%} of states the policy follows the logged care, though the fit prefers another action. {why}"
