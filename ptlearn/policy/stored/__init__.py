"""The stored form of a policy: writing it, and checking it when it is opened."""
