"""What the words of a header, or of a row's type, say that a number is."""

import re

from ptlearn.frames.table import fold

LONG_ACTING, BASAL, METER, OTHER = "long-acting", "basal", "meter", "other"
SIGNALS = ("glucose", "bolus", "meals", "heart_rate")

LONG_INSULINS = (
    r"(long|slow|intermediate)[ -]?acting|glargin|detemir|degludec|icodec|isophan|\bnph\b|lantus|levemir|tresiba"
    r"|toujeo|basaglar|abasaglar|semglee|rezvoglar|optisulin|awiqli|insulatard|protaphan|(humulin|novolin)( ge)? [ni]\b"
)
RAPID_INSULINS = (
    r"(rapid|fast|short|quick)[ -]?acting|aspart\b|lispro|glulisin|novo ?(rapid|log)|humalog|apidra|fiasp|lyumjev"
    r"|admelog|actrapid|afrezza"
)
# The first that fits decides: "Long-acting insulin" is no bolus, "Meal bolus" no meal, "Insulin change" no dose.
_KINDS = {
    LONG_ACTING: LONG_INSULINS + r"|^(long|slow|intermediate)$|(long|slow).*insulin|insulin.*(long|slow)|background"
    r"|depot|langwirk",
    BASAL: r"basal(?! ?energy| ?body)|\bprim(e|ed|ing)\b|\b(re)?fill\b|cannula|tubing|rewind|air ?shot",
    METER: r"calibrat|\b(gluco)?meter\b|finger|\bstrip\b|capillary|\b(smbg|mbg|cal|bgm)\b"
    r"|bg check|manual (bg|glucose)|(bg|glucose) input",
    OTHER: r"alarm|alert|\b(change|start|stop|note|iob|cob|steps?)\b|on board|suspend|resume|target|ratio\b|exercise"
    r"|activity|weight|keton|pressure|sleep|temperature|a1c|protein|\bfat\b|calorie|energy"
    r"|dietary(?! ?carb)|(resting|walking) ?heart|heart ?rate ?(variability|recovery)",
    "bolus": RAPID_INSULINS + r"|bolus|insulin|\bsmb\b|^(dose|i?u|units?)$",
    "glucose": r"glu[ck]os|sugar|zucker|\b(bgl?|sg|sgv|egv|cgms?|cbg|sensor)\b|mg/dl|mmol",
    "": r"\b(before|after|pre|post)\b",  # "Before meal" is a time of day
    "meals": r"carb|\bcho\b|meal|food|breakfast|lunch|dinner|supper|snack|kohlenhydrat|^(g|grams?)$",
    "heart_rate": r"heart ?rate|\b(hr|bpm|pulse)\b",
}
# Too vague to show what a column is about, but enough among rows that are told apart.
_HINTS = {
    "bolus": r"correction|normal|extended|square|dual|combo|inject|\b(rapid|fast|short|pen)\b",
    "glucose": r"scan|historic|reading|fasting|\b(before|after|pre|post)\b",
    "meals": r"brunch|dessert|drink|hypo treatment",
    "heart_rate": r"heart",
}


def words(name: object) -> str:
    """Folded, and with "eventType" as two words."""
    return fold(re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z][a-z])", " ", str(name)))


def kind_of(label: object) -> str:
    """One of `SIGNALS`, one of the four kinds that are none, or "" where the words do not say."""
    text = re.sub(r"cgm ?/ ?bgm", "cgm", words(label))
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text)), "")


def hints_at(signal: str, label: object) -> bool:
    return bool(re.search(_HINTS[signal], words(label)))
