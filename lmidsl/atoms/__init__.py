"""The convex and concave functions: the shape, curvature and value of each."""
