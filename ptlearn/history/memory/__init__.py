"""What a policy keeps of a subject's past: its parts, the search for those that matter, and the columns they add."""
