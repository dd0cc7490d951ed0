"""The map picture of a plan."""

import io
import math
import warnings
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from arrayplan.environment.cell import Cell, outline
from arrayplan.report.scene import Scene
from arrayplan.units import Floats

BUILDING, WALL, UNCOVERED, CHOSEN = "#c9ccd1", "#70757d", "#e8352e", "#ff9f1c"

_LABEL_BOX = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
_CANDIDATE: dict[str, Any] = {"marker": "o", "ms": 4, "mfc": "white", "mec": "black", "mew": 0.7, "ls": ""}
_ARRAY: dict[str, Any] = {"marker": "^", "ms": 13, "mfc": CHOSEN, "mec": "black", "ls": ""}


def map_picture(scene: Scene, document: dict[str, Any]) -> bytes:
    """Return a PNG of the buildings, the received power, the uncovered users and the sites."""
    figure = Figure(figsize=(8.6, 8), layout="constrained")
    axes = figure.add_subplot()
    settings, power_dbm = scene.settings, document["transmit_power_dbm"]
    draw_cell(axes, scene.cell)
    _draw_power(axes, scene, power_dbm)
    _draw_sites(axes, scene)
    axes.set_title(
        f"{len(scene.chosen)} arrays at {power_dbm:.1f} dBm each, for {settings.coverage_percent:g} % coverage\n"
        f"{settings.frequency_hz / 1e9:g} GHz; received power by {scene.source}",
        fontsize=11,
    )
    handles = [
        Line2D([], [], label="chosen site", **_ARRAY),
        Line2D([], [], label="candidate", **_CANDIDATE),
        Patch(facecolor=UNCOVERED, label=f"uncovered (below {settings.min_rx_power_dbm:g} dBm)"),
        Patch(facecolor=BUILDING, edgecolor=WALL, label="building"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return png(figure)


def png(figure: Figure) -> bytes:
    """Return a figure as PNG."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script shows as boxes
        figure.savefig(stream, format="png", dpi=130, metadata={"Software": "arrayplan"})
    return stream.getvalue()


def draw_cell(axes: Axes, cell: Cell) -> None:
    """Draw the buildings, the cell's outline, a scale and an arrow to the north."""
    for polygon in shapely.get_parts(shapely.orient_polygons(cell.footprints)):
        rings = [Path(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(polygon)]
        axes.add_artist(PathPatch(Path.make_compound_path(*rings), fc=BUILDING, ec=WALL, lw=0.5, zorder=2))
    corners = shapely.get_coordinates(outline(cell.size_m))
    axes.plot(*corners.T, color="black", lw=0.8, ls="--", zorder=3)
    shown = np.concatenate([corners, cell.sites.xy_m])
    pad_m = 0.14 * np.ptp(shown, axis=0).max()
    (west, south), (east, north) = shown.min(axis=0) - pad_m, shown.max(axis=0) + pad_m
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", xticks=[], yticks=[])

    decade_m = 10 ** math.floor(math.log10((east - west) / 4))
    scale_m = max(step * decade_m for step in (1, 2, 5) if step * decade_m <= (east - west) / 4)
    x, y = west + 0.2 * pad_m, south + 0.15 * pad_m
    axes.plot([x, x + scale_m], [y, y], color="black", lw=3, solid_capstyle="butt", zorder=6)
    above = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center", "fontsize": 9, "bbox": _LABEL_BOX}
    axes.annotate(f"{scale_m:g} m", (x + scale_m / 2, y), zorder=6, **above)  # type: ignore[arg-type]

    turn = math.radians(cell.rotation_deg)
    middle = np.array([east, north]) - 0.45 * pad_m
    half = 0.3 * pad_m * np.array([-math.sin(turn), math.cos(turn)])
    arrow = {"arrowstyle": "-|>", "color": "black", "lw": 1.5}
    axes.annotate("N", tuple(middle + half), tuple(middle - half), arrowprops=arrow, ha="center", va="center", zorder=6)


def power_range_dbm(received_dbm: Floats, least_dbm: float) -> tuple[float, float]:
    """Return the ends of the colour scale."""
    return least_dbm, max(float(np.nanpercentile(received_dbm, 99.5)), least_dbm + 1)


def _draw_power(axes: Axes, scene: Scene, transmit_power_dbm: float) -> None:
    grid, least_dbm = scene.cell.grid, scene.settings.min_rx_power_dbm
    received_dbm = scene.on_grid(scene.received_dbm(transmit_power_dbm))
    west, south = np.array(grid.origin_m) - grid.spacing_m / 2
    depth_m, width_m = np.array(received_dbm.shape) * grid.spacing_m
    where: dict[str, Any] = {"extent": (west, west + width_m, south, south + depth_m), "origin": "lower"}
    _, strong_dbm = power_range_dbm(received_dbm, least_dbm)
    image = axes.imshow(received_dbm, cmap="viridis", vmin=least_dbm, vmax=strong_dbm, interpolation="nearest", **where)
    uncovered = np.where(scene.is_uncovered(received_dbm), 1.0, np.nan)
    axes.imshow(uncovered, cmap=ListedColormap([UNCOVERED]), interpolation="nearest", **where)
    axes.figure.colorbar(image, ax=axes, label="received power (dBm)", shrink=0.7, extend="max")


def _draw_sites(axes: Axes, scene: Scene) -> None:
    sites = scene.cell.sites
    axes.plot(*sites.xy_m.T, zorder=4, **_CANDIDATE)
    axes.plot(*sites.xy_m[list(scene.chosen)].T, zorder=5, **_ARRAY)
    labels: dict[tuple[float, float], list[str]] = {}
    for site in scene.chosen:  # two arrays can share a corner
        labels.setdefault(tuple(sites.xy_m[site].round(1)), []).append(sites.ids[site][:30])
    for (x, y), names in labels.items():
        axes.annotate(
            "\n".join(names),
            (x, y),
            xytext=(0, 11 if y > 0 else -11),
            textcoords="offset points",
            ha="center",
            va="bottom" if y > 0 else "top",
            fontsize=9,
            bbox=_LABEL_BOX,
            parse_math=False,
            zorder=7,
        )
