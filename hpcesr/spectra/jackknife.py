"""Means over samples, and their errors.

A mean comes as *variants* along its first axis. Variant 0 uses every sample, and each further one leaves a block out.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import special

from ..storage.samples import Samples

Estimate = dict[str, np.ndarray]  # by name, each as [variant, n]


class Pool:
    """Means over the samples of one point, as [variant, part, ...].

    With w = exp(log_weight), every mean is sum(w f) / sum(w).
    """

    def __init__(self, samples: Samples, point: int, blocks: int) -> None:
        self._samples, self._rows = samples, samples.rows(point)
        self.records, self.blocks = samples.records[self._rows], blocks
        self._block = samples.identities[self._rows] % blocks
        self.weights = special.softmax(self.records["log_weight"], axis=0)

    def __len__(self) -> int:
        return len(self.records)

    def series(self) -> Iterator[np.ndarray]:
        """A few rows at a time, as [row, part, time]."""
        return self._samples.pieces(self._rows)

    def _sums(self, values: Iterable[np.ndarray], weights: np.ndarray) -> np.ndarray:
        sums = None
        for block, weight, value in zip(self._block, weights, values):
            if sums is None:
                sums = np.zeros((1 + self.blocks, *value.shape), value.dtype)
            sums[1 + block] += (weight * value.T).T
        assert sums is not None, "a pool needs a sample"
        sums[0] = sums.sum(axis=0)
        sums[1:] = sums[0] - sums[1:]
        return sums if self.blocks > 1 else sums[:1]

    @cached_property
    def _totals(self) -> np.ndarray:
        return self._sums(np.ones_like(self.weights), self.weights)

    def mean(self, values: Iterable[np.ndarray]) -> np.ndarray:
        """`values` yields [part, ...] for each row."""
        return (self._sums(values, self.weights).T / self._totals.T).T

    def mean_of(self, name: str) -> np.ndarray:
        return self.mean(self.records[name])

    def mean_series(self) -> np.ndarray:
        return self.mean(row for piece in self.series() for row in piece)

    def log_mean(self, name: str) -> np.ndarray:
        """ln of the plain mean of exp(record)."""
        top, ones = self.records[name].max(axis=0), np.ones_like(self.weights)
        return top + np.log(self._sums(np.exp(self.records[name] - top), ones) / self._sums(ones, ones))


class Mixture:
    """A weighted sum of `count` independent estimates, such as a powder's orientations, each with `blocks` blocks.

    Their variants are spread out over at most `most` of the sum's, and not laid on each other.
    """

    def __init__(self, count: int, blocks: int, most: int) -> None:
        self.total: Estimate = {}
        self._blocks, self._added = blocks, 0
        self._variants = min(blocks * count, most) if blocks > 1 else 0
        # The jackknife's variance goes as (1 - 1/n) times the sum of squared deviations.
        self._stretch = np.sqrt((1 - 1 / blocks) / (1 - 1 / self._variants)) if self._variants else 0.0

    def add(self, estimate: Estimate, weight: float) -> None:
        first = self._added * self._blocks
        for name, variants in estimate.items():
            if name not in self.total:
                self.total[name] = np.zeros((1 + self._variants, *variants.shape[1:]), variants.dtype)
            self.total[name] += weight * variants[0]
            if self._variants:
                slots = 1 + np.arange(first, first + self._blocks) % self._variants
                self.total[name][slots] += weight * self._stretch * (variants[1:] - variants[0])
        self._added += 1


def jackknife_error(variants: np.ndarray) -> np.ndarray:
    """The standard error of variant 0; NaN for one sample. Real and imaginary parts each get their own."""
    if np.iscomplexobj(variants):
        return jackknife_error(variants.real) + 1j * jackknife_error(variants.imag)
    if len(variants) == 1:
        return np.full(variants.shape[1:], np.nan)
    return np.sqrt(len(variants) - 2) * variants[1:].std(axis=0)


def few_samples_factor(blocks: int) -> float:
    """By Student's t: the factor with which two error bars from so many blocks cover 95%."""
    return float(special.stdtrit(blocks - 1, special.ndtr(2)) / 2) if blocks > 1 else 1.0
