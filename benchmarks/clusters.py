"""What a cluster's user meets: a network, hosts of unequal speed, checkpoints, and the time that a stop takes."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from figures import Figure
from whole_runs import command, planned
from workloads import tables

import hpcesr
from hpcesr.runfile.source import read_source
from hpcesr.storage.checkpoint import Write
from hpcesr.storage.reading import reading

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hosts import Hosts, two_hosts  # noqa: E402

RUN = ["-m", "hpcesr", "run", "run.toml", "-o", "out.h5", "--overwrite"]
UNLIMITED = 1e10  # bytes a second


def _write(given: dict[str, Any]) -> None:
    Path("run.toml").write_text(read_source(given, {}).text)


def _seconds(words: list[str]) -> float:
    """As the run counts them, which leaves out Python's start."""
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
    return hpcesr.load("out.h5").attributes["seconds"]


def _doctors_rate(hosts: Hosts) -> str:
    said = subprocess.check_output(hosts.command(2, ["-m", "hpcesr", "doctor"]), text=True)
    return re.findall(r"--network-rate (\S+)", said)[0]


def network() -> Iterator[Figure]:
    """Needs root. Compute is the run on an unlimited link, and transfer its bytes at the rate that doctor finds."""
    _write(given := tables(22, steps=1536))
    name = "N = 22 on two hosts"
    with two_hosts() as hosts:
        words = hosts.command(2, [*RUN, "--threads", "1"])
        hosts.limit(UNLIMITED)
        compute, sent = _seconds(words), hpcesr.load("out.h5").attributes["bytes_sent"]
        yield f"{name}: sent by a rank", np.array([sent / given["method"]["steps"] / 1e6]), "MB a step"
        yield f"{name}: compute", np.array([compute]), "s"
        for share in (1, 0.4):
            hosts.limit(share * sent / compute)
            rate = _doctors_rate(hosts)
            transfer = 8 * sent / float(rate.removesuffix("Gbit/s")) / 1e9
            seconds = np.array([_seconds(words) for _ in range(2 if share == 1 else 1)])
            said = command(1, f"plan run.toml --ranks 2 --node-cores 1 --network-rate {rate}", given)[1]
            yield f"{name} at {rate}: transfer", np.array([transfer]), "s"
            yield f"{name} at {rate}: run / the longer of the two", seconds / max(compute, transfer), "ratio"
            yield f"{name} at {rate}: plan / run", planned(said, "Time") / seconds, "ratio"


def uneven() -> Iterator[Figure]:
    """A busy loop shares the second rank's core. Ideally the farm then takes 4/3 of its time on two free cores."""
    _write(tables(17, name="wk", steps=1024, samples=96))
    cores = sorted(os.sched_getaffinity(0))[:2]
    first, second = (["-n", "1", "taskset", "-c", str(core), sys.executable, *RUN] for core in cores)
    words, ratios = ["mpirun", *first, ":", *second], []
    for _ in range(2):
        free = _seconds(words)
        # In a session of its own, like the rank, so that the scheduler gives each half of the core.
        rival = subprocess.Popen(
            ["taskset", "-c", str(cores[1]), sys.executable, "-c", "while True: pass"], start_new_session=True
        )
        try:
            ratios.append(_seconds(words) / (free * 4 / 3))
        finally:
            rival.kill()
    yield "96 samples on two groups, one at half speed: time / ideal", np.array(ratios), "ratio"


def _stop(ranks: int, delays: list[float]) -> Iterator[tuple[float, Write]]:
    """Warns the last rank at each delay after the start of work, and resumes. Yields the wait for the checkpoint."""
    for path in Path().glob("out.h5*"):
        path.unlink()
    for delay in delays:
        words = ["mpirun", "-n", str(ranks), sys.executable, *RUN[:-1], "--resume", "--threads", "1"]
        launcher = psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        next(line for line in launcher.stdout if line.startswith("Memory"))
        time.sleep(delay)
        launcher.children(recursive=True)[-1].send_signal(signal.SIGUSR1)
        start = time.monotonic()
        while not any(Path().glob("out.h5.checkpoint.*.draft")):
            assert launcher.poll() is None
            time.sleep(0.01)
        waited = time.monotonic() - start
        launcher.communicate()
        assert launcher.returncode == 75
        with reading(Path("out.h5.checkpoint")) as file:
            yield waited, Write.noted_in(file.attributes)


def _plain_write(size: int) -> float:
    block, start = np.random.default_rng(0).bytes(1 << 24), time.monotonic()
    with open("plain", "wb") as file:
        for _ in range(size // len(block)):
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
    seconds = time.monotonic() - start
    os.remove("plain")
    return seconds


def checkpoint() -> Iterator[Figure]:
    _write(tables(26))
    for ranks in (1, 2):
        writes = [(write, _plain_write(write.size)) for _, write in _stop(ranks, [16, 14, 14])]
        name = f"A checkpoint of N = 26 (1 GiB) from {ranks} of 2 cores"
        yield name, np.array([write.seconds for write, _ in writes]), "s"
        yield f"{name} / a plain write and sync", np.array([write.seconds / plain for write, plain in writes]), "ratio"


def stop() -> Iterator[Figure]:
    """Needs 9 GiB. Whole stages of cooling would take minutes here, and whole steps a minute."""
    cold, long_steps = tables(28), tables(28, order=4, substeps=4)
    cold["experiment"]["temperature"], long_steps["experiment"]["temperature"] = 0.5, "inf"
    for name, given, delays in (("cooling", cold, [20, 13]), ("steps of order 4", long_steps, [50, 13])):
        _write(given)
        waits = np.array([waited for waited, _ in _stop(2, delays)])
        yield f"N = 28 on 2 ranks, {name}: from a signal to the start of writing", waits, "s"
