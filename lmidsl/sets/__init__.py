"""The sets that noise ranges over, one a file, and what it takes to hold on all of one."""
