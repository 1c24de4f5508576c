"""Each command turns its config into one library call, and returns the exit status."""

from __future__ import annotations

import json
import logging
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hydra.utils import instantiate

from segmenter.corpus.files import write_file
from segmenter.corpus.report import Row

if TYPE_CHECKING:
    from segmenter import Aligner

log = logging.getLogger(__name__)
Options = dict[str, Any]
SHOWN = 5  # reasons; the rest are in the report


def align(options: Options) -> int:
    from segmenter import align_corpus
    from segmenter.alignment.workers import own_process

    leads = _leads(options)
    with own_process():
        rows = align_corpus(_aligner(options), **options)
    return _summarise(rows, options["output"]) if leads else 0


def validate(options: Options) -> int:
    from segmenter import validate_corpus

    rows = validate_corpus(_aligner(options), **options)
    return _summarise(rows, options["output"], SHOWN if options["output"] else len(rows))


def review(options: Options) -> int:
    from segmenter import review_corpus

    status = _summarise(review_corpus(_aligner(options), **options), options["output"])
    log.info("open %s", Path(options["output"], "index.html"))
    return status


def train(options: Options) -> int:
    from segmenter import training

    leads, recipe = _leads(options), _build(options.pop("recipe", None))
    rows = training.train(recipe=recipe, network=_build(options.pop("network"), _partial_=True), **options)
    return _summarise(rows, options["output"]) if leads else 0


def discover(options: Options) -> int:
    from segmenter import discovery

    settings, units = _build(options.pop("preset")), options.pop("units")
    settings = settings if units is None else replace(settings, units=None if units == "bic" else units)
    return _summarise(discovery.discover(settings=settings, **options), options["output"])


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
        """corpus=PATH output=DIR
  model=DIR                 by default, the built-in English model
  transcript=words|phones   what the text files hold
  dictionary=FILE           more pronunciations
  anchors=TIER              intervals that hold the text, and whose times are kept
  corrections=DIR           edited outputs, whose moved boundaries are kept
  formats=[textgrid,json,csv,ctm,htk,durations]
  device=auto|cpu|cuda""",
        "corpus=recordings output=aligned",
    ),
    "validate": Command(
        validate,
        "List unknown words, and the files that cannot be aligned.",
        """corpus=PATH
  output=DIR   also write report.csv, and the unknown words as a dictionary to correct
  model, dictionary, language, transcript and anchors are as for align""",
        "corpus=recordings output=checked",
    ),
    "review": Command(
        review,
        "Write static pages that show the most doubtful boundaries first.",
        """corpus=PATH alignments=DIR output=DIR
  model=DIR   the model that made the alignments, if it was not the built-in one""",
        "corpus=recordings alignments=aligned output=pages",
    ),
    "train": Command(
        train,
        "Train a model on a corpus, or adapt one. A rerun resumes.",
        """corpus=PATH output=DIR
  model=english|DIR                    adapt this model
  recipe=ml|mbe|neural|family|fusion   by default, the best that the labels allow
  transcript=words|phones              what the text files hold
  dictionary=FILE                      without one: built-in English, or else letters
  language=CODE                        en and zh have rules of their own
  anchors=TIER                         intervals that hold the text, and whose times are known
  device=auto|cpu|cuda""",
        "corpus=corrected model=english output=my_model",
    ),
    "discover": Command(
        discover,
        "Find one speaker's units from audio alone, and a lexicon in them.",
        """corpus=PATH output=DIR
  units=N|bic               by default, the number that BIC chooses
  transcript=words|phones   map the words' letters, or phones, to the units
  alignments=DIR            name the units after these TextGrids' phones
  preset=default|paper""",
        "corpus=recordings output=units",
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


def _aligner(options: Options) -> Aligner:
    """Takes its own options out."""
    from segmenter import Aligner

    loading = {key: options.pop(key) for key in ("dictionary", "device", "member", "language") if key in options}
    return Aligner.load(options.pop("model"), network=_build(options.pop("network"), _partial_=True), **loading)


def _leads(options: Options) -> bool:
    """Of several processes, only the first speaks."""
    from segmenter.ranks import join_ranks

    leads = join_ranks(options["distributed"]).leads
    logging.getLogger("segmenter").setLevel(logging.INFO if leads else logging.ERROR)
    return leads


def _summarise(rows: list[Row], output: str | None, shown: int = SHOWN) -> int:
    counts = Counter(row.status for row in rows)
    for row in sorted((row for row in rows if row.status != "ok"), key=lambda row: row.status != "failed")[:shown]:
        log.warning("%s: %s", row.status, row.reason if row.status == "failed" else f"{row.file}: {row.reason}")
    report = f"; see {Path(output, 'report.csv')}" if output else ""
    log.info("%d ok, %d to check, %d failed%s", counts["ok"], counts["check"], counts["failed"], report)
    return int(counts["failed"] > 0)
