"""From an expression tree to its coefficients in the decisions and the noise."""
