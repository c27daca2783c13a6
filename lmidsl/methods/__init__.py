"""The chance methods that have options. The others are named by a string."""

from .calibrated import Calibrated
from .iterative import Iterative
from .scenario import Scenario
from .tight import Tight
from .weighted import Weighted

__all__ = ["Calibrated", "Iterative", "Scenario", "Tight", "Weighted"]
