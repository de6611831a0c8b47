"""Salome's MED. Each cell and node has a family, and a family is in any number of groups."""

from pathlib import Path
from typing import Any

import numpy as np

from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import Block, Contents, rows_by_tag, unsupported
from fracfem.space.meshfiles.scan import decode, hdf5_array, open_hdf5, whole

# MED's cells are mirror images of VTK's, which does no harm; only the faces of H27 differ.
_TYPES = {
    "PO1": ("point", [0]),
    "SE2": ("line", [0, 1]),
    "SE3": ("line", [0, 1, 2]),
    "TR3": ("triangle", [0, 1, 2]),
    "TR6": ("triangle", [*range(6)]),
    "QU4": ("quadrilateral", [*range(4)]),
    "QU8": ("quadrilateral", [*range(8)]),
    "QU9": ("quadrilateral", [*range(9)]),
    "TE4": ("tetrahedron", [*range(4)]),
    "T10": ("tetrahedron", [*range(10)]),
    "HE8": ("hexahedron", [*range(8)]),
    "H20": ("hexahedron", [*range(20)]),
    "H27": ("hexahedron", [*range(20), 24, 22, 21, 23, 20, 25, 26]),
}
_REFUSED = {"PY5": "pyramids", "P13": "pyramids", "PE6": "prisms", "P15": "prisms", "P18": "prisms"}


def read(path: Path) -> Contents:
    with open_hdf5(path) as file:
        names = list(file["ENS_MAA"])
        if len(names) != 1:
            raise InputError(f"The file holds {len(names)} meshes, {names}. Export one alone.")
        mesh = file["ENS_MAA"][names[0]]
        dim = int(mesh.attrs["ESP"])
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        home = file["FAS"][names[0]] if "FAS" in file else mesh.get("FAS", {})
        contents = Contents(hdf5_array(step["NOE/COO"]).reshape(dim, -1).T, [])
        families = _families(home, "ELEME")
        for name in step["MAI"]:
            if name not in _TYPES:
                raise unsupported(_REFUSED.get(name, f"cells of MED's type {name}"))
            (kind, local), cells = _TYPES[name], step["MAI"][name]
            nodes = whole(hdf5_array(cells["NOD"])).reshape(len(local), -1).T[:, local] - 1
            contents.blocks.append(Block(kind, nodes, _groups(cells, families)))
        contents.node_sets = _groups(step["NOE"], _families(home, "NOEUD"))
    return contents


def _families(home: Any, kind: str) -> dict[int, list[str]]:
    families = {}
    for key in home.get(kind, {}):
        family = home[kind][key]
        if "GRO" in family:
            text = hdf5_array(family["GRO/NOM"]).tobytes()
            names = [text[i : i + 80].partition(b"\0")[0] for i in range(0, len(text), 80)]
            families[int(family.attrs["NUM"])] = [decode(name).strip() for name in names]
    return families


def _groups(entities: Any, families: dict[int, list[str]]) -> dict[str, Any]:
    members: dict[str, list] = {}
    if "FAM" in entities:
        for family, rows in rows_by_tag(whole(hdf5_array(entities["FAM"]))).items():
            for name in families.get(family, []):
                members.setdefault(name, []).append(rows)
    return {name: np.concatenate(rows) for name, rows in members.items()}
