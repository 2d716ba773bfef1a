"""Whether there are narrow lines, and whether their widths have a plateau in the cutoff."""

from typing import NamedTuple

import numpy as np

from ...model.hamiltonian import Hamiltonian
from ...spectra.flags import Flag
from ...spectra.health import Health
from ...spectra.jackknife import jackknife_error
from .causes import cause_of_rise
from .setup import TorqueSetup

_TAUS = 48  # on the curve of the width against the cutoff
_FIRST_TAU = 0.25  # over the exchange rate
_SHORTEST_TAU = 1.5  # likewise: exchange needs so long to narrow the line
# Over the last octave of tau. Lines with a plateau change by up to 10% there, and those without by 25% and more.
_PLATEAU = 0.15
_DECAY_IN_TAU = 0.3  # Re z x tau: the line must not decay within the memory time
_SHORTEST_MEMORY = 0.5  # over the exchange rate: a half width is at least the second moment times this
_LASTING = 0.3  # of F(0), which may remain late in the series
_STRAY_DRIVE = 0.3  # the share of the drive that may lie outside the slow modes
_SHIFT = 0.1  # of a sweep's frequency: the width was computed at the unshifted field
_ROUNDING = 1e-10  # of the line's frequency: a narrower line has no width
# Of the width: a rough estimate of what unequal g adds too late. Beyond the first it is no plateau, then no line.
_UNEVEN_G = _PLATEAU, 1.0
_NO_SINGLE_LINE = {"torque_pieces", "torque_parts", "torque_uneven_g", "torque_decay", "torque_lasting", "torque_drive"}


class Cutoffs(NamedTuple):
    taus: np.ndarray  # rising
    chosen: int  # the one at which the width is given
    supported: np.ndarray  # which of them make the range
    last_octave: np.ndarray

    @classmethod
    def of(cls, setup: TorqueSetup) -> "Cutoffs":
        longest = setup.longest_tau
        shortest = min(_SHORTEST_TAU / setup.rate, longest / 2)
        chosen = 1 / setup.cutoff if setup.cutoff else longest / np.sqrt(2)
        curve = np.geomspace(min(_FIRST_TAU / setup.rate, shortest), max(longest, chosen), _TAUS)
        taus = np.unique([*curve[:-1], shortest, longest / 2, longest, chosen])
        within = taus <= longest
        return cls(
            taus, int(np.searchsorted(taus, chosen)), within & (taus >= shortest), within & (taus >= longest / 2)
        )


class LineFindings(NamedTuple):
    """Of one condition. In a powder they are means over the orientations."""

    hamiltonian: Hamiltonian  # of the orientation at which the line is broadest
    beta: float
    half_widths: list[np.ndarray]  # [variant, tau] of each line that shows, the tallest first
    whole_width: np.ndarray  # Re z[variant, tau] of the whole system's L
    memory: np.ndarray  # |F| at the steps
    share: float  # of the drive, in the slow modes
    frequency: float
    shift: float
    dimension: float  # the effective one


class _Change(NamedTuple):
    """Of a width over the last octave of tau, relative to it."""

    size: float
    limit: float  # a change within two error bars does not fail, but is marked
    rises: bool

    @classmethod
    def of(cls, widths: np.ndarray, frequency: float) -> "_Change":
        scale = np.abs(widths[0]).mean()
        if scale <= _ROUNDING * frequency:
            return cls(0.0, _PLATEAU, True)
        low, high = widths[0].argmin(), widths[0].argmax()
        noise = 2 * np.nan_to_num(jackknife_error(widths[:, high] - widths[:, low]))
        return cls((widths[0, high] - widths[0, low]) / scale, _PLATEAU + min(noise / scale, _PLATEAU), high > low)


def _check_plateau(setup: TorqueSetup, cutoffs: Cutoffs, found: LineFindings) -> Health:
    """The check's name says why there is none."""
    whole = _Change.of(found.whole_width[:, cutoffs.last_octave], found.frequency)
    changes = [_Change.of(widths[:, cutoffs.last_octave], found.frequency) for widths in found.half_widths]
    worst, health = max(changes, key=lambda change: change.size / change.limit), Health()
    coupled = setup.parts.joined[: len(setup.parts), : len(setup.parts)].sum() > len(setup.parts)
    if coupled and whole.size < worst.size / 2:
        name = "plateau_parts"
    elif worst.rises:
        name = cause_of_rise(found.hamiltonian, found.beta * setup.rate > 1)
    else:
        name = "plateau_falling"
    health.note(name, worst.size, worst.limit)
    return health


def _level_spacing(setup: TorqueSetup, spins: np.ndarray, dimension: float) -> float:
    """About that between the populated multiplets of one total spin in a piece, among which the torque acts."""
    dims = np.array(setup.problem.system.dims)
    states = max(1.0, dimension) ** (np.log(dims[spins]).sum() / np.log(dims).sum())
    multiplets = states / (2 * len(spins))
    return setup.rate * np.sqrt(len(spins)) / multiplets


def _check_finite_pieces(setup: TorqueSetup, found: LineFindings, half_width: float, health: Health) -> Flag:
    """Without a torque even a molecule has one line. With one, its levels must at least be denser than the line."""
    if not setup.finite_pieces or found.memory[0] <= (_ROUNDING * found.frequency) ** 2:
        return Flag(0)
    spacing = max(_level_spacing(setup, spins, found.dimension) for spins in setup.finite_pieces)
    health.note("torque_finite", spacing / abs(half_width), 1)
    return Flag.FINITE


def _check_narrowing(setup: TorqueSetup, cutoffs: Cutoffs, found: LineFindings, health: Health) -> None:
    problem, tau, memory = setup.problem, cutoffs.taus[cutoffs.chosen], found.memory
    times = problem.dt * np.arange(len(memory))
    late = memory[(times >= setup.longest_tau) & (times <= 2 * setup.longest_tau + problem.dt)]
    has_torque = memory[0] > (_ROUNDING * found.frequency) ** 2
    health.note("torque_pieces", setup.shortfall, 1)
    if setup.parts.needed > 1 and setup.shortfall <= 1:
        health.note("torque_parts", setup.parts.needed / len(setup.parts), 1)
    for widths in found.half_widths:
        health.note("torque_decay", widths[0, cutoffs.chosen] * tau, _DECAY_IN_TAU)
    # In the cold a strong D leaves L one sharp line, and hides the others from it. So it is also judged when hot.
    health.note("torque_decay", _SHORTEST_MEMORY * setup.crystal_spread**2 / setup.rate * tau, _DECAY_IN_TAU)
    health.note("torque_lasting", late.mean() / memory[0] if has_torque else 0.0, _LASTING)
    health.note("torque_drive", 1 - found.share, _STRAY_DRIVE)
    if problem.experiment.frequency:
        health.note("torque_shift", abs(found.shift) / problem.experiment.frequency, _SHIFT)


def judge(setup: TorqueSetup, cutoffs: Cutoffs, found: LineFindings, health: Health) -> Flag:
    """Notes its checks, and returns the marks of the width."""
    tau, half_width = cutoffs.taus[cutoffs.chosen], found.half_widths[0][0, cutoffs.chosen]
    _check_narrowing(setup, cutoffs, found, health)
    marks, plateau = _check_finite_pieces(setup, found, half_width, health), _check_plateau(setup, cutoffs, found)
    is_noisy = any(check.value > _PLATEAU for check in plateau.values())
    if (beyond := setup.parts.width_beyond(found.hamiltonian, tau)) > _ROUNDING * found.frequency:
        plateau.note("plateau_uneven_g", beyond / abs(half_width), _UNEVEN_G[0])
        health.note("torque_uneven_g", beyond / abs(half_width), _UNEVEN_G[1])
    if _NO_SINGLE_LINE & set(health.failed):
        return marks | Flag.BROAD
    if not setup.cutoff:
        health.include(plateau)
        return marks | (Flag.PLATEAU if plateau.failed else Flag.NOISE if is_noisy else Flag(0))
    if plateau.failed or not cutoffs.last_octave[cutoffs.chosen]:
        marks |= Flag.CUTOFF
    return marks | Flag.CLUSTER if tau > setup.supported_tau else marks
