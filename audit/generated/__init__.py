"""An audit that writes its own models: `python -m audit.generated`.

A recipe is text. lmidsl reads it as a model, and `oracle.py` reads it with NumPy alone.
"""
