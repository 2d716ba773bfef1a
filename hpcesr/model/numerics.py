"""Everything that the program chooses for a problem, as frozen data."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from .ordering import Ordering
from .problem import Problem


@dataclass(frozen=True)
class Numerics:
    """Results with the same numerics are smooth in the Hamiltonian's numbers, if these have an `ordering`."""

    choices: Mapping[str, Any]  # by the run file's dotted keys: steps, grids, seed and so on
    ordering: Ordering | None  # None if they were chosen for one Hamiltonian, whose symmetries they may rely on
    notes: tuple[str, ...] = ()  # what to tell the user about them
    symmetry: Hashable = None  # that they rely on; the method's `check` refuses a Hamiltonian with another

    @classmethod
    def of(cls, problem: Problem, notes: Iterable[str] = ()) -> "Numerics":
        """Those of a problem in which no choice is left open."""
        choices = {f"method.{key}": value for key, value in problem.method.values.items()}
        choices |= {
            "experiment.powder_points": problem.experiment.powder_points,
            "spectrum.alpha": problem.window.alpha,
        }
        return cls({"method.name": problem.method.name} | choices, problem.system.ordering, tuple(notes))

    def applied_to(self, problem: Problem) -> Problem:
        """The problem with no choice left open."""
        if (name := self.choices["method.name"]) != problem.method.name:
            raise InputError(f'numerics: they were chosen for method.name = "{name}". Choose them for this problem.')
        if self.ordering and len(self.ordering.sites) != problem.system.spins:
            raise InputError(f"numerics: they were chosen for {len(self.ordering.sites)} spins. Choose them anew.")
        choices = {key: value for key, value in self.choices.items() if key != "method.name"}
        system = replace(problem.system, ordering=self.ordering)
        method = replace(problem.method, symmetry=self.symmetry)
        return replace(problem, system=system, method=method).with_choices(choices)
