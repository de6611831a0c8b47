import numpy as np
import pytest
import skfem

from fracfem import InputError
from fracfem.space.box import SIDES, box

KINDS = [
    (1, "simplex", skfem.MeshLine1),
    (1, "tensor", skfem.MeshLine1),
    (2, "simplex", skfem.MeshTri1),
    (2, "tensor", skfem.MeshQuad1),
    (3, "simplex", skfem.MeshTet1),
    (3, "tensor", skfem.MeshHex1),
]


@pytest.mark.parametrize(("dim", "shape", "kind"), KINDS)
def test_a_box_is_scikit_fems_tensor_mesh(dim, shape, kind):
    intervals, cells = [(0, 1), (-1, 2), (3, 5)][:dim], [3, 4, 2][:dim]
    mesh = box(*intervals, cells=cells, shape=shape)
    theirs = kind.init_tensor(
        *(np.linspace(*ends, n + 1) for ends, n in zip(intervals, cells, strict=True))
    )
    assert type(mesh) is kind
    for table in ["p", "t", "facets", "t2f", "f2t"] + ["edges", "t2e", "f2e"] * (dim == 3):
        np.testing.assert_array_equal(getattr(mesh, table), getattr(theirs, table))


@pytest.mark.parametrize(("dim", "shape", "kind"), KINDS)
@pytest.mark.parametrize("ends", [(0, 1e-12), (-1e15, 1e15), (1e9, 1e9 + 1)])
@pytest.mark.parametrize("cells", [1, 3])
def test_the_sides_share_out_the_boundary(dim, shape, kind, ends, cells):
    mesh = box(*[ends] * dim, cells=cells, shape=shape)
    for axis in range(dim):
        for name, end in zip(SIDES[axis], ends, strict=True):
            assert (mesh.p[axis, mesh.facets[:, mesh.boundaries[name]]] == end).all()
    together = np.sort(np.concatenate(list(mesh.boundaries.values())))
    np.testing.assert_array_equal(together, mesh.boundary_facets())


@pytest.mark.parametrize(
    ("intervals", "options", "cause"),
    [
        ([], {}, "one to three"),
        ([(0, 1)] * 4, {}, "one to three"),
        ([0, 1], {}, "two numbers"),
        (["01"], {}, "two numbers"),
        ([[(0, 1), (0, 1)]], {}, "two numbers"),
        ([(1, 0)], {}, "lower end first"),
        ([(0, np.nan)], {}, "finite"),
        ([(0, np.inf)], {}, "finite"),
        ([(1e16, 1e16 + 4)], {}, "cannot resolve"),
        *[([(0, 1)], {"cells": n}, "whole") for n in (0, 2.5, True, "4", None, np.inf, (2, 2))],
        ([(0, 1)], {"shape": "simplices"}, "simplex"),
        ([(0, 1)] * 3, {"cells": 10**30}, "limit"),
    ],
)
def test_bad_arguments_are_named(intervals, options, cause):
    with pytest.raises(InputError, match=cause):
        box(*intervals, **{"cells": 4, **options})
