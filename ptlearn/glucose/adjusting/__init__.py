"""Changing the doses that a person plans, and not replacing them."""
