"""Looking for jumps of a manufactured solution, or of its diffusive flux, inside the domain.

A jump needs a source that is concentrated on a surface, which no field can express.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.callables import place
from fracfem.problem.domain import Domain
from fracfem.problem.evaluation import Bound
from fracfem.problem.tree import AXES, Node

_SMALL = 1e-6  # a jump below this, relative to the largest value, is let through
_MOST_SEGMENTS = 10_000  # of each kind; a surface through a larger mesh still crosses some
_TIMES = (0.0137, 0.731, 7.93)
_PIECES = 16
_STOPS = np.linspace(0, 1, _PIECES + 1)
# Takes from 16 successive differences what a cubic cannot explain.
_CUBIC = np.linalg.qr(np.vander(_STOPS[1:], 4))[0]
_RESIDUAL = np.eye(_PIECES) - _CUBIC @ _CUBIC.T

Values = Callable[[Array], Array]  # from points (dim, m, q) to (components, m, q)


class _Segments(NamedTuple):
    start: Array
    end: Array
    cells: Array


def refuse_jumps(domain: Domain, u: Node, fluxes: Sequence[Sequence[Node]], owner: Array) -> None:
    """`fluxes[owner[c]]` is the vector diffusion grad u on the cell c."""
    mesh = domain.mesh
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    one_region = owner[mesh.f2t[0, inner]] == owner[mesh.f2t[1, inner]]
    segments = _segments(domain, inner[one_region])
    everywhere = _segments(domain, inner) if len(fluxes) > 1 else segments
    timed = any("t" in node.names for flux in fluxes for node in (u, *flux))
    with np.errstate(all="ignore"):
        for t in _TIMES if timed else _TIMES[:1]:
            points = _locate(_values([u], t), everywhere.start, everywhere.end)[0]
            if points.size:
                raise _refusal("u", points, 0, t)
            functions = [_values(flux, t) for flux in fluxes]
            for region, function in enumerate(functions):
                own = owner[segments.cells] == region
                _within(function, segments.start[:, own], segments.end[:, own], t)
            if not one_region.all():
                _between(domain, functions, owner, _some(inner[~one_region], domain), t)


def _refusal(what: str, points: Array, index: int, t: float) -> InputError:
    return InputError(
        f"manufactured: {what} jumps inside the domain, near {place(points, index, t)}, and no "
        "source can account for that. Choose a u that is continuous, with diffusion du/dn equal "
        "on both sides of every interface."
    )


def _values(trees: Sequence[Node], t: float) -> Values:
    def values(x: Array) -> Array:
        points = dict(zip(AXES, x, strict=False))
        try:
            return np.stack([np.broadcast_to(Bound(n, points)(t), x.shape[1:]) for n in trees])
        except InputError:  # a user's function need not be defined at our times
            return np.full((len(trees), *x.shape[1:]), np.nan)

    return values


def _some(indices: Array, domain: Domain) -> Array:
    if len(indices) <= _MOST_SEGMENTS or domain.dim == 1:
        return indices
    return np.random.default_rng(0).choice(indices, _MOST_SEGMENTS, replace=False)


def _segments(domain: Domain, facets: Array) -> _Segments:
    """From cell to cell across these facets, and from inside cells towards their vertices."""
    mesh = domain.mesh
    first, second = mesh.f2t[:, _some(facets, domain)]
    corners = _some(np.arange(mesh.t.size), domain)
    cells = np.concatenate([first, corners % domain.cells])
    start = domain.spread(mesh.t[:, cells], 1)[..., 0]
    outward = 0.999 * mesh.p[:, mesh.t.ravel()[corners]] + 0.001 * start[:, len(first) :]
    end = np.hstack([domain.spread(mesh.t[:, second], 1)[..., 0], outward])
    return _Segments(start, end, cells)


def _locate(function: Values, start: Array, end: Array) -> tuple[Array, Array, Array]:
    """Points of jumps, the jumps, and the segments they lie on, by zooming in on outliers."""
    rows, scale = np.arange(start.shape[1]), None
    jump = earlier = np.zeros((1, len(rows)))
    for level in range(8):
        if not len(rows):
            break
        x = start[..., None] + (end - start)[..., None] * _STOPS
        values = function(x)
        scale = _scale(values) if scale is None else scale
        steps = np.diff(values)
        outlier = np.abs(steps @ _RESIDUAL).max(axis=0) / np.sqrt(_RESIDUAL.diagonal())
        keep = np.flatnonzero(outlier.max(axis=1) > _SMALL * scale)
        piece = outlier[keep].argmax(axis=1)
        # A little wider than the piece, in case the jump is on one of its ends.
        margin = 0.01 * (x[:, keep, piece + 1] - x[:, keep, piece])
        start, end = x[:, keep, piece] - margin, x[:, keep, piece + 1] + margin
        rows, jump = rows[keep], steps[:, keep, piece]
        earlier = jump if level == 4 else earlier[:, keep]
    # Zoomed in on, a cusp fades and a jump does not.
    stays = np.abs(jump).max(axis=0) > 0.4 * np.abs(earlier).max(axis=0)
    return (start + end)[:, stays] / 2, jump[:, stays], rows[stays]


def _scale(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def _within(flux: Values, start: Array, end: Array, t: float) -> None:
    """Only the normal part of a jump counts. Nearby points of the surface give the normal."""
    points, jump, rows = _locate(flux, start, end)
    if not len(rows):
        return
    along = (end - start)[:, rows]
    sideways = np.linalg.svd(along.T[:, None, :])[2][:, 1:] * _length(along)[:, None, None]
    tangents = np.full(sideways.shape, np.nan)
    for k in range(len(points) - 1):
        centre = points + 1e-5 * sideways[:, k].T
        near, _, found = _locate(flux, centre - 1e-3 * along, centre + 1e-3 * along)
        tangents[found, k] = (near - points[:, found]).T
    known = np.isfinite(tangents).all(axis=(1, 2))
    across = np.abs((jump[:, known] * _normals(tangents[known])).sum(axis=0))
    bad = across > 1e-3 * _length(jump[:, known])
    if bad.any():
        raise _refusal("the diffusive flux", points[:, known], int(bad.argmax()), t)


def _between(domain: Domain, fluxes: list[Values], owner: Array, facets: Array, t: float) -> None:
    """Across the facets between regions with different coefficients."""
    mesh = domain.mesh
    vertices = mesh.p[:, mesh.facets[:, facets]]
    normals = _normals((vertices[:, 1 : domain.dim] - vertices[:, :1]).T)
    x = domain.spread(mesh.facets[:, facets])
    sides, scale = np.zeros((2, *x.shape)), 0.0
    for side, cells in zip(sides, mesh.f2t[:, facets], strict=True):
        inside = domain.spread(mesh.t[:, cells])
        # Just off the facet, since u may switch from one formula to another on it.
        nudged = x + 1e-8 * (inside - x)
        nudged = np.nextafter(nudged, inside)
        for region, flux in enumerate(fluxes):
            if (own := owner[cells] == region).any():
                side[:, own] = flux(nudged[:, own])
                scale = max(scale, _scale(flux(inside[:, own])))
    bad = np.abs(((sides[0] - sides[1]) * normals[..., None]).sum(axis=0)) > _SMALL * scale
    if bad.any():
        raise _refusal("the diffusive flux", x, int(bad.argmax()), t)


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=0)


def _normals(tangents: Array) -> Array:
    """Unit vectors (dim, m) at right angles to the tangents (m, dim - 1, dim)."""
    if tangents.shape[2] == 1:
        return np.ones((1, len(tangents)))
    return np.linalg.svd(tangents)[2][:, -1].T
