"""Stored cases: when they are reused, and when they must not be."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import fracfem as ff
from fracfem.schemes.l1 import L1
from fracfem.studies.case import Figures
from fracfem.studies.ledger import Ledger, read
from fracfem.studies.plan import plans

PROBLEM = ff.Problem(ff.box((0, 1), cells=4), 0.5, manufactured="t^2 * x * (1 - x)")
FIGURES = Figures(0.1 + 0.2, 1.0, bound=0.5, reasons=("Why not.",), warnings=("Mind.",))
SAMPLE = Path(__file__).parent / "samples" / "case-format-1.json"


def case(problem=PROBLEM, **options):
    return plans(problem, **{"end": 1, "steps": [4, 8]} | options)[0].rows[0]


@pytest.fixture
def ledger(tmp_path):
    ledger = Ledger(tmp_path)
    ledger.keep(case(), FIGURES)
    return ledger


def test_the_same_case_in_another_study_is_found(ledger):
    assert ledger.find(case(replace(PROBLEM), steps=[4, 6, 12], sigma=1.5)) == FIGURES


@pytest.mark.parametrize(
    "change",
    [
        {"problem": replace(PROBLEM, kappa=1e-9)},
        {"problem": replace(PROBLEM, manufactured="t^3 * x * (1 - x)")},
        {"problem": replace(PROBLEM, boundary={"left": ff.Neumann("-t^2")})},
        {"problem": replace(PROBLEM, mesh=ff.box((0, 1 + 1e-12), cells=4))},
        {"refine": 1},
        {"alpha": 0.6},
        {"end": 2},
        {"steps": [5, 8]},
        {"grading": 2},
        {"scheme": "fast-alikhanov"},
        {"degree": 2},
        {"solver": "lu"},
        {"projection": "ritz"},
        {"norm": "h1"},
        {"at": "end"},
    ],
)
def test_a_changed_case_is_not(ledger, change):
    assert ledger.find(case(**change)) is None


def test_nor_is_a_scheme_whose_code_has_changed(ledger):
    def scheme(factor):
        class Mine(ff.Scheme):
            def kernel(self, alpha, times):
                return factor * L1().kernel(alpha, times)

        return Mine()

    ledger.keep(case(scheme=scheme(1)), FIGURES)
    assert ledger.find(case(scheme=scheme(1))) == FIGURES
    assert ledger.find(case(scheme=scheme(1.001))) is None


def test_failures_and_callables_are_not_kept(tmp_path):
    Ledger(tmp_path).keep(case(), Figures(failure="No."))
    Ledger(tmp_path).keep(case(ff.Problem(PROBLEM.mesh, 0.5, initial=lambda x: x[0])), FIGURES)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        lambda text: "[]",
        lambda text: text.replace('"format": 1', '"format": 2'),
        lambda text: text.replace("0.30000000000000004", '"x"'),
        lambda text: text.replace('"steps": 4', '"steps": 5'),
    ],
)
def test_a_damaged_or_foreign_file_is_passed_over(ledger, damage):
    (path,) = ledger.folder.iterdir()
    path.write_text(damage(path.read_text()))
    assert ledger.find(case()) is None


def test_format_1_is_still_read_and_written(ledger):
    sample = json.loads(SAMPLE.read_text())
    figures = read(SAMPLE, sample["case"])
    assert (figures.error, figures.bound) == (
        sample["figures"]["error"],
        sample["figures"]["bound"],
    )
    assert "step restriction" in figures.reasons[0]
    (path,) = ledger.folder.iterdir()
    fresh = json.loads(path.read_text())
    assert fresh["format"] == 1
    assert all(fresh[part].keys() == sample[part].keys() for part in ("case", "figures"))
