"""Each command's steps, to be read from top to bottom."""
