"""Models with known answers, disguised as people write them. `python -m audit` runs them."""
