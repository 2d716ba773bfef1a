"""Python's warnings as plain lines. The known ones are prevented where they arise, and this takes any other."""

import contextlib
import warnings
from collections.abc import Callable, Iterator

from ..errors import Notice


@contextlib.contextmanager
def in_plain_words(say: Callable[[str], None]) -> Iterator[None]:
    """Each distinct warning goes to `say` once, without its source line. Python's filters still hold."""
    said = set()

    def show(message: Warning | str, *_origin: object, **_more: object) -> None:
        text = " ".join(str(message).split()).rstrip(".")
        if not isinstance(message, Notice):
            text = f'a library that hpcesr uses reports "{text}". Check the output before you rely on it'
        if text not in said:
            said.add(text)
            say(f"Warning: {text}.")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
