"""Lets paths through Hydra's override grammar as they were typed."""

from __future__ import annotations

import os
import re
from urllib.parse import quote, unquote

from omegaconf import OmegaConf

PATHS = {
    "corpus",
    "output",
    "model",
    "dictionary",
    "reference",
    "alignments",
    "corrections",
    "anchors",
}  # and a tier's name
_PLAIN = re.compile(r"[A-Za-z0-9_./-]*")

# The grammar cannot quote every name, such as one with "${" or with bytes that are not UTF-8.
OmegaConf.register_new_resolver("path", lambda text: unquote(text, errors="surrogateescape"), replace=True)


def protect_paths(arguments: list[str]) -> list[str]:
    """In a multirun, commas in what is not an existing path still sweep, and `${...}` still interpolates."""
    multirun = bool({"-m", "--multirun"} & set(arguments))
    protected, inputs = [], []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if key == "inputs":
            listed = [value] if os.path.exists(value) else re.sub(r"^\[(.*)\]$", r"\1", value).split(",")
            inputs += [_literal(_unquoted(each)) for each in listed]
        elif not equals or key not in PATHS or value == "null":
            protected.append(argument)
        elif multirun and not os.path.exists(value) and "${" in value:
            protected.append(f"{key}='{_unquoted(value)}'")
        elif multirun and not os.path.exists(value) and "," in value:
            protected.append(f"{key}={','.join(_literal(_unquoted(each)) for each in value.split(','))}")
        else:
            shared = multirun and key == "output"  # each job gets a folder of its own
            protected.append(f"{key}={_literal(_unquoted(value), '/${hydra:job.num}' * shared)}")
    protected += [f"inputs=[{','.join(inputs)}]"] if inputs else []
    switches = [argument for argument in protected if argument in ("-m", "--multirun")]
    return switches + _overrides_first([argument for argument in protected if argument not in switches])


def _overrides_first(arguments: list[str]) -> list[str]:
    """Hydra takes overrides only in one unbroken run."""
    return sorted(arguments, key=lambda argument: argument.startswith("-") or "=" not in argument)


def _unquoted(value: str) -> str:
    """Users of Hydra quote paths by habit."""
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" and not os.path.exists(value)
    return value[1:-1] if quoted else value


def _literal(path: str, suffix: str = "") -> str:
    if path.startswith("~/") and not os.path.exists("~"):
        path = os.path.expanduser(path)
    if not _PLAIN.fullmatch(path):
        path = f'${{path:"{quote(path, errors="surrogateescape")}"}}'
    return f"'{path}{suffix}'"
