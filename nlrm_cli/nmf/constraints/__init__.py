"""The sets that a factor has to stay in, a file each."""
