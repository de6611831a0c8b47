"""The mesh that a problem file asks for, refused before it is built if it cannot fit."""

import math
import os
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fracfem import checks, limits
from fracfem.cli import values
from fracfem.cli.blame import blaming
from fracfem.errors import InputError
from fracfem.space.box import box
from fracfem.space.refine import refine
from fracfem.stepping.memory import check_memory


def build_mesh(
    path: Path, given: Mapping[str, Any], degree: int
) -> tuple[Any, dict[str, Any] | None]:
    """The mesh and, for a box, its intervals, its cells after refinement, and its shape."""
    with blaming(path, "refine"):
        halvings = values.count(given.get("refine", 0), "refine", 0)
    factor = 2 ** min(halvings, 64)
    with blaming(path, "mesh"):
        if ("box" in given) == ("file" in given):
            raise InputError(
                'Under [mesh], give either box = [[0, 1], [0, 1]] and cells, or file = "part.msh".'
            )
    if "box" in given:
        plan = _plan_box(path, given, factor, degree)
        with blaming(path, "box"):
            return box(*plan["intervals"], cells=plan["cells"], shape=plan["shape"]), plan
    with blaming(path, "file"):
        for key in ("cells", "shape"):
            if key in given:
                raise InputError(f"{key}: it is for a box. Leave it out; refine divides any mesh.")
        from fracfem.space.meshfiles import read_mesh

        mesh = read_mesh(_locate(path.parent, given["file"]))
    with blaming(path, "refine" if halvings else "file"):
        dim = mesh.dim()
        _check_size(
            dim,
            len(mesh.t),
            int(mesh.nvertices) * factor**dim,
            mesh.nelements * factor**dim,
            degree,
        )
        return refine(mesh, halvings), None


def _plan_box(path: Path, given: Mapping[str, Any], factor: int, degree: int) -> dict[str, Any]:
    with blaming(path, "box"):
        form = "[low, high] for each of one to three axes, such as [[0, 1], [0, 1]]"
        intervals = [tuple(row) for row in values.rows(given["box"], "box", 2, form)]
        dim = len(intervals)
        if not 1 <= dim <= 3:
            raise InputError(f"box: give {form}.")
    with blaming(path, "shape"):
        shape = checks.choice(given.get("shape", "simplex"), "shape", ("simplex", "tensor"))
    with blaming(path, "cells"):
        if "cells" not in given:
            raise InputError("cells: it is missing. Give the divisions of a side: cells = 64.")
        listed = isinstance(given["cells"], list)
        asked = given["cells"] if listed else [given["cells"]] * dim
        if len(asked) != dim:
            raise InputError(f"cells: give one number, or one for each of the {dim} axes.")
        counts = [values.count(n, "cells") * factor for n in asked]
    with blaming(path, "cells" if factor == 1 else "refine"):
        corners, split = (dim + 1, math.factorial(dim)) if shape == "simplex" else (2**dim, 1)
        vertices = math.prod(n + 1 for n in counts)
        _check_size(dim, corners, vertices, math.prod(counts) * split, degree)
    return {"intervals": intervals, "cells": counts if listed else counts[0], "shape": shape}


def _check_size(dim: int, corners: int, vertices: int, cells: int, degree: int) -> None:
    if cells > limits.CELLS:
        raise InputError(
            f"The mesh would have more than the limit of {limits.CELLS:,} cells. Lower cells, "
            "which counts the divisions of each side, or refine."
        )
    check_memory(vertices * degree**dim, cells, corners, degree)


def _locate(folder: Path, name: Any) -> Path:
    """Either slash divides folders, and an accent may be stored as one character or as two."""
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise InputError('file: give the path of a mesh file in quotes: file = "part.msh".')
    forward = os.path.expanduser(name.strip().replace("\\", "/"))
    spellings = [forward, name, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD"))]
    for spelling in spellings:
        if os.path.exists(folder / spelling):
            return folder / spelling
    raise InputError(
        f"file: there is no {folder / forward}. Check the path, which starts from the folder of "
        "the problem file."
    )
