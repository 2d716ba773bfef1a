"""Break runs at random moments, resume each on other ranks, and compare with an undisturbed run.

python tests/kill_campaign.py [FAULTS]

It ends with an error at the first checkpoint that is lost, process that is left or result that differs.
Links are cut only where tests/hosts.py can make its hosts.
"""

import contextlib
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import launch
import numpy as np
import psutil
from dense_powder import random_system
from hosts import NoHosts, two_hosts
from lanczos_campaign import random_ring
from models import magnet, ring, run

from hpcesr import load
from hpcesr.runfile.source import read_source

STEPS = {"dt": 0.4, "order": 2, "substeps": 1}
SWEEP = {"frequency": 4.0, "field": np.linspace(1, 3, 81), "temperature": 1.5}
POWDER = {"frequency": 1.0, "field": np.linspace(0.3, 0.7, 401), "temperature": 2.0, "powder": True}
LANCZOS = {"method": {"name": "lanczos"}}


def two_chains():
    """Their g tensors differ, so the torque method takes them as two parts. Each sample has its partner."""
    tensors = [(2.1 + 0.02 * (site % 2), 0.1 * (-1) ** (site // 2)) for site in range(16)]
    sites = [{"index": i, "g": [[g, 0, tilt], [0, g, 0], [tilt, 0, g]]} for i, (g, tilt) in enumerate(tensors)]
    system = {"lattice": "ladder", "size": [8, 2], "boundary": "periodic", "exchange": 36.0, "rung_exchange": 0.1}
    return {
        "system": system | {"site": sites},
        "experiment": {"field": 2.0, "temperature": 72.0},
        "method": {"name": "torque", "samples": 2, "seed": 1},
    }


PROBLEMS = {
    "lanczos": magnet(random_ring(5, [0.5] * 11, "general"), SWEEP | {"temperature": 0.5}, 0.25) | LANCZOS,
    "lanczos powder": magnet(random_ring(5, [1, 1, 0.5, 0.5], "general"), SWEEP | {"powder": True}, 0.25) | LANCZOS,
    "powder": magnet(random_system(3, [0.5, 1], "triclinic", 0.06, 0.3), POWDER, 0.005, "ed"),
    "torque of two parts": two_chains(),
    "torque": ring(16, "ac", [20.0, 2.0]) | {"method": {"name": "torque", "samples": 3, "seed": 1}},
    "ac": ring(16, "ac", 20.0, steps=400, samples=5, vectors=2, **STEPS),
    "wk": ring(16, "wk", 2.0, steps=600, samples=5, **STEPS),
    "ed": ring(12, "ed", [20.0, 2.0]),
}
PROBLEMS["ed"]["experiment"]["field_direction"] = ["z", "x", [1, 0, 1]]
COMPARED = ("spectrum/chi", "thermal/energy", "series/torque")
# A search for levels that is resumed takes other steps, and ends within its own tolerance. All else is rounding.
ALLOWED = {"lanczos": 1e-5}
ROUNDING = 1e-8
RUN = "run run.toml -o out.h5 --resume --checkpoint-every 0.1 --rank-timeout 2"
# With pieces as short as this, checkpoints fall within series, checks, grids and ED's tasks, as they do in large runs.
IN_SMALL_PIECES = """
import sys, hpcesr.protocol.tasks as tasks, hpcesr.engine.pace as pace
tasks.PAUSE_AFTER, pace.PIECE = 0, 1 << 25
import hpcesr.exact.adaptive.projected as projected
projected.PART_BYTES = 1 << 19
from hpcesr.cli.main import main
sys.exit(main())
"""
FAULTS = ("kill one", "kill all", "kill in a checkpoint", "stop one", "cut the link")
CHECKPOINT = Path("out.h5.checkpoint")


class Outcome(NamedTuple):
    seconds: float  # until no process was left
    in_checkpoint: bool
    status: int
    said: str


def start(ranks, options="", hosts=None, on_hosts=1):
    arguments = ["-c", IN_SMALL_PIECES, *f"{RUN} {options}".split()]
    return hosts.command(ranks, arguments, on_hosts) if hosts else launch.command(ranks, arguments)


@contextlib.contextmanager
def computing(words):
    """Yields the launcher and its ranks once they have written a checkpoint of their own, or have ended."""
    began = time.time()
    with open("said.log", "w") as log:
        launcher = psutil.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=dict(os.environ))
    family = []
    try:
        while launcher.poll() is None and time.time() < began + 120:
            with contextlib.suppress(OSError):
                if CHECKPOINT.stat().st_mtime > began:
                    break
            time.sleep(0.005)
        ranks = []
        with contextlib.suppress(psutil.Error):
            family = launcher.children(recursive=True)
            ranks = [process for process in family if "python" in process.name()]
        yield launcher, ranks
    finally:
        for process in [*family, launcher]:
            with contextlib.suppress(psutil.Error):
                process.kill()


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def has_draft():
    return any(Path().glob(f"{CHECKPOINT}*.draft"))


def suffer(words, fault, delay=0.0, hosts=None):
    """Returns None if the run ended first."""
    had_checkpoint = CHECKPOINT.exists()
    with computing(words) as (launcher, ranks), contextlib.ExitStack() as repairs:
        time.sleep(delay)
        while fault == "kill in a checkpoint" and launcher.poll() is None and not has_draft():
            time.sleep(0.0005)
        if launcher.poll() is not None or not ranks:
            assert launcher.wait(30) == 0, Path("said.log").read_text()
            return None
        began = time.monotonic()
        if fault == "cut the link":
            hosts.plug(False)
            repairs.callback(hosts.plug, True)
        else:
            for process in ranks if fault == "kill all" else [random.choice(ranks)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.suspend() if fault == "stop one" else process.kill()
        while launcher.poll() is None or any(map(running, ranks)):
            assert time.monotonic() < began + 40, f"{fault}: a process was left\n{Path('said.log').read_text()}"
            time.sleep(0.02)
        outcome = Outcome(time.monotonic() - began, has_draft(), launcher.wait(), Path("said.log").read_text())
    assert "damaged" not in outcome.said, outcome.said
    assert "Resuming from" in outcome.said or not had_checkpoint, f"the work was begun again\n{outcome.said}"
    assert CHECKPOINT.exists() or Path("out.h5").exists(), f"{fault}: no checkpoint was left\n{outcome.said}"
    return outcome if outcome.status else None


def _difference(expected):
    """Of the finished run, relative to the spectrum's height."""
    found = load("out.h5")
    for path, values in expected.items():
        assert (np.isfinite(found[path]) == np.isfinite(values)).all(), f"other values of {path} are withheld"
    known = {path: values for path, values in expected.items() if np.isfinite(values).any()}
    return np.max([np.nanmax(abs(found[path] - values)) / np.nanmax(abs(values)) for path, values in known.items()])


def campaign(name, faults, hosts):
    """Yields each fault with its outcome, and each finished run's difference."""
    Path("run.toml").write_text(read_source(PROBLEMS[name], {}).text)
    undisturbed = run(PROBLEMS[name])
    expected = {path: undisturbed[path] for path in COMPARED if path in undisturbed}
    method = PROBLEMS[name]["method"]
    while faults:
        fault = random.choice(FAULTS if hosts else FAULTS[:-1])
        ranks = random.choice([1, 2, 3, 4] if fault.startswith("kill") else [2, 2, 3, 4])
        sizes = [size for size in range(1, ranks + 1) if ranks % size == 0]
        options = f"--ranks-per-sample {random.choice(sizes)}" if "samples" in method else ""
        words = start(ranks, options, hosts, 2 if fault == "cut the link" else random.choice([1, 2]))
        if outcome := suffer(words, fault, random.uniform(0, 0.5), hosts):
            faults -= 1
            print(f"  {fault} of {ranks}: status {outcome.status} after {outcome.seconds:.1f} s", flush=True)
            yield fault, outcome
        if not faults:
            launch.finish(start(2, "", hosts))
        if Path("out.h5").exists() and not CHECKPOINT.exists():
            difference = _difference(expected)
            assert difference < ALLOWED.get(method["name"], ROUNDING), f"{name} is off by {difference:.1e}"
            yield "finished", difference
            Path("out.h5").unlink()


def report(events):
    for fault, count in Counter(kind for kind, _ in events if kind != "finished").items():
        outcomes = [outcome for kind, outcome in events if kind == fault]
        print(
            f"{fault}: {count} times, {sum(each.in_checkpoint for each in outcomes)} of them within a checkpoint, "
            f"{sum('has waited' in each.said for each in outcomes)} named by the watchdog; "
            f"no process was left after {max(each.seconds for each in outcomes):.1f} s"
        )


def main(faults):
    random.seed(1)
    with contextlib.ExitStack() as cleanup:
        try:
            hosts = cleanup.enter_context(two_hosts())
        except NoHosts as error:
            hosts = None
            print(f"No link will be cut: {error}")
        events = []
        for name, share in zip(PROBLEMS, np.array_split(range(faults), len(PROBLEMS))):
            began = time.monotonic()
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                own = list(campaign(name, len(share), hosts))
            differences = [value for kind, value in own if kind == "finished"]
            print(
                f"{name}: {len(share)} faults in {time.monotonic() - began:.0f} s; {len(differences)} runs finished, "
                f"off by at most {max(differences, default=0):.1e} of the largest value",
                flush=True,
            )
            events += own
    report(events)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
