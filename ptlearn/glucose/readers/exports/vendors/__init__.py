"""Each vendor's tables. Where a header fits two vendors, the earlier one has it."""

from ptlearn.glucose.readers.exports.vendors import (
    azt1d,
    carelink,
    clarity,
    diasend,
    glooko,
    libreview,
    nightscout,
    tandem,
    tidepool,
)

LAYOUTS = [
    layout
    for vendor in (clarity, libreview, carelink, azt1d, tandem, glooko, nightscout, tidepool, diasend)
    for layout in vendor.LAYOUTS
]
