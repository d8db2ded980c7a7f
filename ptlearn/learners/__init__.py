"""Learners: data in, a policy out. They report to callbacks and write no files."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["solvers"])
