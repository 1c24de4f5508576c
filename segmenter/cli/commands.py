"""Each command turns its config into one library call, and returns the exit status."""

from __future__ import annotations

import json
import logging
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from hydra.utils import instantiate

from segmenter.corpus.files import write_file
from segmenter.corpus.report import Row

log = logging.getLogger(__name__)
Options = dict[str, Any]
SHOWN = 5  # reasons; the rest are in the report


def align(options: Options) -> int:
    from segmenter import Aligner, align_corpus

    loading = {key: options.pop(key) for key in ("dictionary", "device", "member")}
    aligner = Aligner.load(options.pop("model"), network=_build(options.pop("network"), _partial_=True), **loading)
    return _summarise(align_corpus(aligner, **options), options["output"])


def train(options: Options) -> int:
    from segmenter import training

    recipe = _build(options.pop("recipe", None))
    return _summarise(training.train(recipe=recipe, **options), options["output"])


def fuse(options: Options) -> int:
    from segmenter.fusion import fuse_folders

    return _summarise(fuse_folders(**options), options["output"])


def evaluate(options: Options) -> int:
    from segmenter import evaluation
    from segmenter.evaluation.table import print_evaluation

    output = options.pop("output")
    result = evaluation.evaluate(**options)
    print_evaluation(result)
    if output:
        path = Path(output) if output.endswith(".json") else Path(output, "evaluation.json")
        write_file(path, json.dumps(result, indent=1, ensure_ascii=False) + "\n")
    return int(result["failed"] > 0)


class Command(NamedTuple):
    run: Callable[[Options], int]
    purpose: str
    options: str
    example: str


COMMANDS = {
    "align": Command(
        align,
        "Align a corpus, and write TextGrids and report.csv.",
        """corpus=PATH output=DIR model=DIR
  transcript=words|phones   what the text files hold
  dictionary=FILE           more pronunciations
  decoder=mbe|viterbi       least expected error, or the best path
  formats=[textgrid,json,csv]
  device=auto|cpu|cuda""",
        "corpus=recordings model=my_model output=aligned",
    ),
    "train": Command(
        train,
        "Train a model on a corpus. A rerun resumes.",
        """corpus=PATH output=DIR
  recipe=ml|mbe|neural|family|fusion   by default, the best that the labels allow
  transcript=words|phones              what the text files hold
  dictionary=FILE                      needed for words without labelled phones
  device=auto|cpu|cuda""",
        "corpus=recordings dictionary=english.dict output=my_model",
    ),
    "evaluate": Command(
        evaluate,
        "Measure alignments against reference labels.",
        """reference=DIR alignments=DIR
  output=FILE.json        also write every figure
  match=auto|exact|edit   whether the phones may differ""",
        "reference=corrected alignments=aligned output=scores.json",
    ),
    "fuse": Command(
        fuse,
        "Join the TextGrids of several aligners, or correct the bias of one.",
        """inputs=DIR,DIR,... output=DIR
  reference=DIR           a few corrected files to learn from
  consensus=median|mean   used without a reference""",
        "inputs=from_mfa,from_segmenter reference=corrected output=fused",
    ),
}


def _build(config: Options | None, **extra: Any) -> Any:
    """A user's own `_target_` may live in the working folder, as it could under `python train.py`."""
    if not config:
        return None
    if "" not in sys.path:
        sys.path.append("")
    return instantiate(config, _convert_="all", **extra)


def _summarise(rows: list[Row], output: str) -> int:
    counts = Counter(row.status for row in rows)
    for row in [row for row in rows if row.status != "ok"][:SHOWN]:
        log.warning("%s: %s", row.status, row.reason)
    log.info(
        "%d ok, %d to check, %d failed; see %s",
        counts["ok"],
        counts["check"],
        counts["failed"],
        Path(output, "report.csv"),
    )
    return int(counts["failed"] > 0)
