"""Convergence studies and sweeps."""
