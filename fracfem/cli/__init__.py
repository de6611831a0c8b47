"""The problem file and the commands."""
