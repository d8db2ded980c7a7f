"""Columns that are added to the user's state: a memory of the past, and what was on offer."""
