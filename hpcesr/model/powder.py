"""Orientations of a powder: Gauss-Legendre in cos(theta) times the midpoint rule in phi."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .crystal_field import turned
from .frames import dm_vector, euler_frame
from .lone_spins import turning_rate
from .system import System

_ROUNDING = 1e-12
_FRAMES_TRIED = 4


def _unchanged(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether each matrix is what it was, but for rounding."""
    return bool((np.abs(after - before).max(axis=(-2, -1)) <= _ROUNDING * np.abs(before).max(axis=(-2, -1))).all())


def _invariant(system: System, axis: np.ndarray, angle: float) -> bool:
    """Whether this rotation leaves every coupling, g tensor and crystal field as it is."""
    if not system.keeps_symmetry:
        return False
    turn = Rotation.from_rotvec(angle * axis).as_matrix()
    tensors = np.concatenate([system.table[1], system.g[~system.vacant]])
    crystal_fields = (own for own in system.crystal_matrices if own is not None)
    return _unchanged(tensors, turn @ tensors @ turn.T) and all(
        _unchanged(own, turned(own, turn)) for own in crystal_fields
    )


def _quadrants(system: System, axes: np.ndarray) -> int:
    """How many quadrants of phi around axes[2] differ from each other; 0 if phi does not matter."""
    if _invariant(system, axes[2], 1.0):  # one radian generates every angle
        return 0
    if not _invariant(system, axes[2], np.pi):
        return 4
    return 1 if _invariant(system, axes[0], np.pi) else 2


class Symmetry(NamedTuple):
    axes: np.ndarray  # the last is the polar one
    quadrants: int  # of phi that differ from each other; 0 if phi does not matter
    isotropic: bool


def _symmetry(system: System) -> Symmetry:
    frames = [np.roll(np.eye(3), k, axis=0) for k in range(3)]
    counts = [_quadrants(system, axes) for axes in frames]
    return Symmetry(frames[int(np.argmin(counts))], min(counts), not any(counts))


def is_isotropic(system: System) -> bool:
    return _symmetry(system).isotropic


def _principal_frames(system: System) -> Iterator[np.ndarray]:
    """Those of single terms, and of a blend of all, which parts what is degenerate in each."""
    tensors = [*system.table[1], *system.g[~system.vacant], *(own.tensor for own in system.crystal_fields.values())]
    tensors += [np.outer(axis, axis) for axis in map(dm_vector, tensors)]
    frames = [euler_frame(own.angles) for own in system.crystal_fields.values()]
    tensors += [frame @ own.tensor @ frame.T for frame, own in zip(frames, system.crystal_fields.values())]
    shapes = [tensor + tensor.T - 2 * np.trace(tensor) * np.eye(3) / 3 for tensor in tensors]
    shapes = [shape / size for shape in shapes if (size := np.abs(shape).max()) > 0]
    blend = sum((np.sqrt(k + 2) * shape for k, shape in enumerate(shapes)), np.zeros((3, 3)))
    yield from (np.linalg.eigh(shape)[1].T for shape in [blend, *shapes[:_FRAMES_TRIED]])
    yield from (frame.T for frame in frames[:_FRAMES_TRIED])


def highest_symmetry(system: System) -> Symmetry:
    """About any axes. The fixed grids keep to those of the run file, since stored runs number their points."""
    best = _symmetry(system)
    for frame in _principal_frames(system):
        for axes in (np.roll(frame, k, axis=0) for k in range(3)):
            if best.quadrants and (quadrants := _quadrants(system, axes)) < best.quadrants:
                best = Symmetry(axes, quadrants, False)
    return best


def orientations(system: System, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Field directions and their weights, with `points` values of theta, and of phi per quadrant.

    Time reversal makes opposite fields alike, so half the sphere is enough. Any other symmetry is checked.
    """
    axes, quadrants, isotropic = _symmetry(system)
    if isotropic:
        return np.array([[0, 0, 1.0]]), np.ones(1)
    nodes, weights = np.polynomial.legendre.leggauss(2 * points)
    phi = (np.arange(quadrants * points) + 0.5) * np.pi / (2 * points) if quadrants else np.zeros(1)
    cos, phi = np.meshgrid(nodes[points:], phi, indexing="ij")
    sin = np.sqrt(1 - cos**2)
    directions = np.stack([sin * np.cos(phi), sin * np.sin(phi), cos], axis=-1).reshape(-1, 3) @ axes
    return directions, np.repeat(weights[points:], phi.shape[1]) / phi.shape[1]


def grid_shape(system: System, points: int) -> tuple[int, int]:
    """Of `orientations`: the values of theta, and the quadrants of phi."""
    symmetry = _symmetry(system)
    return (1, 0) if symmetry.isotropic else (points, symmetry.quadrants)


def about(system: System, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As `orientations`, with up to `count` of them."""
    quadrants = _symmetry(system).quadrants
    return orientations(system, int(np.sqrt(count / quadrants)) if quadrants else count // 4)


def interpolation(system: System, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix that fits values at the `known` directions by terms up to rank 4, and gives them at the `wanted`."""
    symmetry = _symmetry(system)

    def terms(directions: np.ndarray) -> np.ndarray:
        x, y, z = symmetry.axes @ directions.T
        powers = [(a, b, 4 - a - b) for a in range(5) for b in range(5 - a)]
        if symmetry.quadrants < 4:
            powers = [(a, b, c) for a, b, c in powers if c % 2 == 0 and (symmetry.quadrants == 2 or a % 2 == 0)]
        return np.column_stack([x**a * y**b * z**c for a, b, c in powers])

    # The mean comes out first, so that a grid too coarse for all terms still keeps a constant.
    mean = np.full((1, len(known)), 1 / len(known))
    return mean + terms(wanted) @ np.linalg.pinv(terms(known), rcond=1e-9) @ (np.eye(len(known)) - mean)


def points_needed(system: System, field: float, sigma: float) -> int:
    """The grid on which no line moves by more than 2 `sigma` between neighbouring orientations."""
    stretch = np.linalg.svd(system.g[~system.vacant], compute_uv=False)
    bonds, couplings = system.table
    anisotropic = couplings - np.trace(couplings, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    # A spin's line moves with the length of its partner.
    on_ends = np.linalg.svd(anisotropic, compute_uv=False)[:, :1] * 2 * system.spin_values[bonds[:, ::-1]]
    per_site = np.bincount(bonds.ravel(), on_ends.ravel(), system.spins)[system.resonating]
    spread = abs(field) * np.ptp(stretch, axis=1).max() + 1.125 * per_site.max() + turning_rate(system, field)
    return int(np.ceil(spread * np.pi / (4 * sigma)))
