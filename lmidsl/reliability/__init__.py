"""How a finished design fails: its most likely failure, and estimates of rare risks."""
