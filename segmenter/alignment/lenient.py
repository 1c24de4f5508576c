"""A graph for text that may not match its audio: speech may be left untranscribed, and words unspoken."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from segmenter.alignment.graphs import NO_WORD, PAUSE_WEIGHT, PhoneGraph
from segmenter.corpus.records import SILENCE
from segmenter.text.lexicon import Pronunciation
from segmenter.text.words import Word

UNTRANSCRIBED = "(speech without text)"  # a phone that no model has, so it reads the filler's scores
UNWRITTEN_PAUSE_WEIGHT = 10 * PAUSE_WEIGHT  # in a transcript of phones, which should show its pauses
_SPEECH = Word(UNTRANSCRIBED, (((Pronunciation((UNTRANSCRIBED,)),),),))


def lenient_graph(
    words: Sequence[Word], numbers: Iterable[int], penalty: float, open_end: bool = False, pauses: bool = True
) -> PhoneGraph:
    """Each departure from the text costs `penalty`, and an infinite one allows none.

    Words are passed over by hops from pause to pause. Place n is reached from n - 2**k for each power that divides
    it, so a run of any length takes few hops, and the graph stays linear in the text.

    Args:
        numbers: of the words to include.
        open_end: whether the audio may end after any word at no cost.
        pauses: whether a pause between words is free, as it is not in a transcript of phones.
    """
    graph, lenient = PhoneGraph(), penalty < math.inf
    ends: list[int | None] = [None]
    rests: list[list[int | None]] = []  # at each place, the nodes that hold no word
    last: list[int | None] = []
    for place, number in enumerate([*numbers, NO_WORD]):
        inner = place and number != NO_WORD
        weight = 0.0 if not inner else PAUSE_WEIGHT if pauses else max(-penalty, UNWRITTEN_PAUSE_WEIGHT)
        pause = graph.append([SILENCE], NO_WORD, ends, weight)
        rests.append([pause])
        if lenient:
            reaches = [2**k for k in range(1, (place & -place).bit_length())]
            sources = [*last, *(node for reach in reaches for node in rests[place - reach])]
            graph.edges += [(node, pause, -penalty) for node in sources if node is not None]
            graph.initial.setdefault(pause, -penalty)
            rests[-1].append(graph.append([UNTRANSCRIBED], NO_WORD, [*ends, pause], -penalty))
        last = [*ends, *rests[-1]]
        if lenient or open_end or number == NO_WORD:
            weight = 0.0 if open_end or number == NO_WORD else -penalty
            graph.final |= {node: weight for node in last if node is not None}
        if number != NO_WORD:
            ends = graph.append_word(words[number], number, last)
    return graph


def told_graph(words: Sequence[Word], numbers: Sequence[int], pauses: bool = True) -> PhoneGraph:
    """Exactly these words, with NO_WORD standing for untranscribed speech."""
    told = ((number, _SPEECH if number == NO_WORD else words[number]) for number in numbers)
    return PhoneGraph.in_turn(told, PAUSE_WEIGHT if pauses else UNWRITTEN_PAUSE_WEIGHT)
