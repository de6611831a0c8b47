import pickle
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import vtk
from vtk.util.numpy_support import vtk_to_numpy

import fracfem as ff

EXACT = "mittag_leffler(alpha, -pi^2*t^alpha) * sin(pi*x)"
PROBLEM = ff.Problem(ff.box((0, 1), cells=16), 0.5, initial="sin(pi*x)", exact=EXACT)
TIME = ff.graded(1, 200)


@pytest.mark.parametrize(
    ("save", "count"), [(None, 51), ("all", 201), (7, 7), (1, 2), (999, 201), ([0.3], 3)]
)
def test_frames(save, count):
    solution = ff.solve(PROBLEM, TIME, save=save)
    assert len(solution.frames) == len(solution.saved_times) == count
    assert (solution.saved_times[0], solution.saved_times[-1]) == (0, 1)
    assert len(solution.norms) == len(solution.errors) == 201


@pytest.mark.parametrize(
    "options", [{"save": 2}, {"save": [0.3]}, {"save": "all"}, {"probes": [[0.5]]}]
)
def test_probe_at_any_time(options):
    solution = ff.solve(PROBLEM, TIME, degree=2, **options)
    for t in (0, 1e-7, 0.3, 1):
        exact = ff.mittag_leffler(0.5, -(np.pi**2) * t**0.5)
        assert solution.probe([[0.5]], t)[0] == pytest.approx(
            exact, abs=3e-4
        )  # with the chord's error
    with pytest.raises(ff.InputError, match="outside the run"):
        solution.probe([[0.5]], 1.1)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_moved_series_opens_in_vtk_with_its_midside_values(tmp_path, dim):
    problem = ff.Problem(ff.box(*[(0, 1)] * dim, cells=2), 0.5, manufactured="(1 + t)*x^2")
    ff.solve(problem, ff.graded(1, 4, 30), scheme="l1", degree=2).write(tmp_path / "a" / "run.pvd")
    folder = (tmp_path / "a").rename(tmp_path / "b")
    entries = ET.parse(folder / "run.pvd").findall(".//DataSet")
    assert len({entry.get("timestep") for entry in entries}) == 5
    for entry in entries:
        reader = vtk.vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(folder / entry.get("file")))
        reader.Update()
        grid = reader.GetOutput()
        x = vtk_to_numpy(grid.GetPoints().GetData())[:, 0]
        u, error = (vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("u", "error"))
        assert len(x) == 5**dim
        np.testing.assert_allclose(u, (1 + float(entry.get("timestep"))) * x**2, atol=1e-11)
        np.testing.assert_allclose(error, 0, atol=1e-11)


def test_progress_pickling_and_display(capsys):
    seen = []
    solution = pickle.loads(pickle.dumps(ff.solve(PROBLEM, [0, 0.5, 1], progress=seen.append)))
    assert seen == [0.5, 1]
    assert "steps 2" in repr(solution)
    assert ">alikhanov</td>" in solution._repr_html_()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 3},
        {"degree": 1.5},
        {"space": "spectral"},
        {"space": "finite-difference", "degree": 2},
        {"solver": "fast"},
        {"scheme": 3},
        {"save": "some"},
        {"save": [2.0]},
        {"save": -1},
        {"probes": [[7.0]]},
        {"probes": "middle"},
        {"projection": None},
        {"nonlinear": "picard"},
        {"progress": True},
    ],
    ids=str,
)
def test_bad_arguments(options):
    with pytest.raises(ff.InputError):
        ff.solve(PROBLEM, TIME, **options)


def test_a_run_that_cannot_fit_is_refused():
    problem = ff.Problem(ff.box((0, 1), cells=1_000_000), 0.5)
    with pytest.raises(ff.InputError, match=r"GB of memory.*fewer frames"):
        ff.solve(problem, ff.graded(1, 2_000_000, 1), save="all")
