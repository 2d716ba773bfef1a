"""The fast kernels against dense matrices, amplitude by amplitude, on however many ranks run this file."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from models import KINDS, TINY, random_spin_table, random_table
from scipy.linalg import expm

from hpcesr.engine.chebyshev import Chebyshev
from hpcesr.engine.evolution import Evolution, Stepping
from hpcesr.engine.layout import Layout, Tiling
from hpcesr.engine.operations import Gate, Probe
from hpcesr.engine.operator import Operator
from hpcesr.engine.pace import StepPosition
from hpcesr.engine.random_state import gaussian_amplitudes, randomise
from hpcesr.engine.state import State

pytestmark = pytest.mark.mpi
OVERLAPPING = replace(TINY, chunks=4)
TOLERANCE = {"double": 1e-11, "single": 5e-5}


def make(world, spins, samples=1, precision="double", tiling=TINY, threads=1):
    """`spins` is a number of spins 1/2, or the states of each site."""
    dims = (2,) * spins if isinstance(spins, int) else spins
    state = State(Layout(dims, world.size, samples, precision, tiling), world, 3, threads)
    for vector in (0, 1):
        randomise(state, vector, vector, range(samples))
    return state


def gathered(state, vector):
    """[basis index, sample]"""
    mine = np.hstack([state.read(vector, *piece) for piece in state.pieces()])
    return np.hstack(state.group.allgather(mine)).T


def test_random_states_do_not_depend_on_the_layout(world):
    state = make(world, 9, samples=3)
    whole = np.array([gaussian_amplitudes(1, sample, 0, 512) for sample in range(3)]).T
    np.testing.assert_array_equal(gathered(state, 1), whole)


def test_random_amplitudes_are_standard_complex_gaussians_also_beyond_32_bits():
    z = gaussian_amplitudes(5, 7, 1 << 40, (1 << 40) + 200_000)
    moments = [z.mean(), (z**2).mean(), (abs(z) ** 2).mean(), (abs(z) ** 4).mean() / 2]
    np.testing.assert_allclose(moments, [0, 0, 1, 1], atol=0.02)
    assert abs(np.vdot(z, gaussian_amplitudes(5, 7, 0, 200_000))) < 2000


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(("spins", "samples", "threads"), [(5, 1, 1), (8, 3, 1), (13, 1, 3)])
def test_gates_on_any_sites(world, spins, samples, threads, precision):
    rng = np.random.default_rng(spins)
    state = make(world, spins, samples, precision, threads=threads)
    psi = gathered(state, 0)
    gates = []
    for _ in range(120):
        sites = tuple(rng.choice(spins, rng.integers(1, 3), replace=False).tolist())
        size = 1 << len(sites)
        matrix = np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0]
        gates.append(Gate(sites, matrix))
        psi = dense.apply(gates[-1], psi)
    state.run(state.assemble(gates))
    np.testing.assert_allclose(gathered(state, 0), psi, atol=TOLERANCE[precision])


@pytest.mark.parametrize("chunks", [1, 4])
def test_swaps_overlap_most_gates_and_none_goes_back(world, chunks):
    state, rng = make(world, 13, tiling=replace(TINY, chunks=chunks)), np.random.default_rng(0)
    layers = [random_gate(rng, (2,) * 13, sites=(site, site + 1)) for site in (*range(0, 12, 2), *range(1, 12, 2))]
    psi, programs = gathered(state, 0), []
    for _ in range(3):
        programs.append(state.assemble(layers * 20))
        assert programs[-1].phases[0].distributed == state.distributed
        state.run(programs[-1])
        assert programs[-1].phases[-1].distributed == state.distributed
    for gate in layers * 60:
        psi = dense.apply(gate, psi)
    np.testing.assert_allclose(gathered(state, 0), psi, atol=1e-11)
    beside_swaps = sum(phase.head.operations + phase.tail.operations for phase in programs[0].phases)
    assert beside_swaps > 120 if world.size > 1 and chunks > 1 else beside_swaps == 0


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("kind", KINDS)
def test_matvec(world, kind, precision):
    table, state = random_table(1, 8, kind), make(world, 8, precision=precision)
    expected = gathered(state, 1) + 0.7 * dense.of_table(table)[0] @ gathered(state, 0)
    Operator(state, table.terms()).add(1, 0, 0.7)
    np.testing.assert_allclose(gathered(state, 1), expected, atol=TOLERANCE[precision])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("stepping", "vectors", "samples", "tiling", "tolerance"),
    [
        (Stepping(0.2, "chebyshev"), 2, 1, TINY, 1e-11),
        (Stepping(0.2, order=4, substeps=8), 2, 1, TINY, 1e-8),
        (Stepping(0.2, order=4, substeps=8), 1, 2, Tiling(), 1e-8),
        (Stepping(0.02, order=2, substeps=4), 1, 1, TINY, 1e-4),
        (Stepping(0.2, order=4, substeps=8), 2, 1, OVERLAPPING, 1e-8),
        (Stepping(0.2, order=4, substeps=90), 1, 1, Tiling(), 1e-11),  # too many gates to list
    ],
)
def test_evolved_states_and_their_measurements(world, kind, stepping, vectors, samples, tiling, tolerance):
    table, state = random_table(2, 7, kind), make(world, 7, samples, tiling=tiling)
    h, m = dense.of_table(table)
    exact = dense.Exact(h, m)
    step = exact.function(np.exp(-1j * stepping.dt * exact.energies))
    ket, bra = gathered(state, 0), gathered(state, vectors - 1)
    downs = np.bitwise_count(np.arange(128)).astype(int)
    bins = {"general": 1, "xyz": 2}.get(kind, 4)  # as many as H conserves
    evolution = Evolution(state, table, stepping, vectors, bins)
    measured = [evolution.advance(0, 0)]
    done, position = 0, StepPosition()
    while done < 4:
        values, position = evolution.piece(done, 2, position)
        measured.append(values)
        done += len(values)
    for k, values in enumerate(np.concatenate(measured)):
        if k:
            ket, bra = step @ ket, step @ bra
        terms = (m @ bra).conj() * ket
        expected = [terms[downs % bins == b].sum(axis=0) for b in range(bins)]
        np.testing.assert_allclose(values, expected, atol=100 * tolerance)
    frame = np.exp(-4j * stepping.dt * (evolution.dropped_energy - evolution.precession * (3.5 - downs)))
    np.testing.assert_allclose(frame[:, None] * gathered(state, 0), ket, atol=tolerance)


@pytest.mark.parametrize("kind", ["xxz", "general"])
@pytest.mark.parametrize("temperature", [100, 1, 0.05, 0.01])
def test_trap_4_thermal_states_stay_right_in_the_cold(world, kind, temperature):
    table, state = random_table(3, 7, kind), make(world, 7)
    exact = dense.Exact(*dense.of_table(table))
    left = 0.5 / temperature
    expected = exact.function(np.exp(-left * (exact.energies - exact.energies[0]))) @ gathered(state, 0)
    log_weight = 2 * np.log(np.linalg.norm(expected)) - 2 * left * exact.energies[0]
    chebyshev = Chebyshev(state, table, work=1)
    total, excess = chebyshev.normalise(0, 1), 2 * chebyshev.radius
    while left > 0:
        tau, growth, excess, _ = chebyshev.cool(0, left, excess, 1, StepPosition())
        left, total = left - tau, total + growth
    np.testing.assert_allclose(gathered(state, 0), expected / np.linalg.norm(expected), atol=1e-11)
    np.testing.assert_allclose(total, log_weight, rtol=1e-11)


def digit_sums(dims):
    return np.indices(dims[::-1]).sum(axis=0).ravel()


def random_setting(world, seed, most_states):
    """Spins, and a state for them with any samples, threads, width and precision. Each rank can hold a bond."""
    rng = np.random.default_rng(seed)
    choices = [[2], [3], [2, 3], [2, 3, 4, 5, 6], [4], [2, 2, 2, 11]][seed % 6]
    dims = ()
    while np.prod(grown := (*dims, int(rng.choice(choices)))) <= most_states:
        dims = grown
    while np.prod(sorted(dims)[:-2]) < world.size:
        dims = (*dims, 2)
    precision = "single" if seed % 4 == 3 else "double"
    tiling = replace(TINY, vector=[32, 64, 32, 32, 16][seed % 5], chunks=[1, 4, 3, 8][seed % 7 % 4])
    state = make(world, dims, int(rng.choice([1, 1, 2, 3])), precision, tiling, int(rng.choice([1, 1, 3])))
    return rng, dims, state, TOLERANCE[precision]


def random_gate(rng, dims, bins=1, sites=None):
    """Of each structure that has a loop of its own: dense, in blocks, mirrored, or a real rotation between phases."""
    sites = sites or tuple(rng.choice(len(dims), rng.choice([1, 2, 2]), replace=False).tolist())
    sums = digit_sums([dims[site] for site in sites[::-1]])
    h = rng.normal(size=(len(sums), len(sums))) + 1j * rng.normal(size=(len(sums), len(sums))) * rng.integers(2)
    h *= (sums[:, None] - sums) % (bins * rng.choice([1, 1, 2, 99, 99])) == 0
    if len(sites) == 2 and dims[sites[0]] == dims[sites[1]] and rng.random() < 0.6:
        exchanged = np.arange(len(sums)).reshape(dims[sites[0]], -1).T.ravel()
        h += h[np.ix_(exchanged, exchanged)]
    return Gate(sites, expm(-0.3j * (h + h.conj().T)))


@pytest.mark.parametrize("seed", range(12))
def test_gates_and_probes_on_any_spins(world, seed):
    rng, dims, state, tolerance = random_setting(world, seed, 2500)
    vectors, bins = 1 + seed // 6, int(rng.choice([1, 2, 5]))
    columns, operations = [gathered(state, vector) for vector in range(vectors)], []
    expected = np.zeros((3, bins, state.layout.samples), complex)
    gates = [random_gate(rng, dims, bins) for _ in range(6)]
    for k in range(24):
        operations.append(gate := gates[rng.integers(6)] if k % 2 else random_gate(rng, dims, bins))
        columns = [dense.apply(gate, column, dims) for column in columns]
        if k % 4 == 3:
            sites, matrix = random_gate(rng, dims)
            matrix = np.sign(matrix.real) * (1 + 2j) / 8 if k % 8 == 3 else matrix  # equal entries share a product
            operations.append(Probe(sites, matrix, k % 3))
            terms = dense.apply(Gate(sites, matrix.conj().T), columns[-1], dims).conj() * columns[0]
            np.add.at(expected[k % 3], digit_sums(dims) % bins, terms)
            # A second probe and a gate on the same sites share the first one's loads.
            operations += [Probe(sites, matrix, (k + 1) % 3), gate := random_gate(rng, dims, bins, sites)]
            np.add.at(expected[(k + 1) % 3], digit_sums(dims) % bins, terms)
            columns = [dense.apply(gate, column, dims) for column in columns]
    sums = state.run(state.assemble(operations, vectors, bins), 0, vectors - 1)
    np.testing.assert_allclose(sums, expected, atol=100 * tolerance)
    # Sums and multiples take the vectors as the program has left them distributed.
    factors, sectors = rng.normal(size=(3, 1)), digit_sums(dims) % 3
    state.scale(0, factors)
    columns[0] = factors[sectors] * columns[0]
    products = [(columns[-1].conj() * columns[0])[sectors == k].sum(axis=0) for k in range(3)]
    np.testing.assert_allclose(state.dot(vectors - 1, 0, 3), products, atol=100 * tolerance)
    for vector, column in enumerate(columns):
        np.testing.assert_allclose(gathered(state, vector), column, atol=tolerance)


@pytest.mark.parametrize("seed", range(12))
def test_matvecs_and_sums_on_any_spins(world, seed):
    rng, dims, state, tolerance = random_setting(world, seed, 400)
    table = random_spin_table(rng, (np.array(dims) - 1) / 2, ["sz", "parity", "general"][seed // 4])
    h, x, y = dense.of_table(table)[0], gathered(state, 0), gathered(state, 1)
    operator, bins = Operator(state, table.terms()), digit_sums(dims) % 3

    def binned(terms):
        return [terms[bins == k].sum(axis=0) for k in range(3)]

    np.testing.assert_allclose(state.dot(1, 0, 3), binned(y.conj() * x), atol=10 * tolerance)
    np.testing.assert_allclose(operator.element(1, 0, 3), binned((h @ y).conj() * x), atol=100 * tolerance)
    operator.apply(0, 0.3 - 0.1j, 2 + 1j, out=2)
    np.testing.assert_allclose(gathered(state, 2), (0.3 - 0.1j) * (h @ x - (2 + 1j) * x), atol=tolerance)
    factors = rng.normal(size=(3, state.layout.samples)) + 1j
    state.scale(1, factors)
    state.add(1, 0, 0.5j)
    operator.add(1, 0, -0.2j)
    np.testing.assert_allclose(gathered(state, 1), factors[bins] * y + 0.5j * x - 0.2j * h @ x, atol=tolerance)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("time", [1e-9, 0.1, 30])
def test_a_chebyshev_series_is_exact_however_long(world, precision, time):
    table = random_spin_table(np.random.default_rng(4), [1, 0.5, 1.5, 0.5, 1], "general")
    state = make(world, table.dims, precision=precision)
    expected = expm(-1j * time * dense.of_table(table)[0]) @ gathered(state, 0)
    chebyshev, position = Chebyshev(state, table, work=1), StepPosition()
    while (position := chebyshev.propagate([0], time, position)).done:
        pass
    np.testing.assert_allclose(gathered(state, 0), expected, atol=TOLERANCE[precision] * max(1, time / 10))
