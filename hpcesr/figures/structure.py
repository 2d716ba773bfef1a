"""The sites and bonds that a run file describes."""

import textwrap
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from ..model.describe import bond_texts, describe_system, site_texts, spin_text
from ..model.system import System
from .canvas import canvas
from .crystal import draw_crystal
from .sites import FILLS, site_circle, site_entry

_KINDS_NAMED = 6
_LABEL_LENGTH = 110  # characters
_OTHER_FILL = "0.85"


def _places(system: System) -> np.ndarray:
    """[site, 2]: the positions as seen from where they spread most, or a circle if there are none."""
    if system.positions is None:
        angles = 2 * np.pi * np.arange(len(system.g)) / len(system.g)
        return np.stack([np.sin(angles), np.cos(angles)], axis=1)
    positions = system.positions - np.nanmean(system.positions, axis=0)
    known = positions[np.isfinite(positions[:, 0])]
    if not np.ptp(known[:, 2]):
        return positions[:, :2]
    axes = np.linalg.svd(known)[2]
    return positions @ (axes[:2] + np.outer([0.3, 0.2], axes[2])).T  # oblique, so that no site hides another


def _label(text: str) -> str:
    return textwrap.fill(text, _LABEL_LENGTH, max_lines=2, placeholder=" …")


def _draw_sites(axis: Axes, system: System, places: np.ndarray) -> list[Line2D]:
    """One colour for each kind of spin. Returns their entries in the legend."""
    texts = site_texts(system)
    fills = dict(zip(dict.fromkeys(texts.values()), FILLS))
    for site in np.flatnonzero(np.isfinite(places[:, 0])).tolist():
        vacant = site not in texts
        style = site_circle(None if vacant else fills.get(texts[site], _OTHER_FILL), pad=0.25)
        axis.annotate(f"{site}", tuple(places[site]), ha="center", va="center", fontsize=8, bbox=style)
        if len(set(system.dims)) > 1 and not vacant:
            spin = spin_text(system.spin.get(site, 0.5))
            axis.annotate(spin, places[site], (7, 7), textcoords="offset points", fontsize=7, color="0.25")
    if set(texts.values()) - set(fills):
        fills["other sites"] = _OTHER_FILL
    return [site_entry(fill, _label(text)) for text, fill in fills.items()]


def draw_structure(system: System) -> Figure:
    if system.supercell:
        return draw_crystal(system, system.supercell)
    figure, (axis,) = canvas(height=5.2)
    places, kinds = _places(system), defaultdict(list)
    bonds = bond_texts(system)
    for pair, text in bonds.items():
        kinds[text].append(pair)
    lengths = {pair: float(np.linalg.norm(places[pair[0]] - places[pair[1]])) for pair in [*bonds, *system.dipolar]}
    size = max(np.nanmax(np.abs(places)), 1e-3)
    handles, points = [], [places]

    def join(pair: tuple[int, int], **style: Any) -> None:
        start, end = places[list(pair)]
        detours = np.linalg.norm(places - start, axis=1) + np.linalg.norm(places - end, axis=1) - lengths[pair]
        bend = 0.25 if (detours < 1e-6 * size).sum() > 2 else 0.0  # around the sites on the way
        axis.add_patch(FancyArrowPatch(start, end, connectionstyle=f"arc3,rad={bend}", shrinkA=8, shrinkB=8, **style))
        points.append((start + end) / 2 + bend / 2 * (end - start)[::-1] * [[1, -1]])

    strongest = max(map(np.linalg.norm, system.dipolar.values()), default=0.0)
    for pair, coupling in system.dipolar.items():
        if np.linalg.norm(coupling) > 0.03 * strongest:
            join(pair, arrowstyle="-", color="0.6", linestyle=":")
    for k, (text, pairs) in enumerate(kinds.items()):
        colour = f"C{k}" if k < _KINDS_NAMED else "0.3"
        for pair in pairs:
            width = 0.7 if system.positions is not None and lengths[pair] > 1.5 * min(lengths.values()) else 2.0
            join(pair, arrowstyle="->" if "d =" in text else "-", color=colour, linewidth=width, mutation_scale=12)
        if k <= _KINDS_NAMED:
            handles.append(Line2D([], [], color=colour, label=_label(text) if k < _KINDS_NAMED else "other couplings"))
    if system.dipolar:
        handles.append(Line2D([], [], color="0.6", linestyle=":", label="dipolar (above 3% of the strongest)"))
    handles += _draw_sites(axis, system, places)
    extent = np.concatenate(points)
    axis.update_datalim([np.nanmin(extent, axis=0) - 0.12 * size, np.nanmax(extent, axis=0) + 0.12 * size])
    axis.autoscale_view()
    axis.set_aspect("equal", "datalim")
    axis.set_axis_off()
    remarks = {
        "an arrow runs from i to j in d·(Si × Sj)": any("d =" in text for text in kinds),
        "spins stand beside their sites": len(set(system.dims)) > 1,
        "dotted sites are vacant": system.vacant.any(),
    }
    notes = [remark for remark, applies in remarks.items() if applies]
    axis.set_title("\n".join([describe_system(system)[0].removeprefix("System: "), "; ".join(notes)]), fontsize=10)
    figure.legend(handles=handles, loc="outside lower center", frameon=False, fontsize=8)
    return figure
