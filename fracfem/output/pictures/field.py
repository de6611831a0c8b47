"""The picture of a solution: profiles and x-t in 1D, frames in 2D, cuts and the surface in 3D."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fracfem.arrays import Array
from fracfem.output.pictures.canvas import (
    curve,
    legend_below,
    panel,
    picture,
    plain,
    stretched_time,
)
from fracfem.output.pictures.raster import rasterise
from fracfem.output.pictures.slices import cut
from fracfem.space.cells import VtkCells, triangulation, vtk_cells

_SIDE = 2.6  # inches, at 100 pixels each
_LONGEST = 6  # times its width; a longer domain is not drawn to scale
_FAINT = 0.1  # the share of a scale within which little can be made out
# The rows are right, up, and towards an eye that looks from above, between +x and -y.
_VIEW = np.array([[0.8, 0.6, 0.0], [-0.264, 0.352, 0.898], [0.539, -0.718, 0.44]])


def draw_field(
    path: Path,
    space: Any,
    times: Array,
    frames: Sequence[Array],
    error: Array | None,
    power: float,
    *,
    stopped: bool = False,
) -> None:
    """`error` is that of the last frame. An axis of time is spaced as t^power.

    Of a run that `stopped` early, a closing spike is left out if there are frames before it.
    """
    notes = []
    if stopped and (kept := _before_spike(frames)) < len(frames):
        peak = plain(np.abs(frames[-1]).max(), 2)
        notes.append(f"Not shown: the spike to |u| = {peak} at t = {plain(times[-1], 4)}.")
        times, frames, error = times[:kept], [frames[k] for k in range(kept)], None
    points, pieces = triangulation(space.mesh, space.element, space.dofs)
    if space.dim == 1:
        _line(path, points[:, 0], pieces, times, frames, power, notes)
    elif space.dim == 2:
        _plane(path, points, pieces, times, frames, error, notes)
    else:
        grid = vtk_cells(space.mesh, space.element, space.dofs)
        _solid(path, grid, pieces, times[-1], grid.at_points(frames[-1]), notes)


def _before_spike(frames: Sequence[Array]) -> int:
    """How many frames are left without those at the end that dwarf all before them."""
    peaks = np.maximum.accumulate([np.abs(frame).max() for frame in frames])
    kept = len(peaks)
    while kept > 2 and 0 < peaks[kept - 2] < _FAINT * peaks[kept - 1]:
        kept -= 1
    return kept


def _line(
    path: Path,
    x: Array,
    pieces: Array,
    times: Array,
    frames: Sequence[Array],
    power: float,
    notes: list[str],
) -> None:
    order = np.argsort(x)
    end = times[-1] or 1.0
    places = (times / end) ** power
    moving = len(times) > 3  # from fewer frames, a picture over time would be mostly invented
    with picture(path, 9.8 if moving else 4.7, 4.0, notes) as figure:
        axes = panel(figure, 0.8, 1.0, 3.6, 2.65)
        chosen = np.unique(np.abs(places - np.linspace(0, 1, 6)[:, None] ** 1.5).argmin(axis=1))
        for k, shade in zip(chosen, np.linspace(0.85, 0, len(chosen)), strict=True):
            colour = colormaps["plasma"](shade)
            curve(axes, x[order], frames[k][order], color=colour, label=f"t = {plain(times[k])}")
        axes.set(title="Profiles", xlabel="x", ylabel="u")
        axes.grid()
        legend_below(axes, 3)
        if not moving:
            return

        columns = np.linspace(x.min(), x.max(), 721)[1::2]
        rows = np.interp(np.linspace(0, 1, 531)[1::2], places, np.arange(len(times)))
        before, after = np.floor(rows).astype(int), np.ceil(rows).astype(int)
        lines = {k: np.interp(columns, x[order], frames[k][order]) for k in {*before, *after}}
        share = (rows - before)[:, None]
        image = (1 - share) * [lines[k] for k in before] + share * [lines[k] for k in after]
        left, right = (np.sort(ends) for ends in np.sort(x[pieces], axis=1).T)
        image[:, np.searchsorted(left, columns, "right") == np.searchsorted(right, columns)] = (
            np.nan
        )
        axes = panel(figure, 5.2, 1.0, 3.4, 2.65)
        scale = _scale(np.array([(line.min(), line.max()) for line in lines.values()]))
        _show(axes, image, (x.min(), x.max(), 0, 1), scale)
        stretched_time(axes.yaxis, end, power)
        axes.set(title=f"u, interpolated between {len(times)} frames", xlabel="x")
        _colour_bar(figure, 8.72, 1.0, 2.65, scale)


def _plane(
    path: Path,
    points: Array,
    triangles: Array,
    times: Array,
    frames: Sequence[Array],
    error: Array | None,
    notes: list[str],
) -> None:
    chosen = sorted({0, (len(times) - 1) // 2, len(times) - 1})
    scales = _frame_scales([frames[k] for k in chosen])
    shown = [
        (
            f"u at t = {plain(times[k], 4)}" + ", on its own scale" * (scale is not scales[0]),
            frames[k],
            scale,
        )
        for k, scale in zip(chosen, scales, strict=True)
    ]
    if error is not None:
        shown.append((f"u − exact at t = {plain(times[-1], 4)}", error, _scale(error, True)))
    spans = np.ptp(points, axis=0)
    wide = spans[0] > 2 * spans[1]
    width, height = _fitted(spans, 2.4 * _SIDE if wide else _SIDE)
    across = 1 if wide else 2 if len(shown) == 4 else len(shown)
    down = len(shown) // across
    raster = rasterise(points, triangles, round(100 * width), round(100 * height))
    pitch, rise = max(width, 1.0) + 1.7, height + 0.9
    notes = notes + ["Not to scale: the thin side is stretched."] * _is_thin(spans)
    with picture(path, across * pitch + 0.3, down * rise + 0.05, notes) as figure:
        for k, (title, values, scale) in enumerate(shown):
            left, bottom = 0.75 + k % across * pitch, 0.55 + (down - 1 - k // across) * rise
            axes = panel(figure, left, bottom, width, height)
            _show(axes, raster.image(values), raster.extent, scale)
            _label(axes, title, "xy", width, height)
            _colour_bar(figure, left + width + 0.1, bottom, height, scale)


def _frame_scales(frames: list[Array]) -> list[tuple[Normalize, str]]:
    """One for all, unless the last frame would show nothing on it, or leave nothing of the rest."""
    common = _scale(np.array(frames))
    if len(frames) > 1:
        earlier, last = np.array(frames[:-1]), frames[-1]
        faint = 1e-7 * np.abs(last).max() < np.ptp(last) < _FAINT * np.ptp(frames)
        if faint or 1e-7 * np.abs(earlier).max() < np.ptp(earlier) < _FAINT**2 * np.ptp(last):
            return [*[_scale(earlier)] * len(earlier), _scale(last)]
    return [common] * len(frames)


def _solid(
    path: Path, grid: VtkCells, surface: Array, time: float, u: Array, notes: list[str]
) -> None:
    scale = _scale(u)
    cuts = [found for axis in (2, 1, 0) if (found := _telling_cut(grid, axis, u))]
    # Walls at one value would make a surface of one colour.
    skin = np.ptp(u[surface]) > 0.02 * np.ptp(u) or not cuts
    across = 2 if len(cuts) + skin == 4 else len(cuts) + skin
    down, pitch = (len(cuts) + skin) // across, _SIDE + 0.9
    planes = [np.delete(matrix @ grid.points, axis, axis=1) for axis, _, matrix in cuts]
    thin = any(_is_thin(np.ptp(points, axis=0)) for points in planes)
    notes = notes + ["Not to scale: the thin side of a cut is stretched."] * thin
    with picture(path, across * pitch + 1.15, down * pitch + 0.05, notes) as figure:
        corners = [
            (0.75 + k % across * pitch, 0.55 + (down - 1 - k // across) * pitch) for k in range(4)
        ]
        for corner, points, (axis, level, matrix) in zip(corners, planes, cuts, strict=False):
            width, height = _fitted(np.ptp(points, axis=0), _SIDE)
            triangles = np.arange(len(points)).reshape(-1, 3)
            raster = rasterise(points, triangles, round(100 * width), round(100 * height))
            axes = panel(figure, *corner, width, height)
            _show(axes, raster.image(matrix @ u), raster.extent, scale)
            title = f"u at {'xyz'[axis]} = {plain(level, 4)}, t = {plain(time, 4)}"
            _label(axes, title, "xyz".replace("xyz"[axis], ""), width, height)
        if skin:
            axes = panel(figure, *corners[len(cuts)], _SIDE, _SIDE)
            _surface(axes, grid.points, surface, u, scale)
            axes.set_title("The surface, seen from +x, −y, +z")
        _colour_bar(figure, across * pitch + 0.05, 0.55, down * pitch - 0.9, scale)


def _telling_cut(grid: VtkCells, axis: int, u: Array) -> tuple[int, float, Any] | None:
    """Through the middle, unless that misses most of what happens: then through an extreme."""
    along = grid.points[:, axis]
    best, widest = None, -1.0
    extreme = along[np.argmax(np.abs(u - np.median(u)))]
    for level in (along.min() / 2 + along.max() / 2, extreme):
        matrix = cut(grid, axis, level)
        if not matrix.shape[0]:
            continue
        # A plane that only touches a tip or an edge shows nothing.
        spans = np.delete(np.ptp(matrix @ grid.points, axis=0) / np.ptp(grid.points, axis=0), axis)
        if spans.min() > 1e-3 and np.ptp(matrix @ u) > widest:
            best, widest = (axis, float(level), matrix), 3 * np.ptp(matrix @ u) + 0.01 * np.ptp(u)
        if widest >= np.ptp(u):
            break
    return best


def _surface(axes: Axes, points: Array, triangles: Array, u: Array, scale: Any) -> None:
    seen = (points - points.mean(axis=0)) @ _VIEW.T
    seen /= np.abs(seen).max()
    spans = np.ptp(seen[:, :2], axis=0)
    width, height = np.maximum(_SIDE * spans / spans.max(), 0.03)
    raster = rasterise(seen, triangles, round(100 * width), round(100 * height))
    a, b, c = seen[triangles[raster.owner]].transpose(2, 0, 1, 3)
    normal = np.cross(b - a, c - a)
    facing = np.abs(normal @ [-0.2, 0.45, 0.87]) / (np.linalg.norm(normal, axis=-1) + 1e-300)
    colours = _coloured(raster.image(u), scale)
    colours[..., :3] = colours[..., :3] * np.minimum(0.6 + 0.45 * facing, 1)[..., None]
    axes.imshow(colours, origin="lower", interpolation="nearest")
    axes.set_axis_off()


def _is_thin(spans: Array) -> bool:
    return bool(spans.max() > 1.01 * _LONGEST * spans.min())


def _fitted(spans: Array, longest: float) -> tuple[float, float]:
    width, height = longest * np.maximum(spans / spans.max(), 1 / _LONGEST)
    return width, height


def _scale(values: Array, signed: bool = False) -> tuple[Normalize, str]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    size = max(abs(low), abs(high))
    if size < 1e-280:
        low, high, size = 0.0, 0.0, 1.0
    if signed or (low < -0.2 * size and high > 0.2 * size):
        return Normalize(-size, size), "RdBu_r"
    if high - low < 1e-7 * size:  # else rounding would show as a pattern
        low, high = low - 0.05 * size, high + 0.05 * size
    return Normalize(low, high), "viridis"


def _coloured(image: Array, scale: tuple[Normalize, str]) -> Array:
    return colormaps[scale[1]](np.ma.filled(scale[0](image), np.nan), bytes=True)


def _show(axes: Axes, image: Array, extent: Any, scale: tuple[Normalize, str]) -> None:
    colours = _coloured(image, scale)
    axes.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="nearest")


def _label(axes: Axes, title: str, names: str, width: float, height: float) -> None:
    axes.set(title=title, xlabel=names[0], ylabel=names[1])
    axes.locator_params("x", nbins=max(round(1.6 * width), 1), min_n_ticks=1)
    axes.locator_params("y", nbins=max(round(1.6 * height), 2))


def _colour_bar(
    figure: Figure, left: float, bottom: float, height: float, scale: tuple[Normalize, str]
) -> None:
    """A plain image, which draws in half the time of matplotlib's colorbar."""
    low, high = float(scale[0].vmin or 0), float(scale[0].vmax or 0)
    bar = panel(figure, left, bottom, 0.13, height)
    _show(bar, np.linspace(low, high, 256)[:, None], (0, 1, low, high), scale)
    bar.xaxis.set_visible(False)
    bar.spines[:].set_visible(False)
    bar.yaxis.tick_right()
    digits = 3 + max(int(np.log10(max(abs(low), abs(high)) / (high - low))) + 1, 0)
    bar.yaxis.set_major_formatter(lambda value, _: plain(value, digits))
