"""What the chance methods share: their interface, batches, searches, and common cones."""
