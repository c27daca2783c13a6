"""From a conic program to a verdict: backends propose, repairs mend, the verifier decides."""
