"""From a form to a checked answer: the choice of solver, running it, and the check."""
