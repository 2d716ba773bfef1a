"""Checks of a result that need no ED. Each keeps its worst case over all points."""

from typing import NamedTuple

import numpy as np

from ..model.powder import is_isotropic, points_needed
from ..model.problem import Problem
from .jackknife import jackknife_error
from .mesh import Mesh, Sides

_SUM_RULE_CURE = (
    "The spectrum lacks weight or has it in the wrong place. Lower method.dt, raise method.substeps, "
    "and use AC rather than WK when it is cold."
)

_RISE = "rise of the width over the last octave of the cutoff time"


class About(NamedTuple):
    what: str
    cure: str


CHECKS = {
    "norm_drift": About(
        "norm drift", 'Time evolution was not unitary. Use precision = "double", and run hpcesr doctor.'
    ),
    "time_step": About(
        "change of the line by time stepping / its width",
        "The Trotter step is too long for the terms that make the line. Raise method.substeps, or remove "
        "method.dt, order and substeps to have them chosen.",
    ),
    "sum_rule_0": About("sum rule for C(0), relative error", _SUM_RULE_CURE),
    "sum_rule_2": About("sum rule for the second moment, relative error", _SUM_RULE_CURE),
    "typicality": About(
        "1/sqrt(samples x effective dimension)",
        "Few states count here, so samples scatter, and few of them give a biased mean. Raise method.samples or, "
        'in the cold, use name = "lanczos", which sums the lowest levels exactly.',
    ),
    "nyquist": About(
        "weight near or beyond pi/dt", "Lines beyond pi/dt are folded back, or lost by ED. Lower method.dt."
    ),
    "decay": About(
        "window x |C(t)| / C(0) near the end",
        "The series is cut before it has decayed, so the lines ring. Use a Gaussian window, or raise method.steps.",
    ),
    "band": About(
        "share of the band that WK cannot give",
        "There the factor sinh(beta omega / 2) amplifies leakage, and the result holds NaN. "
        "Use a Gaussian window with a larger alpha, or AC.",
    ),
    "window": About(
        "height of the window at the end of the series",
        "The cut broadens the lines and makes them ring. Raise spectrum.alpha, or method.steps at this resolution.",
    ),
    "no_line": About(
        "some spectrum holds no line", "Check experiment.field and experiment.frequency, and the units of both."
    ),
    "sweep_edge": About(
        "height at the ends of the sweep / peak",
        "The sweep cuts or misses the line, so its line parameters are off. Widen experiment.field.",
    ),
    "field_step": About(
        "field step / resolution",
        "Lines can fall between two fields. Raise the points of experiment.field, or spectrum.resolution.",
    ),
    "plateau_rising": About(
        _RISE,
        "The anisotropy is the same on all bonds or ions, so the torque has the slow tail of spin diffusion, which "
        "the cluster cannot follow to its end. Take the range, or set method.cutoff to the energy that ends the tail "
        "in the crystal, such as the coupling between chains.",
    ),
    "plateau_current": About(
        _RISE,
        "DM terms that no turn of the spins removes couple the line to a spin current, which decays slowly. Take the "
        'range, or set method.cutoff to the rate at which that current decays. If the line may split, use name = "ac".',
    ),
    "plateau_cold": About(
        _RISE,
        "Below the temperature of the exchange, spin correlations last longer than this cluster can follow them. "
        "Take the range as a lower limit, or raise system.size.",
    ),
    "plateau_size": About(
        _RISE,
        "The torque has not decayed within the time that this cluster supports. Raise system.size, or take the range.",
    ),
    "plateau_parts": About(
        "change of a line's width over the last octave of the cutoff time",
        "Weak bonds mix the lines of inequivalent chains or planes, at a rate that the cluster cannot follow to its "
        'end. Take the range, or set method.cutoff to about the energy of those bonds. name = "ac" gives the lines '
        "of this cluster itself.",
    ),
    "plateau_uneven_g": About(
        "width that unequal g adds after the cutoff time / width",
        "Spin diffusion averages the unequal g too slowly for this cluster to follow. Take the range as a lower "
        'limit, raise method.parts, or use name = "ac".',
    ),
    "plateau_falling": About(
        "fall of the width over the last octave of the cutoff time",
        "The torque oscillates, as above a gap or between the few levels of a cold cluster, and little of it broadens "
        "the line. Take the range as an upper limit, or try more spins.",
    ),
    "torque_pieces": About(
        "spins needed / spins in the smallest piece that exchange joins",
        'So small a piece has discrete lines, and no narrowing. Use name = "ed" or "ac", or more spins.',
    ),
    "torque_finite": About(
        "spacing of a finite piece's levels / half width",
        "A molecule, an open segment or a piece between vacancies has many sharp lines, and not the one line of an "
        'infinite magnet. Use name = "ed", which is exact for it, or "ac" beyond some 10 000 states. If the cluster '
        'stands for an infinite magnet, set system.boundary = "periodic", or take the range over the cutoffs.',
    ),
    "torque_parts": About(
        "inequivalent pieces / parts that were told apart",
        'Each such piece has a line of its own. Run again with a larger method.parts, or use name = "ac".',
    ),
    "torque_uneven_g": About(
        "width that unequal g adds after the cutoff time / width",
        'Exchange is too slow to merge the lines of spins with unequal g. Raise method.parts, or use name = "ac".',
    ),
    "torque_decay": About(
        "half width x cutoff time",
        "The line decays before exchange has narrowed it: the anisotropy or the spread of g B is too strong. "
        'Use name = "ac".',
    ),
    "torque_lasting": About(
        "share of the torque that exchange does not average out",
        'The line is split or inhomogeneous, as by uniform DM in the cold or by unequal g. Use name = "ac".',
    ),
    "torque_drive": About(
        "share of the drive outside the slow modes",
        'Much of the absorption lies elsewhere: the g or the DM vectors differ widely. Use name = "ac".',
    ),
    "torque_shift": About(
        "shift / frequency",
        'The line stands far from the field at which it was computed. Scan experiment.field, or use name = "ac".',
    ),
    "torque_powder": About(
        "gap between neighbouring orientations / width",
        "The drawn pattern may ripple, though its parameters hold. Raise spectrum.resolution.",
    ),
    "levels_weight": About(
        "thermal weight of the levels that were left out",
        'Raise method.levels or remove it, or lower experiment.temperature. Where many levels count, use name = "ac".',
    ),
    "levels_absorption": About(
        "absorption from the levels that were left out / that of the kept ones",
        "The kept levels that are populated absorb little, so higher ones may show. Raise method.levels.",
    ),
    "levels_sum_rule": About(
        "share of the lines' weight that the sum rule <M^2> finds missing",
        "It lies in lines to higher levels, at frequencies that are withheld. Raise method.levels.",
    ),
    "levels_band": About(
        "frequency of the resonance / the highest that the levels cover",
        'Where the levels end, the spectrum is withheld and holds NaN. Raise method.levels, or use name = "ac".',
    ),
    "levels_residual": About(
        "residual of the levels / bandwidth",
        "The levels have not converged, or the memory has no room for all that the field mixes into them. "
        "Use more ranks, or a narrower range of experiment.field.",
    ),
    "powder_grid": About(
        "orientations needed / used, along theta",
        "The powder grid is coarse for this resolution, and may add ripples. "
        "Remove experiment.powder_points and method.grid, so that the program chooses the grid.",
    ),
    "powder_change": About(
        "error that the last refinement of the powder grid leaves / peak",
        "The powder has not converged, and may show ripples. Raise spectrum.resolution or, if you have lowered it "
        "since the run, run again with it.",
    ),
    "powder_error": About(
        "error from the powder's orientations / peak",
        "The spectrum may show ripples, which its error bars include. Raise experiment.powder_points, or "
        "spectrum.resolution. With one sample this error holds the noise too: raise method.samples.",
    ),
}


_SUM_RULE, _SUM_RULE_ERRORS = 0.02, 4  # a sum rule may be off by this share and so many errors
# The share of the weight that may lie beyond pi/dt. In an exchange-narrowed line it holds much of the second moment.
_FOLDED = 1e-3
_DECAYED = 0.05  # of C(0): what is left at the end then rings by about 1%


class Check(NamedTuple):
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


class Health(dict[str, Check]):
    explanations: dict[str, str] = {}  # by check: what to say in place of its value and its usual cure

    @classmethod
    def read(cls, datasets: dict[str, np.ndarray]) -> "Health":
        return cls({name: Check(*datasets[f"health/{name}"]) for name in CHECKS if f"health/{name}" in datasets})

    def datasets(self) -> dict[str, np.ndarray]:
        return {f"health/{name}": np.array(check) for name, check in self.items()}

    def note(self, name: str, value: float, limit: float) -> None:
        check = Check(np.inf if np.isnan(value) else float(value), float(limit))
        if name not in self or check.value * self[name].limit > self[name].value * check.limit:
            self[name] = check

    def include(self, other: "Health") -> None:
        for name, check in other.items():
            self.note(name, *check)

    @property
    def failed(self) -> list[str]:
        return [name for name in CHECKS if name in self and not self[name].passed]

    def _measured(self, name: str) -> str:
        return f"{CHECKS[name].what}: {self[name].value:.2g} (limit {self[name].limit:.2g})"

    def complaint(self, name: str) -> str:
        return self.explanations.get(name) or f"{self._measured(name)}. {CHECKS[name].cure}"

    def text(self, name: str) -> str:
        return f"ok    {self._measured(name)}" if self[name].passed else f"CHECK {self.complaint(name)}"

    def check_fixed_grid(self, problem: Problem) -> None:
        """By the size of the terms, for a powder whose error nothing measures."""
        experiment = problem.experiment
        if experiment.powder_points and not is_isotropic(problem.system):
            needed = points_needed(problem.system, np.abs(experiment.fields).max(), problem.resolution)
            self.note("powder_grid", needed / experiment.powder_points, 1)

    def check_sum_rules(self, sides: Sides, mesh: Mesh, moments: dict[int, np.ndarray], scatter: float) -> None:
        """Against `moments` of G that the typical states gave directly. `scatter` is the noise to expect."""
        total = np.nan_to_num(sides.plus + sides.minus) / (2 * np.pi)
        spacing, nyquist = mesh.omega[1], mesh.omega[-1]
        weight = abs(total[0].sum()) * spacing
        for order, moment in moments.items():
            # A moment far below what the mesh resolves, or below rounding, is met by any small number.
            floor = 1e-12 + (spacing * nyquist * weight if order else 0)
            excess = np.trapezoid(total * mesh.omega**order, mesh.omega) - moment
            if order and excess[0] < 0:
                excess += min(-excess[0], _FOLDED * weight * nyquist**order)
            wrong = excess / (abs(moment[0]) + floor)
            noise = np.fmax(scatter, jackknife_error(wrong))
            self.note(f"sum_rule_{order}", abs(wrong[0]), _SUM_RULE + _SUM_RULE_ERRORS * noise)

    def check_decay(self, correlation: np.ndarray, scatter: float, problem: Problem) -> None:
        times = problem.dt * np.arange(len(correlation))
        windowed = correlation * np.exp(-0.5 * (problem.sigma * times) ** 2 - problem.window.gamma * times)
        last_tenth = windowed[-1 - len(correlation) // 10 :]
        late = np.sqrt((np.abs(last_tenth) ** 2).mean())
        self.note("decay", late / (abs(correlation[0]) + 1e-12), _DECAYED + 2 * scatter)
