"""Monte Carlo curves. The name in `__init__.pyi` is public, and docs/sweeps.md shows its use."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
