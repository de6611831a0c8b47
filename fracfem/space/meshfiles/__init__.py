"""Reading mesh files.

Each format has a reader that gives a `Contents`: the points, cells and groups as the file has
them. `build` then makes the one kind of mesh that the solver uses, whatever the format.
"""

from fracfem.space.meshfiles.read import read_mesh

__all__ = ["read_mesh"]
