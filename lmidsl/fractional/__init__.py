"""Linear fractional models: matrices that are rational in bounded parameters and blocks."""
