"""Reading visits at any times, with the time to an event as their outcome."""
