"""From a conic program to a verdict: the backends propose, the repairs mend, the
verifier decides.
"""
