"""What the chance methods share: their interface, batches, searches, and parts of their
programs.
"""
