"""The check on the model as the user wrote it. docs/solvers.md has its three tests.

It evaluates the user's own tree in NumPy, and imports nothing that expands, lowers or solves. So a
slip in the translation to a conic program cannot hide from it. It can refute an answer, and it
never grants one.
"""
