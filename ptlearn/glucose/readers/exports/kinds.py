"""What a cell of a download can be."""

# These are learned from; any other kind is set aside, and counted under its name.
READING = "sensor readings"
SCAN = "scans"  # asked for by the wearer, so used only where the sensor stored nothing by itself
BOLUS = "boluses"
AUTOMATIC = "automatic boluses"
MEAL = "meals"
SIGNALS = {READING: "glucose", SCAN: "glucose", BOLUS: "bolus", AUTOMATIC: "bolus", MEAL: "meals"}

METER = "meter readings and calibrations"
LONG_ACTING = "doses of long-acting insulin"
OTHER_INSULIN = "doses of insulin that is mixed or of unknown kind"
BASAL = "basal records"
PRIMING = "priming records"

# How vendors and their users name kinds of insulin.
SLOW_INSULIN = (
    ".*(long|lang|lent[ae]|prolong|larga|depot|basal|intermediate|nph|glargine|detemir|degludec"
    "|lantus|levemir|tresiba|toujeo|basaglar|semglee|insulatard|protaphane).*"
)
FAST_INSULIN = (
    "(?!.*mix).*(fast|r[aá]pid|short|schnell|kurz|snel|snabb|bolus|aspart|lispro|glulisine"
    "|novolog|humalog|admelog|apidra|fiasp|lyumjev).*"
)
