import warnings

import pytest

from hpcesr.figures import canvas


@pytest.fixture
def plot(cli, monkeypatch):
    """Runs `hpcesr plot`, with any warning as an error. Returns the figure as it was saved, and what was said."""
    figures, save = [], canvas.save

    def keep(figure, path):
        figures.append(figure)
        save(figure, path)

    def command(options, output="out.png"):
        with warnings.catch_warnings():
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("error", category)
            said = cli(["plot", *options.split(), "-o", output])
        return figures[-1], said

    monkeypatch.setattr(canvas, "save", keep)
    return command
