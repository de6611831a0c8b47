"""The pictures of a run and of the kernels."""
