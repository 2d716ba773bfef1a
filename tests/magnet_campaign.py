"""Every printed line parameter of seeded random magnets, against the dense reference.

    python tests/magnet_campaign.py [--methods ed lanczos ac wk] [--seeds 0 59] [--keep FOLDER]

Only the resolution and the samples are chosen by hand. Each method has magnets of its own. With --keep, results and
references that are already in the folder are analysed anew, but not computed again.
"""

import argparse
import os
import pickle
import sys
import tempfile
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402
from dense_lines import Kubo, Spins, Window  # noqa: E402
from random_magnets import KINDS, Draw, J, log_uniform  # noqa: E402

import hpcesr  # noqa: E402
from hpcesr.spectra.flags import Flag  # noqa: E402

METHODS = ("ed", "lanczos", "ac", "wk")
EXPERIMENTS = ("spectrum", "field scan", "temperature scan", "sweep")
TEMPERATURES = {"ed": (0.05, 10), "lanczos": (0.03, 0.3), "ac": (0.2, 10), "wk": (0.5, 10)}  # over J
LINE = ("resonance", "peak", "shift", "effective_g", "fwhm", "peak_to_peak", "intensity", "second_moment")
THERMAL = ("log_z", "energy", "magnetisation")
# These marks say that a number may be wrong. The others say that it is not the material's, and excuse nothing.
DOUBTS = Flag.PEAKS | Flag.NOISE | Flag.HEALTH
TOLERANCE = {"ed": 0.002, "lanczos": 0.01, "ac": 0.002, "wk": 0.002}  # of the `scales`; it counts as two error bars
MOST_BARS = 5  # of some 2000 sampled numbers, chance puts one beyond four error bars now and then
COVERED, FALSE_ALARMS = 0.92, 0.05  # the least share within two error bars, and the largest share of the magnets


class Case(NamedTuple):
    name: str
    tables: dict
    spins: Spins
    window: Window


def sweep_fields(rng, frequency, g, resolution, points):
    fields = (frequency + rng.uniform(0.5, 0.9) * resolution * (np.arange(points) - points / 2 + rng.random())) / g
    return fields[fields > 0]


def case(method, seed):
    """Sizes and resolutions keep a case to about a second."""
    rng, sampled = np.random.default_rng([METHODS.index(method), seed]), method in ("ac", "wk")
    kind, task = KINDS[seed % len(KINDS)], EXPERIMENTS[seed % len(EXPERIMENTS)]
    axial = kind.__name__ != "crystal" and rng.random() < (0.5 if task == "sweep" else 0.2)
    states = 64 if task == "sweep" else int(rng.choice([64, 128, 256, 512], p=[0.35, 0.35, 0.25, 0.05]))
    # As in most real magnets, exchange far exceeds the field, and that the anisotropy. Sampling it takes many steps.
    is_narrow = seed % 7 > 4 and not (sampled and task == "sweep")
    zeeman = log_uniform(rng, *((0.01, 0.03) if sampled else (5e-4, 0.01))) if is_narrow else None
    states = 64 if sampled and is_narrow else states
    draw = Draw(rng, axial, (0.02 * zeeman, 0.5 * zeeman) if is_narrow else (0.003, 0.2))
    system, spins = kind(draw, states)
    direction = np.array([0, 0, 1.0]) if axial else rng.normal(size=3)
    direction /= np.linalg.norm(direction)
    drive = np.cross(direction, rng.normal(size=3))
    g = np.linalg.norm(spins.mean_moment(direction))

    temperature = J * log_uniform(rng, *TEMPERATURES[method])
    resolution = J * (log_uniform(rng, 0.02, 0.1) if sampled else log_uniform(rng, 0.003, 0.05))
    if task == "sweep":  # few fields must hold the line
        resolution = max(resolution, J * min(0.1, draw.anisotropy))
    frequency = max(J * log_uniform(rng, 0.05, 2), 12 * resolution)
    if is_narrow:
        frequency, resolution = J * zeeman, J * zeeman / (8 if sampled else rng.uniform(10, 30))
    experiment = {"field_direction": direction, "drive_direction": drive / np.linalg.norm(drive)}
    experiment["temperature"] = temperature * np.array([1, 1.5, 2.5]) if task == "temperature scan" else temperature
    experiment["field"] = frequency / g * np.array([0.6, 1, 1.7]) if task == "field scan" else frequency / g
    if task == "sweep":
        fields = sweep_fields(rng, frequency, g, resolution, 31 if sampled else 61)
        experiment |= {"frequency": frequency, "field": fields}
    gamma = resolution * rng.uniform(0.2, 1)
    window = Window(resolution, gamma if task != "sweep" and not is_narrow and rng.random() < 0.15 else 0.0)
    spectrum = {"resolution": window.sigma} | ({"lorentzian": 2 * window.gamma} if window.gamma else {})
    settings = {"name": method}
    if sampled:
        settings |= {"seed": seed, "samples": 160 if method == "wk" else 32 if temperature < J / 2 else 16}
    tables = {"system": system, "experiment": experiment, "method": settings, "spectrum": spectrum}
    return Case(f"{kind.__name__.replace('_', ' ')}, {task}", tables, spins, window)


def reference(case):
    """For each spectrum in the order of the result: a fine axis, chi'' and the parameters."""
    experiment = case.tables["experiment"]
    kubo = Kubo(case.spins, experiment["field_direction"], experiment["drive_direction"])
    fields, temperatures = np.atleast_1d(experiment["field"]), np.atleast_1d(experiment["temperature"])
    if "frequency" in experiment:
        return [kubo.sweep(fields, experiment["frequency"], each, case.window) for each in temperatures]
    solved = [(kubo.at(field), field) for field in fields]
    return [kubo.spectrum(*at_field, each, case.window) for each in temperatures for at_field in solved]


def scales(line, case):
    """That a tolerance is a share of: for positions and widths the FWHM, and for most others their own size."""
    width = np.fmax(line["fwhm"], case.window.sigma)
    sizes = {name: abs(value) for name, value in line.items()}
    sizes |= dict.fromkeys(["resonance", "peak", "shift", "fwhm", "peak_to_peak"], width)
    return sizes | {"effective_g": line["effective_g"] * width / line["resonance"], "log_z": 1, "magnetisation": 1}


class Number(NamedTuple):
    name: str
    value: float
    right: float
    bars: float  # by which they differ
    marks: Flag


class Verdict(NamedTuple):
    numbers: list[Number]
    most_bars: float
    excess: float  # the largest share of a spectrum (L1) that lies outside three error bars
    failed: list[str]  # the checks
    is_cut: bool  # whether the reference's sweep, too, ends on the line

    @property
    def unmarked(self):
        return [number for number in self.numbers if not number.marks & DOUBTS]

    @property
    def outside(self):
        return [number for number in self.unmarked if not number.bars <= self.most_bars]

    @property
    def silently_wrong(self):
        return bool(self.outside) or (self.excess > 0.01 and not self.failed)

    @property
    def alarms(self):
        """Without that of a sweep which does cut its line."""
        noisy = ["noise"] * any(number.marks & Flag.NOISE for number in self.numbers)
        return [name for name in self.failed if not (name == "sweep_edge" and self.is_cut)] + noisy

    @property
    def false_alarm(self):
        right = all(number.bars <= self.most_bars for number in self.numbers if not number.marks & Flag.PEAKS)
        return bool(self.alarms and right and self.excess <= 0.01)


def compare(result, spectra, case):
    method, numbers, excess = case.tables["method"]["name"], [], 0.0
    failed = [path[7:] for path in result if path.startswith("health/") and path != "health/bound"]
    failed = [name for name in failed if result[f"health/{name}"][0] > result[f"health/{name}"][1]]
    axis = result[f"spectrum/{result.axes[-1]}"]
    for k, (fine, chi, line) in enumerate(spectra):
        for name in (name for name in LINE + THERMAL if name in line):
            path = f"line/{name}" if name in LINE else f"thermal/{name}"
            value, error = (np.ravel(result[path + end])[k] for end in ("", "_error"))
            marks = Flag(int(np.ravel(result[f"{path}_flag"])[k])) if name in LINE else Flag.HEALTH * bool(failed)
            bars = abs(value - line[name]) / np.hypot(error, TOLERANCE[method] * scales(line, case)[name] / 2)
            if np.isfinite(value):
                numbers.append(Number(name, value, line[name], bars, Flag(marks)))
        found, error = (each.reshape(len(spectra), -1)[k] for each in (result.chi, result.chi_error))
        right = np.interp(axis, fine, chi, right=0)
        excess = max(excess, np.nansum(np.maximum(np.abs(found - right) - 3 * error, 0)) / np.abs(right).sum())
    is_cut = any(line.get("ends", 0) > 0.01 for *_, line in spectra)
    return Verdict(numbers, MOST_BARS if "samples" in case.tables["method"] else 2, excess, failed, is_cut)


def judge(method, seed, folder):
    chosen = case(method, seed)
    path = Path(folder) / f"{method}-{seed}-{zlib.crc32(repr(chosen.tables).encode()):08x}.h5"  # of this very input
    if path.exists():
        result = hpcesr.load(path).rewindow()
    else:
        result = hpcesr.run(chosen.tables, path, resume=True, threads=1, quiet=True)
    if not (kept := path.with_suffix(".pickle")).exists():
        kept.write_bytes(pickle.dumps(reference(chosen)))
    return compare(result, pickle.loads(kept.read_bytes()), chosen)


def text(verdict):
    worst = max((number.bars for number in verdict.unmarked), default=0)
    words = [f"{len(verdict.unmarked)} of {len(verdict.numbers)} unmarked, at worst {worst:.1f} bars", *verdict.failed]
    words += [f"{verdict.excess:.1%} of the spectrum outside"] * bool(verdict.excess > 0.01)
    words += [f"FALSE ALARM of {' and '.join(verdict.alarms)}"] * verdict.false_alarm
    words += [f"WRONG {n.name} {n.value:.6g} for {n.right:.6g} ({n.bars:.1f} bars)" for n in verdict.outside]
    return "; ".join(words)


def report(method, verdicts):
    """Returns whether the method has passed."""
    unmarked = [number for verdict in verdicts for number in verdict.unmarked]
    bars, count = np.array([number.bars for number in unmarked]), sum(len(verdict.numbers) for verdict in verdicts)
    wrong, alarms = sum(v.silently_wrong for v in verdicts), sum(v.false_alarm for v in verdicts)
    print(f"{method}: {len(verdicts)} magnets, {wrong} silently wrong, {alarms} false alarms.")
    print(f"  Alarms: {dict(Counter(name for v in verdicts for name in v.alarms))}")
    print(f"  Sweeps that cut their line: {sum(v.is_cut for v in verdicts)}")
    print(f"  Of {count} numbers, {len(bars)} are unmarked, and two error bars cover {(bars <= 2).sum()} of those.")
    for name in LINE + THERMAL:
        own = bars[[number.name == name for number in unmarked]]
        print(f"  {name:14}{(own <= 2).sum():4} of {len(own):3}, at worst {own.max(initial=0):.2f}")
    return not wrong and alarms < FALSE_ALARMS * len(verdicts) and (bars <= 2).sum() >= COVERED * len(bars)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 59), metavar=("FIRST", "LAST"))
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    verdicts = {method: [] for method in arguments.methods}
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(exist_ok=True)
        for seed in range(arguments.seeds[0], arguments.seeds[1] + 1):
            for method in arguments.methods:
                verdicts[method].append(verdict := judge(method, seed, folder))
                print(f"{method} {seed}, {case(method, seed).name}: {text(verdict)}", flush=True)
    passed = [report(*each) for each in verdicts.items()]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
