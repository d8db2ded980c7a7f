"""What a value is called, in the study's own terms."""

from ptlearn.data.conventions import Conventions
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.survival import COMPETING, EVENT


def measure_of(conventions: Conventions, gamma: Gamma, minimise: bool) -> str:
    survival = conventions.survival
    if survival is None:
        return horizon_of(gamma).heading(minimise)
    if survival.goal == "risk":
        return _risk(survival.event, survival.until, gamma)
    events = " and ".join(filter(None, [survival.event, survival.competing]))
    return f"{'Mean' if gamma == 1 else 'Discounted'} time free of {events}, up to {survival.until:g}"


def outcome_name(name: str, conventions: Conventions, gamma: Gamma) -> str:
    """Of a further outcome."""
    survival = conventions.survival
    column = survival and {EVENT: survival.event, COMPETING: survival.competing}.get(name)
    return _risk(column, survival.until, gamma) if survival and column else name


def _risk(event: str, until: float, gamma: Gamma) -> str:
    return f"{'Risk' if gamma == 1 else 'Discounted risk'} of {event} by {until:g}"
