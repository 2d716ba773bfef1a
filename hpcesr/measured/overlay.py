"""A measured spectrum, laid on a computed axis. Figures and tables both take it from here."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.units import MAGNETIC
from .reading import Measured
from .shape import shape_of, without_offset, without_slope
from .titles import AXIS_UNITS, Quantity

_SAME_FREQUENCY = 1e-5  # relative; it moves an X-band line by 3 μT, less than the narrowest widths


class ComputedAxis(NamedTuple):
    values: np.ndarray
    unit: str
    frequency: float | None  # of a field sweep, in GHz

    @property
    def sweep(self) -> bool:
        return self.frequency is not None


class Overlay(NamedTuple):
    x: np.ndarray  # in the unit of the computed axis
    y: np.ndarray  # without its baseline, and with a peak of 1
    kind: str  # "absorption" or "derivative"
    label: str
    remarks: list[str]  # for the user: what was read, and any warnings
    files: list[Path]

    def scaled_to(self, computed: np.ndarray) -> np.ndarray:
        height = np.nanmax(np.abs(computed), initial=0)
        if not height:
            raise InputError(
                f"--data: the result has no {self.kind} to lay it over. See its temperature and hpcesr show."
            )
        return self.y * height

    def check_range(self, limits: list[float] | None, factor: float) -> None:
        """`factor` converts to the unit of `limits`."""
        low, high = self.x[0] * factor, self.x[-1] * factor
        if limits and (high < limits[0] or low > limits[1]):
            raise InputError(
                f"--range: it leaves out all of --data, which runs from {low:.6g} to {high:.6g}. Widen it."
            )


def _converted(measured: Measured, axis: ComputedAxis) -> np.ndarray:
    is_magnetic = axis.unit in MAGNETIC
    unlike = Quantity.FREQUENCY if axis.sweep else Quantity.FIELD
    if (measured.unit in MAGNETIC) != is_magnetic or measured.quantity is unlike:
        own = measured.quantity.value + " " if measured.quantity in (Quantity.FIELD, Quantity.FREQUENCY) else ""
        computed = "a field in tesla" if is_magnetic else "a field given as an energy" if axis.sweep else "a frequency"
        raise InputError(
            f"{measured.name}: its axis is {own}in {measured.unit}, but the result's is {computed}. "
            "Compute the kind that was measured: experiment.frequency makes a field sweep."
        )
    factor = AXIS_UNITS[measured.unit] / AXIS_UNITS[axis.unit]
    low, high = axis.values.min() / factor, axis.values.max() / factor
    if measured.x[-1] < low or measured.x[0] > high:
        raise InputError(
            f"{measured.name}: its axis, {measured.x[0]:.6g} to {measured.x[-1]:.6g} {measured.unit}, lies outside "
            f"the result's, {low:.6g} to {high:.6g}. Check its unit, and experiment.field."
        )
    return measured.x * factor


def _kind(measured: Measured, sweep: bool) -> tuple[str, str | None]:
    """With the reason to doubt it, if there is one."""
    if measured.kind == "derivative" or not sweep:
        return measured.kind or "absorption", None
    shape = shape_of(measured.y)
    if measured.kind is None:
        return shape.kind, None if shape.is_clear else "is too noisy or too coarse to show its shape"
    # People call a lock-in's output "absorption" too. A drifting baseline must not pass for its second lobe.
    levelled = shape_of(without_slope(measured.x, measured.y))
    if all(found.kind == "derivative" and found.is_clear for found in (shape, levelled)):
        return "derivative", "is titled absorption, but has two lobes"
    return "absorption", None


def lay_over(measured: Measured, axis: ComputedAxis, kind: str | None = None) -> Overlay:
    """`kind` is that of --data-kind, which overrules both the title and the shape."""
    x, y = _converted(measured, axis), without_offset(measured.y)
    kind, doubt = (kind, None) if kind else _kind(measured, axis.sweep)
    if kind == "derivative" and not axis.sweep:
        raise InputError(
            f"--data-kind: {measured.name} is taken as a derivative, which only a field sweep has. "
            "If it is none, give --data-kind absorption."
        )
    if not np.ptp(y):
        raise InputError(f"{measured.name}: its first sweep is flat. Remove that sweep from the file.")
    warnings = list(measured.warnings)
    if doubt:
        warnings.append(f"{measured.name} {doubt}. It is taken as {kind}; --data-kind overrules that.")
    label = f"{measured.name} (measured, scaled)"
    if axis.frequency and measured.frequency and abs(measured.frequency / axis.frequency - 1) > _SAME_FREQUENCY:
        label += f" at {measured.frequency:.7g} GHz, not {axis.frequency:.7g}"
        warnings.append(f"{label}. Set experiment.frequency to match.")
    span = f"{len(x)} points from {measured.x[0]:.6g} to {measured.x[-1]:.6g} {measured.unit}"
    remarks = [f"Read {measured.name}: {measured.source}, {span}, as {kind}."]
    remarks += [f"Warning: {warning}" for warning in warnings]
    return Overlay(x, y / np.abs(y).max(), kind, label, remarks, measured.files)
