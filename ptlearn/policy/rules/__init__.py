"""A shallow tree that stands in for a policy: its Q, the search for it, and the states that it would meet."""
