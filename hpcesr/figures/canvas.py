"""Figures without a screen, on which users' text stays text."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..errors import InputError


def canvas(rows: int = 1, height: float = 4.6) -> tuple[Figure, np.ndarray]:
    figure = Figure((7.5, height), dpi=130, layout="constrained")
    return figure, figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0]


def save(figure: Figure, path: Path) -> None:
    if path.suffix[1:].lower() not in ("png", "pdf", "svg", "eps", "jpg", "jpeg"):
        raise InputError(f"{path}: the name must say what to write. End it in .png, .pdf or .svg.")
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # a file name may hold dollar signs
    figure.savefig(path)
