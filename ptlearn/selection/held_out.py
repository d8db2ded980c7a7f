"""The check of departures, for the policies of a verdict's folds."""

import numpy as np
import torch

from ptlearn.errors import Notice
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.ope.estimator import HeldOutRows
from ptlearn.selection.departures import Decisions, among_offered, has_a_rule, judge_departures

# Few rows match a policy's departures. So where it often leaves a clearly skilled care, slighter evidence is enough.
_OFTEN = 0.25  # of the states
_SKILLED = 3.0  # standard errors
_SLIGHT = 0.5


@torch.no_grad()
def departure_warnings(held_out: HeldOutRows) -> list[Notice]:
    """Whether the policies did worse where they left the usual action and the log happened to do the same.

    That takes no model of where a policy leads, so it can show harm while the value is still unsure.
    """
    decisions = Decisions.among(held_out.subjects, held_out.states, held_out.actions, held_out.offered)
    if decisions is None:
        return []
    outcomes, rows = decisions.assigned.means(held_out.surprises[decisions.visits]), decisions.rows
    states, actions, shares = held_out.states[rows], held_out.actions[rows], held_out.probabilities[rows]
    with torch.device("cpu"):
        model = BlendedBehaviour(states.shape[1], shares.shape[1]).fit(torch.tensor(states), torch.tensor(actions))
        mu = among_offered(model(torch.tensor(states)).exp().numpy(), held_out.offered[rows])
    if not has_a_rule(mu, actions):
        return []
    promises = shares.max(1) - shares[np.arange(len(rows)), mu.argmax(1)]
    finding = judge_departures(outcomes, actions, shares.argmax(1), promises, mu)
    share, skilled = float(np.mean(promises > 0)), finding.skill > _SKILLED
    if not (finding.did_worse or (share > _OFTEN and skilled and finding.z < -_SLIGHT)):
        return []
    others = f" The care's rarer actions as a whole did worse by {finding.skill:.1f}." if skilled else ""
    message = (
        f"The policy leaves the usual action in {share:.0%} of states. On held-out subjects the log "
        f"happened to make {finding.matches:,} of those departures, and they did worse than the usual action, by "
        f"{-finding.z:.1f} standard errors.{others} The policy may be harmful."
    )
    return [Notice("departures_did_worse", message)]
