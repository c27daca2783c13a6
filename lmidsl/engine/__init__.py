"""From a problem to a certified design: its template, its programs, and the way back."""
