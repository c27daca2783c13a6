"""From a problem to a certified design: its template, its programs, and the margin."""
