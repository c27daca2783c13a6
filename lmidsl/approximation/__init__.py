"""What the chance methods share: their interface, batches, the search, and two programs."""
