"""Models of the log that no policy changes: the behaviour policy, the next state and the density of states."""
