"""Limits on how deep a run file nests. TOML's parser takes minutes and gigabytes for a key of many thousand parts."""

import re

from ..errors import InputError

MAX_DEPTH = 10  # twice what any run file needs
_LONGEST_WORD = 1000  # characters, outside strings and comments

# Each also matches if it is never closed, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^\\]|\\.?)*?(?:"{3,5}|\Z)'''
    r"""|'''.*?(?:'{3,5}|\Z)"""
    r"""|"(?:[^"\\\n]|\\.)*"?"""
    r"""|'[^'\n]*'?"""
    r"""|#[^\n]*""",
    re.DOTALL,
)
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{_LONGEST_WORD + 1}}}")
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")

TOO_MANY_PARTS = f"a dotted key has more than {MAX_DEPTH} parts. Write keys like system.size, with three parts at most."
TOO_DEEP = f"lists or tables are nested more than {MAX_DEPTH} deep. Close each bracket, and remove those not needed."
_TOO_LONG = f"a key or a number is longer than {_LONGEST_WORD} characters. Shorten it."


def _deep_bracket(code: str) -> re.Match[str] | None:
    depth = 0
    for bracket in re.finditer(r"[][{}]", code):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_DEPTH:
            return bracket
    return None


def check_nesting(text: str, origin: object) -> None:
    """Of TOML, before it is parsed."""
    code = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    for find, why in ((_LONG_WORD.search, _TOO_LONG), (_LONG_KEY.search, TOO_MANY_PARTS), (_deep_bracket, TOO_DEEP)):
        if found := find(code):
            before = code.count("\n", 0, found.start())
            line = text.split("\n")[before].strip()
            raise InputError(f"{origin}: in line {before + 1}, which starts `{line[:40]}`, {why}")
