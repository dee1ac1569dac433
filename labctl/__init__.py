"""Measure, model and command relay-switched RF networks.

`__init__.pyi` lists the public names, and docs/reference/commands.md describes them. Each is imported on first use,
so that the command line starts quickly.
"""

import logging

import lazy_loader

# Without a handler, Python prints logged warnings on the terminal.
for _name in ("labctl", "labctl_drivers"):
    logging.getLogger(_name).addHandler(logging.NullHandler())

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
