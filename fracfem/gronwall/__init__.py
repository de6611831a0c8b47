"""The discrete Grönwall theory, and the bounds that it gives on a solution."""
