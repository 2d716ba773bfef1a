"""One core: the kernels beside the peers, and beside the machine's limits."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import peers
from figures import Figure
from workloads import SWEEPS, amplitudes, filled, our_circuit, our_steps, problem, race, sweep_gates, tables

import hpcesr
from hpcesr.engine.layout import Layout
from hpcesr.engine.operator import Operator
from hpcesr.engine.random_state import gaussian_amplitudes
from hpcesr.kernels.processor import vector_bytes
from hpcesr.model.hamiltonian import Hamiltonian
from hpcesr.wording import counted

NS = "ns per amplitude per bond"
NEEL = 0b010101010101  # of the 12 spins on which the codes' answers are compared
STEPS = 64  # as many as a run puts into one program
MULTIPLY_ADDS = 4  # of an AC step, per amplitude per bond: 3 for the gate and 1 for the measurement
GENERAL = {"exchange": [[1.0, 0.2, -0.1], [0.3, 0.9, 0.15], [0.05, -0.2, 0.8]]}


def limits() -> Iterator[Figure]:
    values, matrix = np.ones(1 << 26), np.ones((1500, 1500))
    works = {"memory": lambda: np.multiply(values, 1.0, out=values), "fma": lambda: matrix @ matrix}
    seconds = race(works | {"step": partial(our_steps(22, STEPS).advance, 0, STEPS)}, 5)
    yield "Memory, read and written in place", 2 * values.nbytes / seconds["memory"] / 1e9, "GB/s"
    yield "Multiply-adds in double (BLAS dgemm)", 1500**3 / seconds["fma"] / 1e9, "10^9 / s"
    share = MULTIPLY_ADDS * STEPS * 21 * 2**22 / seconds["step"] / (1500**3 / seconds["fma"])
    yield f"{STEPS} AC steps, N = 22, one vector in double: multiply-adds / dgemm's", 100 * share, "%"


def _against_qsim(name: str, system: dict, sizes: dict[int, object], ours: list[str]) -> Iterator[Figure]:
    """`sizes` gives system.size for 12 spins (answers), about 20 (qsim's settings), and then those timed."""
    gates = {spins: sweep_gates(spins, system | {"size": size}) * SWEEPS for spins, size in sizes.items()}
    _, tuning, *timed = sizes
    fusion = peers.best_fusion(peers.qsim, gates[tuning], tuning)
    answer = peers.qsim(gates[12], 12, fusion, NEEL)()
    for precision in ("double", "single"):
        np.testing.assert_allclose(amplitudes(gates[12], 12, NEEL, precision), answer, atol=1e-5)
    for spins in timed:
        works = {"qsim": peers.qsim(gates[spins], spins, fusion), "set-up": peers.qsim([], spins, fusion)}
        works |= {precision: our_circuit(gates[spins], spins, precision) for precision in ours}
        if name == "XXZ chain" and spins == 24:
            for vectors, precision in ((1, "double"), (1, "single"), (2, "double")):
                evolution = our_steps(24, SWEEPS, vectors, precision=precision)
                works[f"AC step, {counted(vectors, 'vector')}, {precision}"] = partial(evolution.advance, 0, SWEEPS)
        seconds = race(works, 3)
        # Making and returning the state is not counted against qsim.
        theirs, scale = seconds.pop("qsim") - seconds.pop("set-up"), 1e9 / len(gates[spins]) / 2**spins
        yield f"{name}, N = {spins}: qsim (single, fusing {fusion})", theirs * scale, NS
        for what, times in seconds.items():
            yield f"{name}, N = {spins}: hpcesr ({what})", times * scale, NS
            yield f"{name}, N = {spins}: qsim / hpcesr ({what})", theirs / times, "ratio"


def sweeps() -> Iterator[Figure]:
    yield from _against_qsim("XXZ chain", {}, {n: n for n in (12, 21, 24)}, ["double", "single"])


def materials() -> Iterator[Figure]:
    yield from _against_qsim("General tensors, chain", GENERAL, {n: n for n in (12, 21, 24)}, ["double"])
    yield from _against_qsim("XXZ square", {"lattice": "square"}, {12: [4, 3], 20: [4, 5], 24: [4, 6]}, ["double"])


def qulacs() -> Iterator[Figure]:
    fusion, gates = peers.best_fusion(peers.qulacs, sweep_gates(18) * SWEEPS, 18), sweep_gates(12) * SWEEPS
    answer = peers.qulacs(gates, 12, fusion, NEEL)().get_vector()
    np.testing.assert_allclose(amplitudes(gates, 12, NEEL, "double"), answer, atol=1e-12)
    gates = sweep_gates(22) * SWEEPS
    seconds = race({"theirs": peers.qulacs(gates, 22, fusion), "ours": our_circuit(gates, 22, "double")}, 2)
    yield f"XXZ chain, N = 22: Qulacs (double, fusing {fusion})", seconds["theirs"] * 1e9 / len(gates) / 2**22, NS
    yield "XXZ chain, N = 22: Qulacs / hpcesr (double)", seconds["theirs"] / seconds["ours"], "ratio"


def avx2() -> Iterator[Figure]:
    """numba reads its processor once, so this takes a process of its own."""
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+popcnt,+bmi,+bmi2"}
    ratios = json.loads(subprocess.check_output([sys.executable, __file__], env=os.environ | narrow))
    yield "XXZ chain, N = 24, held to AVX2: plain numba loop / hpcesr (double)", np.array(ratios), "ratio"


def _held_to_avx2() -> list[float]:
    assert vector_bytes() == 32
    gates = sweep_gates(12) * SWEEPS
    np.testing.assert_allclose(amplitudes(gates, 12, NEEL, "double"), peers.plain_loop(gates, 12, NEEL)(), atol=1e-12)
    gates = sweep_gates(24)
    seconds = race({"plain": peers.plain_loop(gates, 24), "ours": our_circuit(gates * SWEEPS, 24, "double")})
    return (SWEEPS * seconds["plain"] / seconds["ours"]).tolist()


def growth() -> Iterator[Figure]:
    seconds = race({str(n): our_circuit(sweep_gates(n) * SWEEPS, n, "double") for n in (22, 28)}, 2)
    yield "Time per amplitude per bond, N = 28 / N = 22", seconds["28"] / seconds["22"] * 21 / 27 / 64, "ratio"


def _against_quspin(name: str, matrix: Any, hamiltonian: Hamiltonian) -> Iterator[Figure]:
    state = filled(Layout(hamiltonian.dims), 2)
    vector, product = gaussian_amplitudes(0, 0, 0, hamiltonian.states), np.empty(hamiltonian.states, complex)
    state.amplitudes(0)[:, 0] = vector
    operator = Operator(state, hamiltonian.terms())
    operator.apply(0, out=1)  # compiles its loop
    seconds = race({"theirs": lambda: matrix.dot(vector, out=product), "ours": lambda: operator.apply(0, out=1)}, 9)
    np.testing.assert_allclose(state.amplitudes(1)[:, 0], product, atol=1e-11)
    yield f"Matvec, {name}: QuSpin / hpcesr (double)", seconds["theirs"] / seconds["ours"], "ratio"


def matvec() -> Iterator[Figure]:
    yield from _against_quspin("XXZ chain, N = 22", peers.quspin_operators(22, 5.0)[0], problem(22).hamiltonian(5.0))
    ring = problem(13, {"spin": 1, "exchange": 1.0, "D": 0.2, "boundary": "periodic"})
    yield from _against_quspin("spin-1 ring, N = 13", peers.quspin_spin_1_ring(13, 0.2, 5.0), ring.hamiltonian(5.0))


def large_spins() -> Iterator[Figure]:
    """XXZ chains of 4 to 10 million states, and the memory that ranks hold beyond the states themselves."""
    works, scales = {}, {}
    for spin, dim, sites in (("1/2", 2, 22), ("1", 3, 14), ("3/2", 4, 11), ("5/2", 6, 9)):
        gates = sweep_gates(sites, {"spin": spin}) * SWEEPS
        works[spin], scales[spin] = our_circuit(gates, sites, "double", dim), len(gates) * dim**sites
    each = {spin: times / scales[spin] for spin, times in race(works, 5).items()}
    for spin in list(each)[1:]:
        yield f"A sweep, per amplitude per bond: spin {spin} / spin 1/2", each[spin] / each["1/2"], "ratio"
    systems = [(2,) * 20, (3,) * 13, (6,) * 8, (2, 3, 4, 3, 3, 2, 2, 6, 3, 2, 5, 2, 4), (2,) * 30]
    layouts = [Layout(dims, ranks) for dims in systems for ranks in (1, 2, 3, 6, 48)]
    padding = [100 * (each.vector_size * each.ranks / (16 * each.states) - 1) for each in layouts]
    yield "Padding of a vector of 10^6 to 10^9 states on 1, 2, 3, 6 and 48 ranks", np.array(padding), "%"


def spectrum() -> Iterator[Figure]:
    """QuSpin's steps all cost the same, so six are timed. Its set-up and preparation are left out."""
    given = tables(20, dt=None, steps=None, order=None, substeps=None, precision="single")
    given["spectrum"] = {"resolution": 0.01}
    small = hpcesr.run(given, settings={"system.size": 12, "method.vectors": 2}, quiet=True)
    dt, steps = small.time[1], len(small.time)
    exact = peers.quspin_correlation(12, gaussian_amplitudes(1, 0, 0, 1 << 12), dt)(steps)
    window = np.exp(-0.5 * (0.01 * small.time) ** 2) * np.where(small.time, 1, 0.5)
    density = 2 * dt * np.fft.fft(exact * window, 2 * steps).real[: steps + 1]
    difference = np.abs(small.omega * (small.spectral_density - density)).sum() / np.abs(small.omega * density).sum()
    assert difference < 0.01, difference
    yield "Whole spectrum, N = 12: difference from QuSpin's (L1)", np.array([100 * difference]), "%"
    theirs = peers.quspin_correlation(20, gaussian_amplitudes(1, 0, 0, 1 << 20), dt)
    seconds = race({"theirs": lambda: theirs(6), "ours": lambda: hpcesr.run(given, threads=1, quiet=True)}, 2)
    yield f"Whole spectrum, N = 20, {steps} steps: hpcesr (single)", seconds["ours"], "s"
    yield "Whole spectrum, N = 20: QuSpin (single) / hpcesr", seconds["theirs"] * steps / 6 / seconds["ours"], "ratio"


if __name__ == "__main__":
    print(json.dumps(_held_to_avx2()))
