"""The Grönwall post-processor: the paper's assumptions, inequalities and bounds."""

from fracfem.gronwall import lemmas
from fracfem.gronwall.bounds import error, stability
from fracfem.gronwall.hypotheses import Assumptions
from fracfem.gronwall.inspection import assumptions
from fracfem.gronwall.matrices import complementary, recombine
from fracfem.gronwall.report import Bound
from fracfem.gronwall.residual_bound import TimeError, time_error
from fracfem.gronwall.theorems import inequality

__all__ = [
    "Assumptions",
    "Bound",
    "TimeError",
    "assumptions",
    "complementary",
    "error",
    "inequality",
    "lemmas",
    "recombine",
    "stability",
    "time_error",
]
