"""Levels against the field, with the transitions that resonate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..errors import InputError
from ..model.units import ENERGY
from ..result import Result
from ..results.export import axis_unit, within
from ..results.resonances import Resonance, levels_of, resonances
from ..results.summary import condition_text
from ..storage.transitions import Transitions
from .canvas import canvas

_MOST_PANELS = 3
_IN_GIGAHERTZ = 50.0  # kelvin: levels that span less are drawn in GHz, if the field is in tesla
_WEIGHTS = ScalarMappable(LogNorm(1e-4, 1), "plasma_r")


def _draw_resonances(axis: Axes, found: list[Resonance], per_field: float, per_energy: float) -> None:
    strongest = max(each.weight for each in found)
    for each in sorted(found, key=lambda each: each.weight):
        ends = per_energy * (each.energy + np.array([0, each.frequency]))
        colour = _WEIGHTS.to_rgba(np.array(each.weight / strongest))
        axis.plot(2 * [per_field * each.field], ends, ".-", color=colour, linewidth=1.3, markersize=3)


def draw_levels(result: Result, unit: str | None, limits: list[float] | None) -> Figure:
    """Of a scan of directions, the first, the middle and the last."""
    problem, experiment, records = result._problem, result._problem.experiment, result._stored.records
    energies, order = levels_of(problem, records), np.argsort(experiment.fields)
    assert isinstance(records, Transitions)
    if not np.ptp(experiment.fields):
        raise InputError("--kind levels: it needs several values of experiment.field. For one, use hpcesr export.")
    unit, factor = axis_unit(problem, unit or ("mT" if experiment.in_tesla else None), True)
    x = factor * experiment.field_axis[order]
    energies = np.where(within(x, limits)[:, None, None], energies[order], np.nan)
    small = experiment.in_tesla and np.nanmax(energies) - np.nanmin(energies) < _IN_GIGAHERTZ
    energy_unit = "GHz" if small else "K"
    directions = np.unique(np.linspace(0, energies.shape[1] - 1, _MOST_PANELS).round().astype(int))
    figure, panels = canvas(len(directions), 2.4 + 2.2 * len(directions))
    marked = False
    for direction, axis in zip(directions, panels):
        axis.plot(x, energies[:, direction] / ENERGY[energy_unit], color="0.35", linewidth=0.7)
        title = condition_text(problem, ("field_direction",), (direction,))
        if energies.shape[2] < problem.system.states:
            title += f": the lowest {energies.shape[2]} of {problem.system.states} levels"
        axis.set_title(title, fontsize=8)
        axis.set(ylabel=f"energy ({energy_unit})", ylim=axis.get_ylim())
        if found := resonances(problem, records, direction):
            _draw_resonances(axis, found, factor / experiment.field_unit, 1 / ENERGY[energy_unit])
            marked = True
    if marked:
        label = f"strength at {experiment.temperatures.max():.6g} K / the panel's strongest"
        figure.colorbar(_WEIGHTS, ax=list(panels), label=label, aspect=20 * len(panels), format="%g")
    panels[-1].set(xlabel=f"field ({unit})", xlim=limits or (x[0], x[-1]))
    return figure
