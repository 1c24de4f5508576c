"""Synthesises a tiny corpus whose boundaries are known exactly.

    python examples/make_corpus.py FOLDER

writes `train/` (audio with TextGrids), `test/` (other speakers' audio with text), `reference/` (the TextGrids for
`test/`) and `dictionary.txt`.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import soundfile

from segmenter.corpus.records import Interval, Tier
from segmenter.corpus.textgrid import write_textgrid

RATE = 16_000
SOUNDS = {  # voiced, loudness, and the peaks of the spectrum in Hz
    "AA": (True, 1.0, (750, 1200, 2600)),
    "IY": (True, 0.8, (280, 2300, 3000)),
    "UW": (True, 0.7, (320, 850, 2300)),
    "M": (True, 0.25, (220,)),
    "S": (False, 0.2, (5500, 6500)),
    "SH": (False, 0.3, (2600, 3400)),
}
WORDS = {"ma": "M AA", "me": "M IY", "see": "S IY", "sue": "S UW", "she": "SH IY", "moose": "M UW S", "shah": "SH AA"}


def sound(phone: str, samples: int, voice: float, rng: np.random.Generator) -> np.ndarray:
    """Pulses or noise, shaped by resonances. `voice` scales the pitch and the resonances."""
    voiced, loudness, peaks = SOUNDS[phone]
    pulses = np.arange(samples) % round(RATE / (140 * voice**4 * rng.uniform(0.9, 1.1))) == 0
    hertz = np.fft.rfftfreq(samples, 1 / RATE)
    shape = sum(1 / (1 + ((hertz - peak * voice) / (60 + peak / 15)) ** 2) for peak in peaks)
    wave = np.fft.irfft(np.fft.rfft(pulses - pulses.mean() if voiced else rng.normal(size=samples)) * shape, samples)
    return 0.1 * loudness * wave / wave.std()


def speak(words: list[str], voice: float, rng: np.random.Generator) -> tuple[np.ndarray, list[Tier]]:
    pieces = [np.zeros(rng.integers(1600, 4000))]
    spoken: list[Interval] = []
    phones: list[Interval] = []
    for number, word in enumerate(words, 1):
        first = len(phones)
        for phone in WORDS[word].split():
            start = sum(map(len, pieces))
            pieces.append(sound(phone, int(rng.integers(800, 2400)), voice, rng))
            phones.append(Interval(phone, start / RATE, (start + len(pieces[-1])) / RATE))
        spoken.append(Interval(word, phones[first].start, phones[-1].end))
        if number == len(words) or phone == "S" or rng.random() < 0.2:  # two S in a row would have no boundary
            pieces.append(np.zeros(rng.integers(1600, 4000)))
    samples = np.concatenate(pieces)
    return samples + rng.normal(scale=3e-4, size=len(samples)), [
        Tier("words", tuple(spoken)),
        Tier("phones", tuple(phones)),
    ]


def make_corpus(folder: Path | str) -> None:
    folder, rng = Path(folder), np.random.default_rng(0)
    for speaker, voice in enumerate((0.92, 0.97, 1.03, 1.08, 0.95, 1.05)):
        part = "train" if speaker < 4 else "test"
        for number in range(6 if part == "train" else 3):
            words = [str(word) for word in rng.choice(list(WORDS), rng.integers(3, 6))]
            samples, tiers = speak(words, voice, rng)
            name = Path(f"speaker{speaker}", f"u{number}.wav")
            (folder / part / name).parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(folder / part / name, samples, RATE)
            (folder / part / name).with_suffix(".txt").write_text(" ".join(words).capitalize() + ".\n")
            labels = folder / ("train" if part == "train" else "reference") / name.with_suffix(".TextGrid")
            write_textgrid(labels, tiers, len(samples) / RATE)
    (folder / "dictionary.txt").write_text("".join(f"{word}\t{phones}\n" for word, phones in WORDS.items()))


if __name__ == "__main__":
    make_corpus(Path(sys.argv[1]))
