"""What solves a problem many times: sweeps, bisection and the maximum probability."""
