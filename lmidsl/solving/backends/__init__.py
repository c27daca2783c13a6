"""Finding the backends, choosing among them, and calling one."""
