"""From a problem to a certified outcome: its template, its programs, and the margin."""
