"""Functions that turn a random expression into a certain one, such as its mean."""
