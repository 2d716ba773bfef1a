"""A cluster of a crystal in three dimensions: its sites, its classes of bonds, and their DM vectors."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..model.crystal.supercell import Supercell
from ..model.describe import describe_system, spin_text
from ..model.frames import dm_vector
from ..model.system import System
from .notes import wrap
from .sites import FILLS, site_circle, site_entry

_DM_LENGTH, _HEAD = 0.5, 0.1  # of the longest DM vector and of an arrow's head, in shortest bonds
_ELEVATIONS, _AZIMUTHS = range(15, 61, 5), range(-172, 0, 10)  # never along an axis, so that depth shows
_TITLE_WIDTH = 105  # characters
_PLAIN = 0.5  # what clear sites count without clear DM vectors


def _sight(view: tuple[int, int]) -> np.ndarray:
    elevation, azimuth = np.radians(view)
    return np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


def _view(supercell: Supercell) -> tuple[int, int]:
    """The elevation and azimuth at which no site hides another, and the DM vectors stand out from their bonds."""
    steps = (supercell.positions[:, None] - supercell.positions)[np.triu_indices(len(supercell.positions), 1)]
    crossed = [np.cross(supercell.arrow(link), dm_vector(link.coupling)) for link in supercell.links]
    normals = np.array([each / np.linalg.norm(each) for each in crossed if each.any()]).reshape(-1, 3)

    def clearness(view: tuple[int, int]) -> float:
        apart = np.linalg.norm(np.cross(steps, _sight(view)), axis=1).min(initial=np.linalg.norm(supercell.edges))
        return apart * (_PLAIN + np.abs(normals @ _sight(view)).sum() / max(1, len(normals)))

    return max(product(_ELEVATIONS, _AZIMUTHS), key=clearness)


def _draw_head(axis: Any, tip: np.ndarray, arrow: np.ndarray, size: float, sight: np.ndarray, colour: str) -> None:
    """It faces the viewer, which matplotlib's own do not."""
    across = np.cross(arrow, sight)
    across /= np.linalg.norm(across) or 1
    back = tip - size * np.cross(sight, across)
    axis.plot(*np.array([back + size * across / 2, tip, back - size * across / 2]).T, color=colour, linewidth=1.2)


def _draw_cell(axis: Any, supercell: Supercell) -> np.ndarray:
    """The edges of the first cell. Returns its corners."""
    axes, corners = supercell.cell.structure.axes, np.array(list(product((0, 1), repeat=3)))
    for corner, k in product(corners, range(3)):
        if not corner[k]:
            axis.plot(*np.array([corner @ axes, corner @ axes + axes[k]]).T, color="0.8", linewidth=0.6)
    for name, edge in zip("abc", axes):
        axis.text(*(0.75 * edge), name, color="0.35", fontstyle="italic", fontsize=10, va="top")
    return corners @ axes


def _draw_bonds(axis: Any, supercell: Supercell, sight: np.ndarray) -> tuple[list[Line2D], np.ndarray]:
    """Returns their entries in the legend, and the points that they reach."""
    colours = {number: f"C{k % 10}" for k, (number, _) in enumerate(supercell.lengths)}
    largest = max((np.linalg.norm(dm_vector(link.coupling)) for link in supercell.links), default=0.0)
    shortest, points = min((length for _, length in supercell.lengths), default=0.0), [supercell.positions]
    for link in supercell.links:
        start, end, arrow = *supercell.positions[list(link[:2])], supercell.arrow(link)
        style = {"color": colours[link.number], "linewidth": 1.6, "linestyle": "--" if any(link.winding) else "-"}
        for half in np.array([[start, start + arrow / 2], [end, end - arrow / 2]]):
            axis.plot(*half.T, **style)
            points.append(half)
        if (dm := dm_vector(link.coupling)).any():
            if tuple(arrow.round(6)) < (0, 0, 0):  # parallel bonds point alike, so that their DM vectors compare
                start, arrow, dm = end, -arrow, -dm
            middle, shown = start + arrow / 2, _DM_LENGTH * shortest * dm / largest
            _draw_head(axis, start + 0.42 * arrow, arrow, _HEAD * shortest, sight, colours[link.number])
            axis.plot(*np.array([middle, middle + shown]).T, color="k", linewidth=1.1)
            _draw_head(axis, middle + shown, shown, _HEAD * shortest, sight, "k")
            points.append(middle + shown[None])
    handles = [Line2D([], [], color=colours[n], label=f"bond {n}: {length:.5g} Å") for n, length in supercell.lengths]
    if largest:
        handles.append(Line2D([], [], color="k", marker=">", markersize=4, label=f"DM vector, up to {largest:.4g} K"))
    return handles, np.vstack(points)


def _draw_sites(axis: Any, system: System, supercell: Supercell) -> list[Line2D]:
    cell, handles = supercell.cell, {}
    for site, (place, atom) in enumerate(zip(supercell.positions, cell.atoms[supercell.cell_sites])):
        vacant, fill = system.vacant[site], FILLS[atom % len(FILLS)]
        style = site_circle(None if vacant else fill, pad=0.2)
        axis.text(*place, str(site), ha="center", va="center", fontsize=7, bbox=style, zorder=1000)
        if not vacant:
            label = f"{cell.labels[atom]}, spin {spin_text(system.spin.get(site, 0.5))}"
            handles[atom] = site_entry(fill, label)
    return list(handles.values())


def draw_crystal(system: System, supercell: Supercell) -> Figure:
    figure = Figure((7.5, 6.0), dpi=130)
    axis: Any = figure.add_axes((0.02, 0.1, 0.96, 0.8), projection="3d", proj_type="ortho")
    view, corners = _view(supercell), _draw_cell(axis, supercell)
    handles, points = _draw_bonds(axis, supercell, _sight(view))
    handles += _draw_sites(axis, system, supercell)
    axis.view_init(*view)
    points = np.vstack([points, corners])
    low, high = points.min(axis=0), points.max(axis=0)
    axis.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axis.set_box_aspect(high - low, zoom=1.12)
    axis.set_axis_off()
    for artist in axis.get_children():
        artist.set_clip_on(False)
    has_dm = any(dm_vector(link.coupling).any() for link in supercell.links)
    remarks = {
        "a bond's arrow runs from i to j in d·(Si × Sj)": has_dm,
        "dashed bonds pass the boundary": any(any(link.winding) for link in supercell.links),
        "dotted sites are vacant": system.vacant.any(),
        "dipolar couplings are not drawn": bool(system.dipolar),
    }
    notes = "; ".join(remark for remark, applies in remarks.items() if applies)
    title = describe_system(system)[0].removeprefix("System: ")
    # matplotlib's own wrapping would read dollar signs as mathematics.
    figure.suptitle("\n".join(wrap(title, _TITLE_WIDTH) + wrap(notes, _TITLE_WIDTH)), fontsize=9)
    figure.legend(handles=handles, loc="lower center", ncols=4, frameon=False, fontsize=8)
    return figure
