"""The Grönwall post-processor: the paper's assumptions, inequalities and bounds."""

from fracfem.gronwall.bounds import error, stability
from fracfem.gronwall.hypotheses import Assumptions
from fracfem.gronwall.inspection import assumptions
from fracfem.gronwall.matrices import complementary
from fracfem.gronwall.report import Bound

__all__ = ["Assumptions", "Bound", "assumptions", "complementary", "error", "stability"]
