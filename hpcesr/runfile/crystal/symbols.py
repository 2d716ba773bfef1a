"""The settings that a Hermann-Mauguin symbol or a number may stand for, in the spellings of databases and papers."""

import re
import unicodedata
from functools import cache

import gemmi
import numpy as np

from ...errors import InputError
from ..table import shown
from .space_groups import fits, triplets

_SUFFIXES = {"s": "1", "z": "2", "o1": "1", "o2": "2", "h": "H", "r": "R", "rs": "R", "hr": "H"}  # as in databases
_ENDINGS = (
    r":\s*(\S+)",
    r"[\s,(\[]*origin\s*(?:choice)?\s*([12])[\s)\]]*",
    r"[\s,(\[]*(?:(h)exagonal|(r)hombohedral)(?:\s*(?:axes|setting))?[\s)\]]*",
    rf"(?<=\S)\s*\(?({'|'.join(_SUFFIXES)})\)?",
)
_NUMBER_BEHIND = r"(?<=\S)\s*(\(\s*(no\.?|#)\s*\d+\s*\)|\(\d{2,3}\)|#\s*\d+)"
_WITH_E_GLIDE = 39, 41, 64, 67, 68
_LONGEST = 40


def _parts(name: str) -> tuple[str, str]:
    """The symbol without its typography, and the origin or the axes that follow it."""
    text = unicodedata.normalize("NFKC", name).lower().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    text = re.sub(r"\\(?:bar|overline)\s*", "-", text)
    text = re.sub("(\\d)(?:[- ]?bar|[\N{COMBINING MACRON}\N{COMBINING OVERLINE}])", r"-\1", text)
    text = re.sub(r"[_~{}$]|</?sub>", "", re.sub(_NUMBER_BEHIND, "", text)).strip()
    setting = ""
    for ending in _ENDINGS:
        if found := re.search(ending + "$", text):
            text, setting = text[: found.start()], "".join(found.groups(""))
            break
    return " ".join(re.sub("[()]", "", text).split()), _SUFFIXES.get(setting, setting)


def _pattern(group: gemmi.SpaceGroup) -> str:
    """Of its short and full symbols, old and new, without spaces."""
    lattice, *words = group.hm.lower().split()
    if group.crystal_system_str() == "monoclinic":
        return lattice + f"({''.join(words)}|{''.join(word for word in words if word != '1')})"
    is_cubic = group.crystal_system_str() == "cubic"
    axis = "((21?|4[123]?)/)?" if is_cubic else "(21?/)?"
    patterns = []
    for place, word in enumerate(words):
        if group.number in _WITH_E_GLIDE and lattice == "abc"[place]:
            patterns.append(f"{axis}[{word}e]")
        elif word.isalpha():
            patterns.append(axis + word)
        else:
            patterns.append("-?3" if is_cubic and word == "-3" else re.escape(word))
    return lattice + "".join(patterns)


@cache
def _patterns() -> list[tuple[re.Pattern[str], gemmi.SpaceGroup]]:
    return [(re.compile(_pattern(group)), group) for group in gemmi.spacegroup_table()]


def _spelt(symbol: str) -> list[gemmi.SpaceGroup]:
    """The usual setting comes first."""
    if not (symbol.isascii() and 0 < len(symbol) < _LONGEST):
        return []
    if symbol.isdigit():
        return [group for group in gemmi.spacegroup_table_itb() if group.number == int(symbol)]
    usual = None if symbol[0].isdigit() else gemmi.find_spacegroup_by_name(symbol)
    found = [group for pattern, group in _patterns() if pattern.fullmatch(symbol.replace(" ", ""))]
    return [group for group in gemmi.spacegroup_table() if usual and group.hm == usual.hm] + found


def is_number(name: str) -> bool:
    return _parts(name)[0].isdigit()


def settings(name: str, code: str = "") -> list[gemmi.SpaceGroup]:
    """All that differ in their operations. A CIF's `code` of the coordinate system, such as 2cab, may narrow them."""
    symbol, setting = _parts(name)
    groups = [group for group in _spelt(symbol) if not setting or group.ext == setting.upper()]
    if parts := re.fullmatch(r"([12HR]?)(.*)", code.upper()):
        groups = [group for group in groups if group.ext == parts[1]] or groups
        groups = [group for group in groups if parts[2] == (group.qualifier or "abc").upper()] or groups
    distinct: dict[frozenset[str], gemmi.SpaceGroup] = {}
    for group in groups:
        distinct.setdefault(frozenset(triplets(group.operations())), group)
    return list(distinct.values())


def open_settings(name: str, cell: np.ndarray, key: str, code: str = "") -> list[gemmi.SpaceGroup]:
    """Those between which neither the name nor the cell decides. If none fits the cell, the usual symbol's."""
    if not (groups := settings(name, code)):
        symbol, setting = _parts(name)
        if known := _spelt(symbol):
            raise InputError(f'{key}: {known[0].hm} has no setting {shown(setting)}. Write "{known[0].xhm()}".')
        raise InputError(f'{key}: {shown(name)} is no space group. Give a symbol like "P 21/c", or a number up to 230.')
    fitting = [group for group in groups if fits(group, cell)] or [each for each in groups if each.hm == groups[0].hm]
    if is_number(name):
        return fitting
    # By custom, a short symbol has the unique axis b where the cell allows it, and C m m e is C m m a.
    return [group for group in fitting if group.hm == fitting[0].hm]


def check_origin(groups: list[gemmi.SpaceGroup], key: str, cure: str) -> None:
    """Neither origin is the usual one, so it is never guessed."""
    if {"1", "2"} <= {group.ext for group in groups}:
        symbol = groups[0].hm
        raise InputError(
            f'{key}: {symbol} has two origins, and the atoms differ with them. {cure} space_group = "{symbol}:2" '
            f'for the one on a centre of inversion, or else "{symbol}:1".'
        )


def either(groups: list[gemmi.SpaceGroup]) -> str:
    return " or ".join(group.xhm() for group in groups)


def named_group(name: str, cell: np.ndarray, key: str) -> tuple[gemmi.SpaceGroup, list[str]]:
    """For a run file's space_group, with a warning if it leaves the setting open."""
    group, *others = groups = open_settings(name, cell, key)
    check_origin(groups, key, "Write")
    warning = (
        f"{key}: the number {name} leaves the setting open, and the sites differ with it. It is taken as "
        f"{group.xhm()}, but {either(others)} would fit the cell too. Write the symbol that goes with your positions, "
        f'like space_group = "{group.xhm()}".'
    )
    return group, [warning] if others else []
