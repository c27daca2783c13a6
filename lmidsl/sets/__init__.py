"""The sets that noise ranges over, one a file, and the robust counterparts on them."""
