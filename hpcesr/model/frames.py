"""Tensors in frames that Euler angles give."""

import numpy as np
from scipy.spatial.transform import Rotation

_ROUNDING = 1e-15  # of the largest entry: what a turn leaves where symmetry has zeros


def _tidy(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _ROUNDING * np.abs(values).max(), 0, values)


def euler_frame(degrees: np.ndarray) -> np.ndarray:
    """The frame's axes as columns, from z-y'-z'' angles. A tensor in it is frame @ values @ frame.T"""
    return _tidy(Rotation.from_euler("ZYZ", degrees, degrees=True).as_matrix())


def is_isotropic(tensor: np.ndarray) -> bool:
    return bool((tensor == tensor[0, 0] * np.eye(3)).all())


def is_traceless(tensor: np.ndarray) -> bool:
    return bool(abs(np.trace(tensor)) <= _ROUNDING * np.abs(tensor).sum())


def tensor_parts(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An isotropic part, the symmetric rest and the antisymmetric one.

    Turned apart, they let rounding add no anisotropy to an isotropic tensor and no DM to a symmetric one.
    """
    isotropic = tensor[0, 0] * np.eye(3)
    return isotropic, (tensor + tensor.T) / 2 - isotropic, (tensor - tensor.T) / 2


def in_frame(values: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """In the crystal's axes, the tensor that has these `values` in the frame."""
    if not degrees.any():
        return values
    frame, (isotropic, *parts) = euler_frame(degrees), tensor_parts(values)
    even, odd = (frame @ part @ frame.T for part in parts)
    return _tidy(isotropic + (even + even.T) / 2 + (odd - odd.T) / 2)


def dm_tensor(d: np.ndarray) -> np.ndarray:
    """The coupling that equals d . (S_i x S_j)."""
    return np.array([[0, d[2], -d[1]], [-d[2], 0, d[0]], [d[1], -d[0], 0]])


def dm_vector(coupling: np.ndarray) -> np.ndarray:
    """That of its antisymmetric part."""
    return (coupling - coupling.T)[[1, 2, 0], [2, 0, 1]] / 2
