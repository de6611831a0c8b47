"""From a path to a mesh: the choice of reader, and the one place where failures are worded."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fracfem.errors import InputError, warn
from fracfem.space.meshfiles import abaqus, gmsh, med, medit, nastran, netgen, vtk, vtu, xdmf
from fracfem.space.meshfiles.build import build
from fracfem.space.meshfiles.scan import DAMAGE

_FORMATS = {
    "Gmsh": (gmsh.read, (".msh", ".msh2", ".msh22", ".msh4", ".msh41")),
    "VTK": (vtk.read, (".vtk",)),
    "VTU": (vtu.read, (".vtu",)),
    "XDMF": (xdmf.read, (".xdmf", ".xmf")),
    "Abaqus": (abaqus.read, (".inp",)),
    "Medit": (medit.read, (".mesh", ".meshb")),
    "Netgen": (netgen.read, (".vol", ".vol.gz")),
    "MED": (med.read, (".med", ".rmed")),
    "Nastran": (nastran.read, (".bdf", ".nas", ".fem")),
}


def read_mesh(path: str | os.PathLike, *, merge: bool = True) -> Any:
    """The file's groups become the `boundaries` and `subdomains` of a scikit-fem mesh.

    The extension tells the format: Gmsh, VTK, VTU, XDMF, Abaqus, Medit, Netgen, MED or Nastran.
    An unnamed group 11 is called "11". `node_sets` has the outer facets that each group of nodes
    covers. Nodes that coincide are joined, with a warning; `merge=False` keeps them apart, for a
    crack.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh takes the path of a mesh file, not {path!r}.")
    path = Path(path)
    name = _format(path)
    try:
        with np.errstate(all="ignore"):
            contents = _FORMATS[name][0](path)
            mesh = build(contents, merge=merge)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: The mesh does not fit in memory. Use a coarser one.") from None
    except DAMAGE as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{path}: The file is cut short, damaged, or not in the {name} format "
            f"({cause[:200]}). Export or copy it again."
        ) from error
    for note in dict.fromkeys(contents.notes):
        warn(f"{path}: {note}")
    return mesh


def _format(path: Path) -> str:
    if not os.path.isfile(path):
        problem = "is a folder" if os.path.isdir(path) else "does not exist"
        raise InputError(f"The mesh file {path} {problem}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"The mesh file {path} may not be read. Check its permissions.")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: The file is empty. Export or copy it again.")
    for name, (_, extensions) in _FORMATS.items():
        if path.name.lower().endswith(extensions):
            return name
    known = ", ".join(f"{name} ({extensions[0]})" for name, (_, extensions) in _FORMATS.items())
    geometry = path.suffix.lower() in (".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".stl")
    remedy = "It holds a geometry: mesh it first, and save" if geometry else "Save the mesh"
    raise InputError(
        f"{path}: {path.suffix!r} is not the extension of a mesh format that fracfem reads. "
        f"{remedy} as one of: {known}."
    )
