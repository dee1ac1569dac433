"""Measure, model and command relay-switched RF networks.

`__init__.pyi` lists the public names, and docs/reference/commands.md describes them. Each is imported on first use,
so that the command line starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
