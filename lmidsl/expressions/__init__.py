"""The immutable expression tree: leaves, nodes, constraints, printing, and its value in NumPy."""

from .expression import Expression

__all__ = ["Expression"]
