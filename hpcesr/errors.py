"""The ways in which a run ends early without being a bug, and their exit statuses."""

import re

BAD_INPUT, RANK_LOST, STOPPED = 2, 69, 75  # the last two as in sysexits.h
_LONGEST_WORD, _LONGEST_MESSAGE = 400, 2000  # characters


def _shortened(text: str, longest: int) -> str:
    """In the middle, since a message starts with the key and ends with the cure."""
    return text if len(text) <= longest else f"{text[: longest // 10]}...{text[-longest // 10 :]}"


class Notice(UserWarning):
    """A warning of hpcesr's own, from where no report is at hand. Its text is a whole message."""


class InputError(ValueError):
    """Bad input or set-up. The message names the key or file, and the cure. All ranks raise it together."""

    def __init__(self, message: str = "") -> None:
        """The message may quote input of any length."""
        words = re.sub(r"\S+", lambda word: _shortened(word[0], _LONGEST_WORD), message)
        super().__init__(_shortened(words, _LONGEST_MESSAGE))


class Stopped(Exception):
    """The run stopped at a checkpoint, and can be resumed."""


class NoProgress(Stopped):
    """It stopped so early that a start with the same limits would get no further."""
