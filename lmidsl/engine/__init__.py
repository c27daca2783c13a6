"""From a problem to a certified design: its template, its programs, and their reading."""
