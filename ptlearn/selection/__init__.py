"""Safe policy improvement: candidates from the behaviour policy to the fit, and the choice among them."""
