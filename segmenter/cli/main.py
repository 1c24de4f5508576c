"""Runs a command under Hydra. Exit status: 0 if nothing failed, 1 if some input did, 2 for a wrong call."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import platform
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from segmenter.cli.commands import COMMANDS
from segmenter.cli.overrides import PATHS, protect_paths
from segmenter.errors import InputError, UsageError, nearest

_PACKAGE = Path(__file__).resolve().parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"  # wheel or checkout
WRONG_CALL = UsageError, HydraException, OmegaConfBaseException
GROUPS = ("train", "recipe"), ("discover", "preset")
YOUNG_OBJECTS = 500_000
log = logging.getLogger("segmenter")


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)  # looked up each time, since a progress bar replaces it


class _Remote(Exception):
    """Carries the exit status and number of a job that a launcher ran in another process."""


def program() -> None:
    """`main` in a process of its own. Collecting garbage during torch's import, and taking torch apart at the end,
    would be a third of the time for a short file."""
    statuses: list[int] = []

    def leave() -> None:
        if statuses:
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(statuses[0])

    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(leave)  # so it runs after every handler that is registered later
    statuses.append(main())
    sys.exit(statuses[0])


def main(arguments: Sequence[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or [""]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label must not crash a terminal that cannot show it
    if name in ("", "-h", "--help"):
        listing = "".join(f"  {each:<10}{command.purpose}\n" for each, command in COMMANDS.items())
        print(f"usage: segmenter COMMAND key=value ...\n\n{listing}\nsegmenter COMMAND --help shows its options.")
        return 0 if name else 2
    if name in COMMANDS and {"-h", "--help"} & set(rest):
        _, purpose, options, example = COMMANDS[name]
        print(f"{purpose}\n\nusage: segmenter {name} {options}\n\nexample: segmenter {name} {example}")
        print("\nAdd --cfg job to see every setting, or --multirun to sweep some.")
        return 0
    try:
        return _run(name, rest)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except WRONG_CALL as error:
        return _fail(_explain(error, name, rest), 2)


def _run(name: str, arguments: list[str]) -> int:
    if name not in COMMANDS:
        raise UsageError(f'"{name}" is not a command; the nearest is "{nearest(name, COMMANDS)}"')
    statuses, launcher = [0], (platform.node(), os.getpid())

    @hydra.main(config_path=str(CONFIGS), config_name=name, version_base="1.3")
    def job(config: DictConfig) -> None:
        statuses.append(_job(config, name, arguments))
        if statuses[-1] and (platform.node(), os.getpid()) != launcher:
            raise _Remote(statuses[-1], HydraConfig.get().job.num)

    with (
        patch.object(sys, "argv", [f"segmenter {name}", *protect_paths(arguments)]),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        try:
            job()
        except _Remote as error:
            return _fail(
                f"job {error.args[1]} did not succeed; see its report.csv and the launcher's log", error.args[0]
            )
    return max(statuses)


def _job(config: DictConfig, name: str, arguments: list[str]) -> int:
    try:
        with patch.multiple(log, handlers=[_Stderr()], propagate=False):
            log.setLevel(logging.INFO)
            return COMMANDS[name].run(_options(config, name))
    except WRONG_CALL as error:
        return _fail(_explain(error, name, arguments), 2)
    except (InputError, OSError) as error:
        return _fail(str(error), 1)


def _options(config: DictConfig, name: str) -> dict[str, Any]:
    if missing := sorted(str(key) for key in config if OmegaConf.is_missing(config, key)):
        raise UsageError(f"give {' and '.join(f'{key}=...' for key in missing)}; see segmenter {name} --help")
    options: Any = OmegaConf.to_container(config, resolve=True)
    defaults: Any = OmegaConf.to_container(OmegaConf.load(CONFIGS / f"{name}.yaml"))
    for key, value in options.items():
        if key not in defaults and (name, key) not in GROUPS:
            raise UsageError(f'"{key}" is not an option; the nearest is "{nearest(key, defaults)}"')
        if isinstance(defaults.get(key), bool) and not isinstance(value, bool):
            raise UsageError(f"{key} must be true or false, not {value!r}")
        if key in PATHS and (value == "" or (value is None and defaults[key] == "???")):
            raise UsageError(f"{key} needs a {'name' if key == 'anchors' else 'path'}")
    return options


def _explain(error: Exception, name: str, arguments: list[str]) -> str:
    """Hydra's message, or one with the nearest valid name."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, UsageError):
            return str(cause)
        cause = cause.__cause__
    if group := re.search(r"Could not find '((?:recipe|preset)[\w/]*)/([^'/]*)'", str(error)):
        choices = sorted(path.stem for path in (CONFIGS / group[1]).glob("*.yaml"))
        return (
            f'{group[1]}={group[2]} is not one of {", ".join(choices)}; the nearest is "{nearest(group[2], choices)}"'
        )
    if key := re.search(r"Could not override '([^']*)'", str(error)):
        recipes = (
            [argument for argument in arguments if re.fullmatch(r"recipe=\w+", argument)] if name == "train" else []
        )
        if name == "train" and key[1].startswith(("recipe.", "recipe/")) and not recipes:
            return f'"{key[1]}" needs a recipe: add recipe=NAME'
        with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
            keys = [*_keys(OmegaConf.to_container(hydra.compose(name, recipes))), *["recipe"] * (name == "train")]
        return f'"{key[1]}" is not an option; the nearest is "{nearest(key[1], keys)}"'
    return str(error)


def _keys(config: Any, prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        yield prefix + key
        yield from _keys(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


def _fail(message: str, status: int) -> int:
    print(f"segmenter: {message}", file=sys.stderr)
    return status
