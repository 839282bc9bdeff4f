"""Hopping sequences and a network simulator for LR-FHSS.

The public names are listed in `__init__.pyi`. Each is loaded when it is first used. The modules are not public.
"""

import lazy_loader

from .sweep import sweep  # noqa: F401  # not lazily, or its module would take the name whenever that is imported

__version__ = "3.0.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
