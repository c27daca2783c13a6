"""calibrated: one set of draws shapes the design, and another gives the promise.

The shape comes from Newton steps on draws, or from a proof where that is cheaper. The search of
tight then scales it to its level, by an estimate from draws. A design is accepted only on draws
that it never saw, on the model as written, by a one-sided Clopper-Pearson bound.
"""

from .method import Calibrated

__all__ = ["Calibrated"]
