"""The map from the reference cell to the cells of a mesh, laid out for assembly."""

from typing import Any

import numpy as np
from skfem.quadrature import get_quadrature

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.geometry import cell_nodes
from fracfem.space.shapes import shape_of


def reference_rule(refdom: Any, order: int) -> tuple[Array, Array]:
    """Interior points and positive weights, exact to the even `order` or, on tetrahedra, to 6."""
    if refdom.__name__ == "RefPoint":
        return np.zeros((0, 1)), np.ones(1)
    if refdom.__name__ == "RefTet" and order > 2:
        order = 7  # the rules between have negative weights, or points on the faces
    return get_quadrature(refdom, order)


class CellMap:
    """Positions and Jacobians at reference points X (dim, q), for any selection of cells."""

    def __init__(self, mesh: Any) -> None:
        self.shape, self._order = shape_of(mesh)
        self._points, self._nodes = np.asarray(mesh.doflocs, dtype=float), cell_nodes(mesh)
        self.affine = self.shape.simplex and self._order == 1
        if self.shape.dim == 1:
            left, right = np.sort(np.sort(self._points[0, self._nodes], axis=0), axis=1)
            if (left[1:] < right[:-1]).any():
                raise InputError("The cells of this 1D mesh overlap. Sort its points first.")

    def functions(self, degree: int, X: Array) -> tuple[Array, Array]:
        """Values (b, q) and reference gradients (dim, b, q) of the Lagrange basis."""
        values, gradients = self.shape.tabulate(degree, X.T)
        return np.ascontiguousarray(values.T), np.ascontiguousarray(gradients.T)

    def nodes(self, cells: Any) -> Array:
        """The coordinates (dim, m, nodes) of the cells' nodes."""
        return self._points.take(self._nodes[:, cells].T, axis=1)

    def positions(self, X: Array, cells: Any) -> Array:
        return self.nodes(cells) @ self.functions(self._order, X)[0]

    def jacobians(self, X: Array, cells: Any) -> tuple[Array, Array]:
        """|det J| as (m, q), and dX_k/dx_i as (k, i, m, q). On affine cells q is 1."""
        nodes = self.nodes(cells)
        nodes = nodes - nodes[:, :, :1]  # map coordinates of 1e6 would cost six digits
        gradients = self.functions(self._order, X[:, :1] if self.affine else X)[1]
        J = np.array([nodes @ gradient for gradient in gradients])  # [k, i] is dx_i/dX_k
        if len(J) == 1:
            cofactors = np.ones_like(J)
        elif len(J) == 2:
            cofactors = np.array([[J[1, 1], -J[1, 0]], [-J[0, 1], J[0, 0]]])
        else:
            cofactors = np.array([np.cross(J[k - 2], J[k - 1], axis=0) for k in range(3)])
        det = (J[0] * cofactors[0]).sum(axis=0)
        flat = ~(det * np.sign(det[:, :1]) > 0).all(axis=1)
        if flat.any():
            place = self.nodes(cells)[:, np.argmax(flat)].mean(axis=1)
            raise InputError(
                f"The cell near {tuple(place.tolist())} has no volume or is folded over. "
                "Mend the mesh there."
            )
        return np.abs(det), cofactors / det
