"""The two failures that are the user's to mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file or transcript cannot be used. The message names it, the cause and, where there is one, the remedy."""


class UsageError(ValueError):
    """The call itself is wrong, so no input was processed."""


def nearest(name: str, choices: Iterable[str]) -> str:
    """The choice most like a misspelt name, letter case aside."""

    def likeness(choice: str) -> float:
        return difflib.SequenceMatcher(None, name.lower(), choice.lower()).ratio()

    return max(sorted(choices), key=likeness, default="")


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    names = list(choices)
    if value not in names:
        raise UsageError(
            f'{option}={value} is not one of {", ".join(names)}; the nearest is "{nearest(str(value), names)}"'
        )


def require_at_least(least: float, **values: object) -> None:
    """An integer `least` also asks for integer values."""
    kind, noun = (int, "a whole number") if isinstance(least, int) else ((int, float), "a number")
    for option, value in values.items():
        if isinstance(value, bool) or not isinstance(value, kind) or not value >= least:
            raise UsageError(f"{option} must be {noun} of at least {least:g}, not {value!r}")
