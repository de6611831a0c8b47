"""The contract of a scheme."""

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.orders import Terms
from fracfem.schemes.history import DirectHistory, History


class Scheme:
    """A discrete Caputo derivative of the form

        (D v)^(n-theta) = sum over k = 1..n of A^(n)_{n-k} (v^k - v^(k-1)).

    A subclass must give `kernel`. It may give `theta`, `order` and `grading_shift`, and set
    `pi_a` and `max_rho`. Names that start with an underscore belong to fracfem.
    """

    #: A proven constant of assumption A2. With None the bounds measure it on the grid.
    pi_a: float | None = None
    #: The largest step ratio tau_k / tau_(k+1) for which `pi_a` is proven; None for any.
    max_rho: float | None = None

    def theta(self, alpha: float) -> float:
        """The offset, in [0, 1): the equation is taken at theta t_(n-1) + (1 - theta) t_n."""
        return 0.0

    def kernel(self, alpha: float, times: Array) -> Array:
        """A^(n)_{n-k} for k = 1..n, where `times` is t_0..t_n."""
        raise InputError(f"{type(self).__name__} must define kernel(self, alpha, times).")

    def order(self, alpha: float) -> float | None:
        """The order on smooth solutions, if known. It sets the automatic grading."""
        return None

    def grading_shift(self, grading: float) -> float:
        """K in the automatic grid, t_n proportional to (n + K)^grading - K^grading.

        A scheme that cannot stand abruptly growing steps returns K > 0.
        """
        return 0.0

    def _history(self, terms: Terms, width: int, end: float, *, compress: bool = False) -> History:
        """An empty history for times up to `end`.

        With `compress`, a scheme that has a sum-of-exponentials form uses it, near rounding.
        """
        offsets = {float(self.theta(alpha)) for alpha, _ in terms.pairs}
        name, theta = type(self).__name__, offsets.pop()
        if offsets:
            raise InputError(
                f"The offset of {name} depends on the order, so it cannot take several orders "
                "at once. Use 'l1', 'alikhanov' or their fast forms."
            )
        if not 0 <= theta < 1:
            raise InputError(f"{name}.theta gave {theta}. The offset must lie in [0, 1).")

        def rule(times: Array, tau: Array) -> tuple[float, Array]:
            rows = [weight * self._checked_kernel(alpha, times) for alpha, weight in terms.pairs]
            return theta, np.sum(rows, axis=0)

        return DirectHistory(rule, width)

    def _checked_kernel(self, alpha: float, times: Array) -> Array:
        A, n = np.asarray(self.kernel(alpha, times), dtype=float), len(times) - 1
        if A.shape != (n,):
            fault = f"has the shape {A.shape}. It must return A^(n)_(n-k) for k = 1..n"
        elif not np.isfinite(A).all():
            fault = "is not finite. Look for 0/0 or an overflow on the shortest steps"
        elif A[-1] <= 0:
            fault = f"ends in A_0 = {A[-1]:g}. The last entry, k = n, must be positive"
        else:
            return A
        raise InputError(f"The row of {type(self).__name__}.kernel at step n = {n} {fault}.")
