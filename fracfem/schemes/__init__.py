"""The discrete Caputo derivative: time grids, kernels, histories and the registry."""
