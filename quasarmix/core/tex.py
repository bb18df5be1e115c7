"""Text and numbers as LaTeX that needs no package."""

import math
import re
import unicodedata

_SPECIAL = {
    "\\": r"\textbackslash{}",
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    # At the start of a row, these would be read as part of the \\ that ends the row before.
    "[": "{[}",
    "*": "{*}",
    "∞": r"$_\infty$",
    "₀": "$_0$",
    "²": "$^2$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "∝": r"$\propto$",
    "\N{TILDE OPERATOR}": r"$\sim$",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# The other Greek capitals, and omicron, look like Latin letters and have no command.
_CAPITALS = ("GAMMA", "DELTA", "THETA", "LAMDA", "XI", "PI", "SIGMA", "PHI", "PSI", "OMEGA")
_ROOT = re.compile(r"√([A-Za-z]+)")
# A number between these powers of ten is written without one.
_PLAIN_POWERS = range(-4, 7)
_DIGITS_WITHOUT_ERROR = 4


def escaped(text: str) -> str:
    """Return LaTeX that prints `text`."""
    pieces = _ROOT.split(" ".join(text.split()))
    latex = []
    for position, piece in enumerate(pieces):
        is_under_root = position % 2
        latex.append(rf"$\sqrt{{\mathrm{{{piece}}}}}$" if is_under_root else _characters(piece))
    # Two hyphens would become a dash.
    return re.sub("-(?=-)", "-{}", "".join(latex))


def _characters(text: str) -> str:
    return "".join(_SPECIAL.get(character) or _letter(character) for character in text)


def _letter(character: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek and greek[2] != "OMICRON" and (greek[1] == "SMALL" or greek[2] in _CAPITALS):
        name = greek[2].replace("LAMDA", "LAMBDA").lower()
        return rf"$\{name if greek[1] == 'SMALL' else name.title()}$"
    # LaTeX reads the accented letters of Latin-1, but stops at most other characters.
    if character.isprintable() and (character.isascii() or "À" <= character <= "ÿ"):
        return character
    return f"U+{ord(character):04X}"


def with_errors(value: float, lower: float, upper: float) -> str:
    """Write a value and the distances to the ends of its interval, to two digits of the smaller."""
    below = value - lower
    above = upper - value
    if not (below > 0 and above > 0 and math.isfinite(below + above)):
        return number(value)
    place = _place_of_last_digit(min(below, above), digits=2)
    power = _power_of_ten(max(abs(value), min(below, above)))
    middle, minus, plus = (_rounded(each, place, power) for each in (value, below, above))
    text = rf"{middle} \pm {plus}" if minus == plus else f"{middle}^{{+{plus}}}_{{-{minus}}}"
    return rf"$({text}) \times 10^{{{power}}}$" if power else f"${text}$"


def number(value: float, *, digits: int | None = None, before: str = "", after: str = "") -> str:
    """Write a value to so many digits. By default a date keeps all of its days."""
    if math.isinf(value):
        return rf"${before}{'-' if value < 0 else ''}\infty{after}$"
    if not value:
        return f"${before}0{after}$"
    power = _power_of_ten(abs(value))
    place = _place_of_last_digit(abs(value), digits or _DIGITS_WITHOUT_ERROR)
    if not digits and not power:
        place = min(place, 0)
    text = _rounded(value, place, power)
    # Zeros at the end stay if they show that the value was rounded, as in 1.000 for 0.99997.
    if not digits and "." in text and math.isclose(float(text) * 10.0**power, value):
        text = text.rstrip("0").removesuffix(".")
    factor = rf" \times 10^{{{power}}}" if power else ""
    return f"${before}{text}{factor}{after}$"


def _place_of_last_digit(size: float, digits: int) -> int:
    """Return the power of ten of the last digit. To two digits, 0.0996 is 0.10 and not 0.100."""
    return int(f"{size:.{digits - 1}e}".partition("e")[2]) - (digits - 1)


def _power_of_ten(size: float) -> int:
    """Return the power to factor out of a number, which is 0 for one of a usual size."""
    power = math.floor(math.log10(size))
    return 0 if power in _PLAIN_POWERS else power


def _rounded(value: float, place: int, power: int) -> str:
    decimals = power - place
    # Adding zero turns −0.0 into 0.0.
    return f"{round(value / 10.0**power, decimals) + 0.0:.{max(decimals, 0)}f}"
