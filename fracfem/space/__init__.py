"""The discretisation in space: meshes, matrices, projections and probes."""
