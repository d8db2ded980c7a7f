"""The regression that the other models share: ridge solves, relevance determination, bumps and oblivious trees."""
