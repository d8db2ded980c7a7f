"""Safe policy improvement: how far a policy may depart from the behaviour policy."""
