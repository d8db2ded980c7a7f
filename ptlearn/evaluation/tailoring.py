"""Whether tailoring helps: the learned policy beside the best fixed treatment and its own simple rule."""

from collections.abc import Collection, Sequence
from typing import Any

from ptlearn.ope.estimator import Comparison, Standing
from ptlearn.ope.interval import Estimate, users_way_up

LEARNED, LOGGED_CARE, RULE = "learned policy", "logged care", "its simple rule"
_SAME = 0.01  # of the width of the gain's interval


def best_fixed(found: Comparison, names: Collection[str]) -> str | None:
    return max(names, key=lambda name: found.others[name].value.value, default=None)


def comparison_rows(
    found: Comparison, others: Sequence[tuple[str, str, Standing]], subjects: int, minimise: bool
) -> list[dict[str, Any]]:
    """As plain values. `others` gives each further row's name and kind."""
    overlap = found.details.get("overlap", {})
    rows: list[tuple[str, str, Estimate, Estimate | None, Estimate | None, float | None]] = [
        (LEARNED, "learned", found.value, found.gain, None, overlap.get("effective_subjects")),
        (LOGGED_CARE, "logged", found.baseline, None, found.gain, overlap.get("effective_under_care", subjects)),
        *((name, kind, *standing[:4]) for name, kind, standing in others),
    ]
    return [
        {
            "name": name,
            "kind": kind,
            "value": users_way_up(value, minimise)._asdict(),
            "gain": gain and gain._asdict(),
            "learned_gain": lead and lead._asdict(),
            "effective_subjects": size,
        }
        for name, kind, value, gain, lead, size in rows
    ]


def on_tailoring(found: Comparison, fixed: str | None) -> list[str]:
    """Sentences for the verdict. The rule only matters where the policy has a gain for it to keep."""
    sentences = []
    if fixed is not None:
        sentences.append(_on_fixed(found, fixed))
    if RULE in found.others and found.gain.lower > 0 and not (fixed and _is_same(found, found.others[fixed])):
        rule = found.others[RULE]
        if rule.lead.lower > 0:
            sentences.append(f"It beats its own simple rule, by {rule.lead}.")
        elif rule.gain.lower > 0:
            sentences.append("Its simple rule does as well, as far as these data can tell.")
        else:
            sentences.append("The data cannot tell whether its simple rule keeps the gain.")
    return sentences


def _is_same(found: Comparison, other: Standing) -> bool:
    return max(-other.lead.lower, other.lead.upper) < _SAME * (found.gain.upper - found.gain.lower)


def _on_fixed(found: Comparison, name: str) -> str:
    fixed, best = found.others[name], f'the best fixed treatment, "{name}"'
    if _is_same(found, fixed):
        return f"Tailoring does not help: {best}, does as well, and is what the policy advises."
    if fixed.lead.lower > 0:
        return f"Tailoring helps: it beats {best}, by {fixed.lead}."
    if fixed.lead.upper < 0:
        return f"Tailoring does not help: {best}, does better, and the policy's gain over it is {fixed.lead}."
    if fixed.gain.lower > 0:
        how = "does as well" if found.gain.lower > 0 else f"has a gain of {fixed.gain} by itself"
        return f"Tailoring is not shown to help: {best}, {how}, and the policy's gain over it is {fixed.lead}."
    return f"The data cannot tell whether tailoring helps: the policy's gain over {best}, is {fixed.lead}."
