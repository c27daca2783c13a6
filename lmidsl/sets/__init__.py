"""The sets that noise ranges over, one a file, and the robust counterpart of a
constraint on each.
"""
