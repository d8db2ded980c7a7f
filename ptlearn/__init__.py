"""Learn sparse treatment policies from logged decisions. Research software, not a dosing device."""

import sys
from importlib import import_module

import lazy_loader

from ptlearn import moved

__version__ = "0.2.0"

# `__init__.pyi` lists the public names. Each loads on first use, so that `ptlearn --help` does not wait for torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.meta_path.append(moved.Finder())

if "gymnasium" in sys.modules:
    import_module("ptlearn.envs")  # registers our simulators with it
