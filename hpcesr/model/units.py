"""Laboratory units. Inside the code, energies, frequencies and fields are in kelvin, lengths in ångström."""

import re
import unicodedata
from math import inf
from typing import Any

from scipy import constants

from ..errors import InputError

TESLA = constants.value("Bohr magneton") / constants.k
HERTZ = constants.h / constants.k
DIPOLAR = constants.mu_0 / (4 * constants.pi) * TESLA**2 * constants.k / constants.angstrom**3

_ELECTRONVOLT = constants.e / constants.k
ENERGY = {
    "K": 1.0,
    "mK": 1e-3,
    "eV": _ELECTRONVOLT,
    "meV": 1e-3 * _ELECTRONVOLT,
    "ueV": 1e-6 * _ELECTRONVOLT,
    "cm-1": 100 * constants.c * HERTZ,
    **{prefix + "Hz": 1000.0**k * HERTZ for k, prefix in enumerate(("", "k", "M", "G", "T"))},
}
MAGNETIC = {"T": TESLA, "mT": 1e-3 * TESLA, "G": 1e-4 * TESLA, "kG": 0.1 * TESLA}
MAGNETIC |= {"Oe": MAGNETIC["G"], "kOe": MAGNETIC["kG"]}  # H in oersted is B in gauss, outside the sample
_SECOND = constants.k / constants.hbar  # in 1/K
TIME = {"ps": 1e-12 * _SECOND, "ns": 1e-9 * _SECOND, "us": 1e-6 * _SECOND}
LENGTH = {"Å": 1.0, "nm": 10.0, "pm": 0.01}

_SPELLINGS = {"cm^-1": "cm-1", "cm^{-1}": "cm-1", "cm**-1": "cm-1", "1/cm": "cm-1", "μeV": "ueV", "μs": "us", "A": "Å"}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)


def plain(text: str) -> str:
    """Undo what word processors do to minus signs and spaces."""
    return re.sub("[\xa0\u2009\u202f]", " ", re.sub("[−–‑]", "-", text)).rstrip().lstrip(" \t")


def in_laboratory_unit(kelvin: float, unit: str) -> str:
    """An energy or a field as text, like "9.5 GHz"."""
    return f"{kelvin / (ENERGY | MAGNETIC)[unit]:.6g} {unit}"


def bare_numbers(value: Any) -> list[float]:
    """Those of a value, a list or a range in a run file that have no unit, and would need one."""
    if isinstance(value, dict):
        value = [value.get("start"), value.get("stop")]
    values = value if isinstance(value, list) else [value]
    return [each for each in values if isinstance(each, int | float) and 0 < abs(each) < inf]


def unit_name(text: str, units: dict[str, float], key: str) -> str:
    """The one of `units` that `text` spells. Case matters: mT is not MT, nor meV MeV."""
    name = plain(unicodedata.normalize("NFKC", text))
    name = _SPELLINGS.get(name.replace(" ", ""), name)
    if name in units:
        return name
    if name in MAGNETIC and "MHz" in units:
        conversion = "A splitting of 1 mT is g x 13.99625 MHz."
        raise InputError(f"{key}: {name} is a unit of magnetic field. Use one of {', '.join(units)}. {conversion}")
    if alike := [unit for unit in units if unit.lower() == name.lower()]:
        raise InputError(f'{key}: unknown unit "{text}"; letter case matters in units. Did you mean "{alike[0]}"?')
    raise InputError(f'{key}: unknown unit "{text}". Use one of {", ".join(units)}.')


def split_quantity(text: str, units: dict[str, float], key: str) -> tuple[float, str]:
    """The number and the unit in a string like "9.5 GHz"."""
    if re.search(r"\d,\d", text):
        raise InputError(f'{key}: the comma in "{text}" is ambiguous. Write a decimal point, and no separators.')
    match = _QUANTITY.fullmatch(plain(text))
    if not match:
        raise InputError(f'{key}: "{text}" is not a number with a unit, like "1.5 {next(iter(units))}".')
    if not match[2]:
        raise InputError(f'{key}: "{text}" has no unit. Add one, or write the number without quotes.')
    return float(match[1]), unit_name(match[2], units, key)
