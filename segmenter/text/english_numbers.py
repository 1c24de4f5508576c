"""The ways in which English speakers read numbers, money, times and dates aloud. The likeliest comes first."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import product

_SMALL = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen
    seventeen eighteen nineteen""".split()  # noqa: SIM905
_TENS = ["", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
SCALES = {"trillion": 10**12, "billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
_ORDINALS = {"one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth", "nine": "ninth"}
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
CURRENCIES = {"$": ("dollar", "cent"), "£": ("pound", "pence"), "€": ("euro", "cent"), "¥": ("yen", "")}
_MULTIPLES = {"k": "thousand", "m": "million", "b": "billion", "bn": "billion"}
UNITS = {
    **{"%": "percent", "°": "degree", "°c": "degree celsius", "°f": "degree fahrenheit", "¢": "cent"},
    **{"km": "kilometer", "cm": "centimeter", "mm": "millimeter", "kg": "kilogram", "mg": "milligram"},
    **{"ml": "milliliter", "lb": "pound", "lbs": "pound", "oz": "ounce", "ft": "foot", "mph": "mile per hour"},
    **{"hz": "hertz", "khz": "kilo hertz", "mb": "megabyte", "gb": "gigabyte", "ms": "millisecond", "min": "minute"},
}
_PLURALS = {"foot": "feet", "kilo": "kilo", **{word: word for word in ("percent", "hertz", "pence", "yen")}}
_WHOLE = r"\d{1,3}(?:,\d{3})+|\d+"
NUMBER = rf"(?:{_WHOLE})(?:\.\d+)?|\.\d+"
MOST_READINGS = 12


def spoken_forms(token: str) -> list[str]:
    """Takes a token in lower case. Empty if it is no number."""
    for pattern, read in _RULES:
        if (match := pattern.fullmatch(token)) and (forms := read(*match.groups())):
            return list(dict.fromkeys(" ".join(form.split()) for form in forms))[:MOST_READINGS]
    return []


def cardinal(number: int, joiner: str = "") -> str:
    """`joiner` is the "and" of "one hundred and five"."""
    if number < 20:
        return _SMALL[number]
    if number < 100:
        return _TENS[number // 10] + f" {_SMALL[number % 10]}" * bool(number % 10)
    name, size = next(scale for scale in SCALES.items() if number >= scale[1])
    rest = number % size
    tail = [joiner * (rest < 100), cardinal(rest, joiner)] if rest else []
    return " ".join(filter(None, [cardinal(number // size, joiner), name, *tail]))


def ordinal(words: str) -> str:
    head, _, last = words.rpartition(" ")
    return f"{head} {_ORDINALS.get(last) or re.sub('ve$', 'f', re.sub('y$', 'ie', last)) + 'th'}".strip()


def plural(unit: str) -> str:
    first, *rest = unit.split()
    return " ".join([_PLURALS.get(first, first + "s"), *rest])


def _digits(digits: str) -> list[str]:
    return [" ".join(_SMALL[int(digit)] if int(digit) else zero for digit in digits) for zero in ("zero", "oh")]


def _pair(digits: str, round_word: str) -> str:
    """The end of a year or a time."""
    return round_word if not int(digits) else f"oh {_SMALL[int(digits)]}" if int(digits) < 10 else cardinal(int(digits))


def _amount(written: str) -> list[str]:
    """As a quantity."""
    whole, _, fraction = written.replace(",", "").partition(".")
    if len(whole) > 15:
        return _digits(whole + fraction)
    number = int(whole or 0)
    forms = [cardinal(number), cardinal(number, "and")]
    forms += [f"a {form[4:]}" for form in forms if form.startswith("one ")]
    if 1000 < number < 10_000 and number // 100 % 10:
        rest = [f"{joiner} {cardinal(number % 100)}" for joiner in ("and", "")] if number % 100 else [""]
        forms += [f"{cardinal(number // 100)} hundred {each}" for each in rest]
    if not fraction:
        return forms
    return _joined(forms[:2] if number else ["zero", "", "oh"], ["point"], _digits(fraction))


def _number(written: str) -> list[str]:
    """As a quantity, a year or a code."""
    if not written.isdigit():
        return _amount(written)
    if written[0] == "0":
        return _digits(written) + _amount(written)[:1]
    forms = _amount(written)
    if len(written) in (3, 4) and int(written) % 1000:
        year = 1100 <= int(written) < 2000 or 2010 <= int(written) < 2100
        forms.insert(0 if year else len(forms), f"{cardinal(int(written[:-2]))} {_pair(written[-2:], 'hundred')}")
    return forms + _digits(written) * (len(written) > 1)


def _measure(written: str, unit: str) -> list[str]:
    """A unit stays singular before a noun, as in "a five dollar bill"."""
    return _joined(_amount(written)[:4], [unit] if written == "1" else [plural(unit), unit])


def _money(sign: str, written: str, multiple: str | None = None) -> list[str]:
    unit, small = CURRENCIES[sign]
    whole, _, cents = written.partition(".")
    if multiple:
        return _joined(_amount(written), [_MULTIPLES[multiple]], [plural(unit), unit, ""])
    if len(cents) != 2 or not small:
        return _measure(written, unit) + _amount(written)[:1]
    if not int(cents):
        return _money(sign, whole or "0")
    change = _measure(str(int(cents)), small)[:1]
    if not whole.strip("0"):
        return change
    named, short = _measure(whole, unit)[:1], [_pair(cents, "")]
    return _joined(named, ["and", ""], change) + _joined(named + _amount(whole)[:3], short)


def _time(hour: str, minute: str | None, half: str | None) -> list[str]:
    if int(hour) > 24 or int(minute or 0) > 59:
        return []
    hours, past = [cardinal(int(hour)), cardinal(int(hour) % 12 or 12)], int(minute or 0)
    forms = _joined(hours, [_pair(str(past), "")] if past else ["", "o'clock", "hundred"])
    forms += [f"{name} past {hours[1]}" for name, at in (("half", 30), ("quarter", 15)) if past == at]
    return _joined(forms, [f"{half} m" if half else ""])


def _date(first: str, second: str, year: str) -> list[str]:
    """Month first and day first, where each is possible, and as bare numbers."""
    years, forms = [_pair(year, "oh oh")] if len(year) == 2 else _number(year)[:2], []
    for month, day in ((int(first), int(second)), (int(second), int(first))):
        if 1 <= month <= 12 and 1 <= day <= 31:
            name, nth = MONTHS[month - 1], ordinal(cardinal(day))
            forms += [f"{name} {nth}", f"the {nth} of {name}"]
    return _joined([*forms, f"{cardinal(int(first))} {cardinal(int(second))}"], years) if forms else []


def _fraction(above: str, below: str) -> list[str]:
    top, bottom = cardinal(int(above)), cardinal(int(below))
    names = {"2": ["halve" if top != "one" else "half"], "4": ["quarter", "fourth"]}.get(below, [ordinal(bottom)])
    parts = _joined(["one", "a", "and a"], names) if top == "one" else [f"{top} {name}s" for name in names]
    return [*parts, *_joined([top], ["", "over", "out of"], [bottom])]


def _joined(*slots: list[str]) -> list[str]:
    return [" ".join(choice) for choice in product(*map(dict.fromkeys, slots))]


_SIGNS = f"([{''.join(CURRENCIES)}])"
_READERS: dict[str, Callable[..., list[str]]] = {
    rf"({NUMBER})": _number,
    rf"([-−+])({NUMBER})": lambda sign, n: _joined(["plus" if sign == "+" else "minus", "negative", ""], _amount(n)),
    rf"({_WHOLE})(?:st|nd|rd|th)": lambda n: [f"{the} {ordinal(f)}" for the in ("", "the") for f in _amount(n)[:2]],
    r"'?(\d{1,4})'?s": lambda n: [re.sub("y$", "ie", re.sub("x$", "xe", form)) + "s" for form in _number(n)[:2]],
    r"'(\d\d)": lambda n: [_pair(n, "oh oh")],
    rf"{_SIGNS}({NUMBER})({'|'.join(_MULTIPLES)})?": _money,
    rf"({NUMBER}){_SIGNS}": lambda n, sign: _money(sign, n),
    rf"({NUMBER})({'|'.join(UNITS)})": lambda n, unit: _measure(n, UNITS[unit]),
    r"#(\d+)": lambda n: _joined(["number"], _number(n)),
    r"(\d\d?)(?::(\d\d)|(?=[ap]))(?:([ap])(?:m|\.m\.?))?": _time,
    r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)": _date,
    r"(\d{4})-(\d\d)-(\d\d)": lambda year, month, day: _date(month, day, year),
    r"(\d{1,3})[/⁄](\d{1,3})": _fraction,
    r"((?:\d{1,3}-)+\d{3}-\d{4})": lambda code: _digits(code.replace("-", "")),
    r"(\d+)[-–](\d+)": lambda a, b: _joined(_number(a)[:1], ["to", "", "through"], _number(b)[:2]) + _digits(a + b),
}
_RULES = [(re.compile(pattern, re.ASCII), read) for pattern, read in _READERS.items()]
