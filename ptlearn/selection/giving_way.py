"""Telling the user where a fit gave way to the logged care, and why."""

import torch

from ptlearn.data.batch import Batch
from ptlearn.data.treatment import Treatment
from ptlearn.errors import Notice
from ptlearn.policy import Policy
from ptlearn.policy.scored import Scored
from ptlearn.selection.choice import Selection
from ptlearn.selection.departures import Finding

_PROBE_ROWS = 1000
_STRONG_PULL = 1.0
_DRAWS = (
    "No candidate scored above a copy of the logged care, so the policy's probabilities are how often each action was "
    "taken in such states. It is meant to be drawn from: always taking its first choice scored lower."
)
_UNSEEN = "From this state, the treatment at first seems to work the wrong way, so its effect would be underrated."
_COPIES = (
    "The policy therefore stays with the logged care: its probabilities are how often each action was taken in such "
    "states, and its first choice is merely the commonest. A copy is blind to what the log leaves out, so it may do "
    "far worse than that care. Do not act on it."
)


@torch.no_grad()
def note_selection(policy: Policy, batch: Batch, selection: Selection) -> None:
    """Sets `details["selection"]` and `details["gave_way"]`, and warns if the policy stays close to the care."""
    probe, finding = batch.thinned(_PROBE_ROWS), selection.finding
    share = float(Scored.of(policy.actor, probe.states, probe.available).gave_way().mean())
    reason = "departures_did_worse" if finding and finding.did_worse else "too_little_evidence"
    policy.details["selection"] = selection.details
    policy.details["gave_way"] = {"share": share, "reason": reason, "check": finding and finding._asdict()}
    if selection.pull is None:
        policy.warnings.append(Notice(reason, f"{_DRAWS} {_why(finding)}"))
    elif selection.pull >= _STRONG_PULL and share:
        follows = f"In {share:.0%} of states the policy follows the logged care, though the fit prefers another action."
        policy.warnings.append(Notice(reason, f"{follows} {_why(finding)}"))


def note_copying(policy: Policy, treatment: Treatment) -> None:
    """For a log in which a known effect seems reversed."""
    reason = "confounding" if "confounding" in dict(policy.warnings) else "not_markov"
    policy.details["gave_way"] = {"share": 1.0, "reason": reason, "check": None}
    said = [each.message for each in policy.warnings if each.kind == reason]
    if reason == "not_markov":
        said += [_UNSEEN, treatment.cure]
    others = [each for each in policy.warnings if each.kind != reason]
    policy.warnings = [Notice(reason, " ".join([*said, _COPIES])), *others]


def reason_for_giving_way(policy: Policy) -> str:
    return policy.details.get("gave_way", {}).get("reason", "too_little_evidence")


def _why(finding: Finding | None) -> str:
    if finding and finding.did_worse:
        return (
            f"The log happened to make {finding.matches:,} of the fit's departures, and they did worse than the usual "
            f"action, by {-finding.z:.1f} standard errors."
        )
    return "The log does not show that the fit's departures help. More data, or more varied care, could."
