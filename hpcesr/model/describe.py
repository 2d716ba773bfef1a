"""The problem as the program understood it, in words, so that a mistake shows before the run."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ..errors import InputError
from ..wording import counted
from .crystal_field import CrystalField, stevens_name
from .frames import dm_vector, is_traceless
from .problem import Experiment, Problem, Window
from .system import System
from .units import HERTZ, MAGNETIC, TESLA

_KINDS_SHOWN, _PLACES_SHOWN = 8, 4


def _numbers(values: Iterable[float]) -> str:
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in values) + ")"


def _tensor(tensor: np.ndarray) -> str:
    diagonal = np.diag(tensor)
    if (tensor != np.diag(diagonal)).any():
        return "[" + ", ".join(map(_numbers, tensor)) + "]"
    return _numbers(diagonal) if np.ptp(diagonal) else f"{diagonal[0]:.6g}"


def _coupling_text(coupling: np.ndarray) -> str:
    d = dm_vector(coupling)
    return f"J = {_tensor((coupling + coupling.T) / 2)} K" + (f", d = {_numbers(d)} K" if d.any() else "")


def bond_texts(system: System) -> dict[tuple[int, int], str]:
    """For each pair that has more than a dipolar coupling."""
    texts = {}
    for pair in sorted({*system.exchange, *system.biquadratic}):
        terms = [_coupling_text(system.exchange[pair])] if pair in system.exchange else []
        terms += [f"j = {system.biquadratic[pair]:.6g} K"] if pair in system.biquadratic else []
        texts[pair] = ", ".join(terms)
    return texts


def spin_text(spin: float) -> str:
    return f"{spin:g}" if spin == int(spin) else f"{2 * spin:g}/2"


def _is_d_and_e(tensor: np.ndarray) -> bool:
    return is_traceless(tensor) and bool((tensor == np.diag(np.diag(tensor))).all())


def _crystal_field_text(own: CrystalField) -> str:
    terms = {stevens_name(*place): size for place, size in own.stevens.items()}
    if _is_d_and_e(own.tensor):
        x, y, z = np.diag(own.tensor)
        texts, terms = [], {"D": 1.5 * z, "E": (x - y) / 2} | terms
    else:
        texts = [f"D = {_tensor(own.tensor)} K"]
    texts += [f"{name} = {size:.6g} K" for name, size in terms.items() if size]
    return ", ".join(texts) + (f" in the frame {_numbers(own.angles)} degrees" if own.angles.any() else "")


def site_texts(system: System) -> dict[int, str]:
    """For each occupied site. Its spin is named where the spins differ."""
    texts = {}
    for site, spin, electron in zip(system.occupied, system.spin_values, system.resonating):
        terms = [f"S = {spin_text(spin)}"] if len(set(system.dims)) > 1 else []
        terms += [f"g = {_tensor(system.g[site])}" + ("" if electron else " (a nucleus)")]
        terms += [_crystal_field_text(system.crystal_fields[site])] if site in system.crystal_fields else []
        texts[site] = ", ".join(terms)
    return texts


def _spins_text(system: System) -> str:
    counts = sorted(Counter(system.spin_values.tolist()).items())
    text = " + ".join(f"{counted(count, 'spin')} {spin_text(spin)}" for spin, count in counts)
    return f"{text} ({system.states:,} states)" if system.spin else text


def _formula(system: System) -> list[str]:
    """With the terms that this system has."""
    on_bonds = "S_i.J.S_j + d.(S_i x S_j)" + (" + j (S_i.S_j)^2" if system.biquadratic else "")
    tensors = [own.tensor for own in system.crystal_fields.values() if own.tensor.any()]
    on_sites = {
        "D (Sz^2 - S(S+1)/3) + E (Sx^2 - Sy^2)": any(map(_is_d_and_e, tensors)),
        "S.D.S": not all(map(_is_d_and_e, tensors)),
        "Bkq Okq": any(own.stevens for own in system.crystal_fields.values()),
    }
    lines = [f"  H = sum_bonds [{on_bonds}] - sum_i B.g_i.S_i   (J > 0 is antiferromagnetic)"]
    if system.crystal_fields:
        lines.append(f"      + sum_i [{' + '.join(term for term, present in on_sites.items() if present)}]")
    return lines


def _kinds(entries: Iterable[tuple[str, str]], noun: str) -> list[str]:
    """One line for each distinct text, with where it stands."""
    kinds = defaultdict(list)
    for where, text in entries:
        kinds[text].append(where)
    lines = []
    for text, places in list(kinds.items())[:_KINDS_SHOWN]:
        shown = places if len(places) <= _PLACES_SHOWN else [*places[:_PLACES_SHOWN], "..."]
        lines.append(f"  {text} on {counted(len(places), noun)}: {', '.join(shown)}")
    if len(kinds) > _KINDS_SHOWN:
        lines.append(f"  and {len(kinds) - _KINDS_SHOWN} more kinds")
    return lines


def describe_system(system: System) -> list[str]:
    vacancies = np.flatnonzero(system.vacant).tolist()
    lines = [
        f"System: {system.name}, {_spins_text(system)}, {counted(len(system.table[0]), 'bond')}"
        + (f", vacant sites {vacancies}" if vacancies else ""),
        *_formula(system),
        *_kinds(((f"{i}-{j}", text) for (i, j), text in bond_texts(system).items()), "bond"),
    ]
    if system.supercell:
        counts = Counter(link.number for link in system.supercell.links)
        classes = (f"{n} ({length:.5g} Å) on {counted(counts[n], 'bond')}" for n, length in system.supercell.lengths)
        lines += [f"  by symmetry: class {', class '.join(classes)}"] if system.supercell.lengths else []
    if system.dipolar:
        (i, j), strongest = max(system.dipolar.items(), key=lambda item: round(np.linalg.norm(item[1]), 12))
        lines.append(f"  dipolar coupling on {counted(len(system.dipolar), 'pair')}, strongest on {i}-{j}:")
        lines.append(f"    {_coupling_text(strongest.round(12))}")
    lines += _kinds(((str(site), text) for site, text in site_texts(system).items()), "site")
    return lines + [f"Warning: {warning}" for warning in system.warnings]


def _span(values: np.ndarray, unit: str) -> str:
    if len(values) > 4:
        return f"{len(values)} values from {values[0]:.6g} to {values[-1]:.6g} {unit}"
    return ", ".join(f"{value:.6g}" for value in values) + f" {unit}"


def describe_experiment(experiment: Experiment) -> list[str]:
    field = _span(experiment.fields, "K")
    if experiment.in_tesla:
        field = f"{_span(experiment.fields / TESLA, 'T')} (mu_B B / k_B up to {abs(experiment.fields).max():.6g} K)"
    directions = experiment.directions.round(4)
    along = _numbers(directions[0]) if len(directions) == 1 else f"{len(directions)} directions"
    drive = "perpendicular to it" if experiment.drive is None else f"along {_numbers(experiment.drive.round(4))}"
    if experiment.parallel:
        drive = "parallel to it"
    if turn := experiment.turn:
        along += f", turned from {_numbers(turn.origin.round(4))} about {_numbers(turn.axis.round(4))}"
        along += f" by {turn.angles[0]:g} to {turn.angles[-1]:g} degrees"
    lines = [
        f"Experiment: temperature {_span(experiment.temperatures, 'K')}; field {field}",
        f"  field {'in all directions (powder)' if experiment.powder else 'along ' + along}, drive {drive}",
    ]
    if experiment.sweep:
        frequencies = experiment.frequencies
        lines.append(f"  field sweep at {_span(frequencies, 'K')} = {_span(frequencies / HERTZ / 1e9, 'GHz')}")
    return lines


def _describe_window(window: Window) -> list[str]:
    lines = []
    if window.lorentzian:
        lines.append(f"  a Lorentzian of FWHM {window.lorentzian:.4g} K is folded into the spectrum")
    if window.g:
        megahertz = window.g * MAGNETIC["mT"] / HERTZ / 1e6
        lines.append(f"  widths in field units convert with the mean g = {window.g:.6g}: 1 mT = {megahertz:.6g} MHz")
    return lines


@contextlib.contextmanager
def warning_in_refusals(problem: Problem) -> Iterator[None]:
    """A number in the wrong unit can get a run refused before its warning is printed. So the refusal repeats it."""
    try:
        yield
    except InputError as error:
        raise InputError(" The cause may be ".join([str(error), *problem.warnings[:1]])) from None


def describe(problem: Problem) -> list[str]:
    lines = describe_system(problem.system) + describe_experiment(problem.experiment) + _describe_window(problem.window)
    return lines + [f"Warning: {warning}" for warning in problem.warnings]
