"""Measures a model on labelled speech that it was not trained on."""

from __future__ import annotations

import copy

import numpy as np
import torch

from segmenter.acoustic.misfit import MisfitScale
from segmenter.acoustic.model import AcousticModel
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.decoders import Marks, place_at_scales, settle
from segmenter.alignment.graphs import PhoneGraph
from segmenter.alignment.model import Decoded, Model
from segmenter.corpus.records import SILENCE
from segmenter.training.data import TrainingSet

# Shares of the training scale to try for decoding. A model is too sure of itself on new speakers, and more so after
# MBE training, so a flatter posterior has a better median.
FLATTENINGS = 1.0, 0.6, 0.4, 0.25
MISFIT_EXAMPLES = 60


def flattened(model: AcousticModel, share: float) -> AcousticModel:
    view = copy.copy(model)
    view.scale = model.scale * share
    return view


@torch.no_grad()
def errors_by_flattening(model: AcousticModel, data: TrainingSet) -> np.ndarray:
    """The mean error of MBE decoding, in ms, for each of FLATTENINGS."""
    totals = np.zeros(len(FLATTENINGS))
    for batch in data.batches(model.front_end, model.device):
        features, lengths = data.features(model.front_end, batch, model.device)
        encoded = model.encode(features, lengths)
        settled = settle(model, encoded, lengths, [example.graph for example in batch])
        if all(settled):
            scales = [share * model.scale for share in FLATTENINGS]
            rivals = place_at_scales(model, encoded, lengths, [each for each in settled if each], "mbe", scales)
            for number, marks in enumerate(rivals):
                totals[number] += sum(abs(m.times - e.times).sum() for m, e in zip(marks, batch, strict=True))
        else:
            totals += np.inf
    return 1000 * totals / max(sum(map(len, data.references)), 1)


def joined(model: Model, decoded: list[Decoded], data: TrainingSet) -> list[Marks]:
    return [model.join(d.settled.phones, d.marks, e.duration) for d, e in zip(decoded, data.examples, strict=True)]


def calibrate(model: Model, decoded: list[Decoded], held_out: TrainingSet) -> Calibration:
    return Calibration.fit(joined(model, decoded, held_out), held_out.references)


def measure_misfit(model: AcousticModel, data: TrainingSet) -> MisfitScale:
    """Over speech, under the right transcripts and under the same phones in reverse. It needs no labels."""
    ratios, listener = [], Model([model])
    for example in data.examples[:: -(-len(data.examples) // MISFIT_EXAMPLES)]:
        heard = listener.hear([example.samples])
        (right,) = heard.settle(model, [example.graph])
        if right and (spoken := [phone for phone in right.phones if phone != SILENCE]):
            (wrong,) = heard.settle(model, [PhoneGraph.of_phones(spoken[::-1])])
            weights = [(each, each.lengths * (np.array(each.phones) != SILENCE)) for each in (right, wrong or right)]
            ratios.append([np.average(each.ratios, weights=own) for each, own in weights])
    return MisfitScale(*np.median(ratios, axis=0).tolist()) if ratios else model.misfit_scale
