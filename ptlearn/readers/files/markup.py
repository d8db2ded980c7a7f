"""Naming a file of XML or HTML, which would otherwise be split at its spaces as if it were a table."""

import re

_OPENING = 2**15  # characters; Apple Health's root element follows a long definition of its format
_MARKUP = re.compile(r"<\?xml\b|<!doctype\b|<html\b|<([\w:]+)[\s>].*</\1>\Z", re.IGNORECASE | re.DOTALL)
_KINDS = {
    r"<(!DOCTYPE )?HealthData\b": "Apple Health's export in XML, which is not read. Convert its records to a CSV with "
    "the columns type, startDate, value and HKInsulinDeliveryReason, and give that to read_cgm, or env=cgm",
    r"<patient\b[^>]*>\s*<glucose_level": "an OhioT1DM file in XML, which is read by read_ohio, or env=ohio",
    r"(?i)<(!doctype )?html\b": "a web page in HTML, which is not read. A table can be saved as CSV, xlsx or parquet",
}
_OTHER = "XML, which is not read. A table can be saved as CSV, xlsx or parquet"


def markup_kind(text: str) -> str:
    """What the file is and what to do with it, to follow "... is". Empty for any other text."""
    opening = text[:_OPENING].lstrip()
    if not _MARKUP.match(opening + text[-_OPENING:].rstrip()):
        return ""
    return next((kind for pattern, kind in _KINDS.items() if re.search(pattern, opening)), _OTHER)
