"""The random objects that users write: named laws, families of laws, and observations."""
