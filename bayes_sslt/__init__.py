"""Step-stress life tests with competing risks.

Names load on first use, so that a maximum-likelihood analysis never waits for PyMC or Matplotlib.
They are listed in ``__init__.pyi``.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
