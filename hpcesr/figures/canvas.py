"""Figures without a screen, on which users' text stays text."""

import io
import logging
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..errors import InputError
from ..storage.drafts import replacing
from .fonts import choose_fonts


def canvas(rows: int = 1, height: float = 4.6) -> tuple[Figure, np.ndarray]:
    figure = Figure((7.5, height), dpi=130, layout="constrained")
    return figure, figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0]


def save(figure: Figure, path: Path) -> None:
    format = path.suffix[1:].lower()
    if format not in ("png", "pdf", "svg", "eps", "jpg", "jpeg"):
        raise InputError(f"{path}: the name must say what to write. End it in .png, .pdf or .svg.")
    texts = figure.findobj(Text)
    for text in texts:
        text.set(parse_math=False, usetex=False)  # a file name may hold dollar signs
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # it reports each font that lacks a weight
    advice = choose_fonts(texts)
    picture = io.BytesIO()  # so that a failed write is the same error in every format
    figure.savefig(picture, format=format)
    with replacing(path) as file:
        file.write(picture.getbuffer())
    if advice:
        print(advice)
