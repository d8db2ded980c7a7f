"""One person's glucose, insulin and meals."""
