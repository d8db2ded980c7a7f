"""Each warning, as a function of data or of a fit. `registry` lists them."""
