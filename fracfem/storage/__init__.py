"""Stored files: solutions and checkpoints."""
