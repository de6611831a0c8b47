import math
import textwrap

import numpy as np
import pytest

import fracfem as ff
from fracfem.schemes.registry import get_scheme

PROBLEM = ff.Problem(ff.box((0, 1), cells=8), 0.5, initial="sin(pi*x)")


class TextbookL1(ff.Scheme):
    def kernel(self, alpha, times):
        return -np.diff((times[-1] - times) ** (1 - alpha)) / np.diff(times) / math.gamma(2 - alpha)


def test_a_registered_scheme_runs():
    ff.register_scheme("Textbook L1", TextbookL1())
    mine, ours = (ff.solve(PROBLEM, ff.graded(1, 20), scheme=s) for s in ("textbook-l1", "l1"))
    np.testing.assert_allclose(mine.norms, ours.norms, rtol=1e-10)
    assert mine.scheme == "textbook-l1"


def test_entry_point(tmp_path, monkeypatch):
    module = """
        import fracfem
        class Euler(fracfem.Scheme):
            def kernel(self, alpha, times):
                return [0.0] * (len(times) - 2) + [1 / (times[-1] - times[-2])]
    """
    (tmp_path / "euler_plugin.py").write_text(textwrap.dedent(module))
    info = tmp_path / "euler_plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: euler-plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[fracfem.schemes]\neuler = euler_plugin:Euler\n")
    monkeypatch.syspath_prepend(tmp_path)
    np.testing.assert_allclose(ff.kernels("euler", 1, [0, 0.5, 0.75]), [[2, 0], [0, 4]])


def test_names():
    assert get_scheme("L2-1sigma") is get_scheme("Alikhanov")
    with pytest.raises(ff.InputError, match="Did you mean 'alikhanov'"):
        get_scheme("alikanov")
    with pytest.raises(ff.InputError, match="built-in"):
        ff.register_scheme("L1", TextbookL1())
    with pytest.raises(ff.InputError, match="must define kernel"):
        ff.register_scheme("empty", ff.Scheme())


@pytest.mark.parametrize(
    ("row", "words"), [([1.0, 2.0], "shape"), ([math.nan], "not finite"), ([-1.0], "positive")]
)
def test_a_faulty_kernel_is_named(row, words):
    class Faulty(ff.Scheme):
        def kernel(self, alpha, times):
            return row

    with pytest.raises(ff.InputError, match=f"Faulty.kernel.*{words}"):
        ff.solve(PROBLEM, [0, 1], scheme=Faulty())


def test_a_value_in_place_of_a_method():
    class Offset(TextbookL1):
        theta = 0.25

    with pytest.raises(ff.InputError, match="theta must be a method"):
        ff.solve(PROBLEM, [0, 1], scheme=Offset())
