"""Makes the built-in English model.

    python -m recipes.english --speech LIBRISPEECH ARCTIC --emodb EMODB --cmudict cmudict.dict --output FOLDER

The English speech has no boundaries, so they are carried over from Emo-DB's. A Gaussian model that starts from them
labels the English speech first. Then, in each round, the network learns the present labels, and a copy of it that is
briefly tuned to Emo-DB labels the speech again. The network that is kept never hears German, so its error on Emo-DB
shows how near the labels have come to where people put boundaries. A rerun resumes.
"""

from __future__ import annotations

import argparse
import copy
import logging
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import torch

from recipes.english_data import RATE, english_examples, german_examples, read_cmudict, sound
from segmenter.acoustic import ConvNetwork, FrontEnd
from segmenter.acoustic.durations import Durations
from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.topology import Topology
from segmenter.alignment.batching import choose_device
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.graphs import NO_WORD, PhoneGraph
from segmenter.alignment.model import Decoded, Model
from segmenter.alignment.store import save_model
from segmenter.corpus.records import SILENCE
from segmenter.corpus.report import prepare_output
from segmenter.text.lexicon import Dictionary, Lexicon
from segmenter.text.questions import Tree
from segmenter.text.spelling import Speller
from segmenter.text.vocabulary import ENGLISH, Vocabulary
from segmenter.text.words import Word
from segmenter.training import Augmentation, MlRecipe
from segmenter.training.data import Example, TrainingSet
from segmenter.training.held_out import FLATTENINGS, errors_by_flattening, flattened, measure_misfit
from segmenter.training.neural import NeuralStage
from segmenter.training.pieces import pieces
from segmenter.training.shelf import Shelf
from segmenter.training.stages import Run

log = logging.getLogger("segmenter.recipes")

FRONT_END = FrontEnd(shift=0.008, fine_width=0.008, mels=32, cepstra=0, deltas=0, normalise="speech")
AUGMENTATION = Augmentation(speed=0.125, noise=0.45, mask=0.15, reverb=0.2, telephone=0.15, least_snr=3.0, tilt=6.0)
STATES, SCALE, MBE_WEIGHT, DURATION_WEIGHT = 3, 0.3, 0.1, 0.5
GAUSSIAN_SECONDS = 3600
# Each round's share of the speech, steps and learning rate.
ROUNDS = (0.25, 1500, 0.004), (0.5, 2500, 0.003), (1.0, 7000, 0.003), (1.0, 4000, 0.0015)
TUNING_STEPS, TUNING_RATE = 400, 0.0007
HELD_OUT = 16  # every such English speaker is left out, to test on
VARIANT_PRIOR = 2  # counts


def first_labels(english: TrainingSet, german: TrainingSet, run: Run) -> Model:
    short = [example for example in english.examples if example.duration < 12]
    step = max(round(sum(example.duration for example in short) / GAUSSIAN_SECONDS), 1)
    recipe = MlRecipe(features=FrontEnd(shift=0.01), mixtures=8, iterations=3, variance_floor=0.1, scale=0.04)
    return Model([recipe._train(english.of([*german.examples, *short[::step]]), run)])


def labelled(data: TrainingSet, teacher: Model, seed: int) -> TrainingSet:
    rng = np.random.default_rng(seed)
    return data.of(piece for example in data.labelled_by(teacher).examples for piece in pieces(example, RATE, rng))


def trained(start: AcousticModel, data: TrainingSet, run: Run, label: str, steps: int, rate: float) -> AcousticModel:
    tuning = label.startswith("tuning")
    stage = NeuralStage(
        copy.deepcopy(start),
        [data],
        steps=steps,
        batch_size=4 if tuning else 8,
        learning_rate=rate,
        mbe_start=0.0 if tuning else 0.5,
        mbe_weight=4 * MBE_WEIGHT if tuning else MBE_WEIGHT,
        augmentation=Augmentation(noise=0.2, mask=0.1) if tuning else AUGMENTATION,
        seed=steps,
        sparing=tuning,
    )
    return run.fit(run.name(label, steps, rate), stage)


def with_stress(model: AcousticModel, phones: list[str]) -> AcousticModel:
    """Gives each phone the states of its sound."""
    states = [state for phone in phones for state in model.topology.states(sound(phone))]
    topology = Topology(dict.fromkeys(phones, STATES), True, tuple(map(Tree, states)))
    return AcousticModel(model.front_end, topology, model.scorer, model.scale).to(model.device)


def spoken_variants(words: list[Word], decoded: Decoded) -> list[tuple[str, tuple[str, ...]]]:
    runs = groupby(zip(decoded.settled.words, decoded.settled.phones, strict=True), lambda pair: pair[0])
    return [(words[n].label.lower(), tuple(sound(phone) for _, phone in run)) for n, run in runs if n != NO_WORD]


def weighed(lexicon: Lexicon, heard: list[tuple[str, tuple[str, ...]]]) -> Lexicon:
    """Each variant's probability is its count over the commonest's. Of those that sound alike, the first is kept."""
    counts: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for word, sounds in heard:
        counts[word][sounds] += 1
    result = {}
    for word, variants in lexicon.items():
        distinct = {tuple(map(sound, each.phones)): each for each in variants[::-1]}
        tally = {each: counts[word][sounds] + VARIANT_PRIOR for sounds, each in distinct.items()}
        ranked = sorted((each for each in variants if each in tally), key=lambda each: -tally[each])
        result[word] = tuple(each._replace(probability=round(tally[each] / tally[ranked[0]], 3)) for each in ranked)
    return result


def finished(
    network: AcousticModel, vocabulary: Vocabulary, speech: dict[Example, list[Word]], german: TrainingSet
) -> Model:
    """Adds stress, durations, variant probabilities and calibrated intervals."""
    phones = sorted({SILENCE, *(p for each in vocabulary.lexicon.values() for v in each for p in v.phones)})
    member = with_stress(flattened(network, FLATTENINGS[errors_by_flattening(network, german).argmin()]), phones)
    data = german.of(example.told(PhoneGraph.of_words(words)) for example, words in speech.items())
    decoded = data.decode(Model([member]))
    member.durations = Durations.fit(((d.settled.phones, d.marks[0].times) for d in decoded), DURATION_WEIGHT)
    member.misfit_scale = measure_misfit(member, data)
    heard = [pair for words, d in zip(speech.values(), decoded, strict=True) for pair in spoken_variants(words, d)]
    calibration = Calibration.fit([each.marks[0] for each in german.decode(Model([member]))], german.references)
    return Model([member], replace(vocabulary, lexicon=weighed(vocabulary.lexicon, heard)), calibration=calibration)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--speech", type=Path, nargs="+", required=True, help="English corpora with words")
    for name in ("emodb", "cmudict", "output"):
        parser.add_argument(f"--{name}", type=Path, required=True)
    parser.add_argument("--work", type=Path, default=Path("work/english"), help="for checkpoints and logs")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the numbers of steps")
    options = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("segmenter").setLevel(logging.INFO)

    lexicon, run = read_cmudict(options.cmudict), Run(options.work, choose_device("auto"))
    vocabulary = Vocabulary(lexicon, ENGLISH, Speller.learn(lexicon))
    prepare_output(options.work)
    shelf = Shelf(options.work)
    pronouncer = vocabulary.pronouncer(Dictionary({}, {}))
    speech = {e: words for corpus in options.speech for e, words in english_examples(corpus, pronouncer, shelf).items()}
    held_out = sorted({example.speaker for example in speech})[2::HELD_OUT]
    speech = {example: words for example, words in speech.items() if example.speaker not in held_out}
    log.info("%.1f hours, without speakers %s", sum(e.duration for e in speech) / 3600, " ".join(held_out))
    sounds = sorted({SILENCE, *(sound(p) for each in lexicon.values() for v in each for p in v.phones)})
    english = TrainingSet(list(speech), tuple(sounds))
    german = english.of(german_examples(options.emodb, shelf))

    torch.manual_seed(0)
    topology = Topology(dict.fromkeys(sounds, STATES), skips=True)
    scorer = ConvNetwork(FRONT_END.size, topology.num_columns, 128, (1, 2, 4, 1, 2, 1), 2, 96, dropout=0.03)
    network = AcousticModel(FRONT_END, topology, scorer, SCALE).to(run.device)
    for number, (share, steps, rate) in enumerate(ROUNDS):
        some = english.of(english.examples[:: round(1 / share)])
        done = options.work / f"round-{number}-{options.effort}.done"
        if done.exists():  # its checkpoint is whole, so no labels are needed
            data = german
        elif number:
            tuned = trained(network, german, run, f"tuning-{number}", round(options.effort * TUNING_STEPS), TUNING_RATE)
            data = labelled(some, Model([network, flattened(tuned, 0.6)]), number)
        else:
            data = labelled(some, first_labels(english, german, run), number)
        network = trained(network, data, run, f"round-{number}", round(options.effort * steps), rate)
        done.touch()
        log.info("error on Emo-DB by scale, ms: %s", errors_by_flattening(network, german).round(2))
    save_model(finished(network, vocabulary, speech, german), options.output)


if __name__ == "__main__":
    main()
