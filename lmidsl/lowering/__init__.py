"""From coefficients to the cones of a `StandardForm`, for all but the chance methods' own part."""
