"""Simulate and plan electric ride-hailing fleets on real streets."""

import lazy_loader

from voltcab import _compat

__version__ = "0.2.0"

_exported, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # the names of __init__.pyi
__getattr__ = _compat.with_released_modules(_exported)
