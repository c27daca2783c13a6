"""Other libraries: NumPy, pandas, SymPy, python-control and CVXPY."""
