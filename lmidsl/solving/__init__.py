"""From a form to a verdict: the choice of solver, running it, and the repairs."""
