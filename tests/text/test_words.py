import unicodedata
from itertools import pairwise

import numpy as np
import pytest

from segmenter import InputError
from segmenter.text.lexicon import Dictionary, PackedLexicon, Pronunciation, read_dictionary
from segmenter.text.words import LetterPronouncer, Pronouncer


def dictionary(tmp_path, text, phones=None):
    (tmp_path / "d.txt").write_text(text)
    return read_dictionary(tmp_path / "d.txt", phones)


def test_mfa_and_cmudict_lines(tmp_path):
    text = ";;; note\nA  AH0\nA(2)  EY1 # letter\nb\t0.5\tB IY\nc 0.99 0.1 1.0 1.2 S IY\nöl 2 l\n\ner 6\n"
    assert dictionary(tmp_path, text).lexicon == {
        "A": (Pronunciation(("AH0",)), Pronunciation(("EY1",))),
        "b": (Pronunciation(("B", "IY"), 0.5),),
        "c": (Pronunciation(("S", "IY"), 0.99),),
        "öl": (Pronunciation(("2", "l")),),
        "er": (Pronunciation(("6",)),),
    }


@pytest.mark.parametrize("line", ["b", "b 0,5 AH", "b 0.5 0.1 AH"])
def test_a_bad_line_is_named(tmp_path, line):
    with pytest.raises(InputError, match="line 2"):
        dictionary(tmp_path, f"a AH\n{line}\n")


def test_a_phone_that_the_model_lacks_fails_only_its_word(tmp_path):
    pronouncer = Pronouncer({}, dictionary(tmp_path, "a AH\nb AX\n", {"AH", "S"}))
    assert pronouncer.words("a", "")[0].phones == ["AH"]
    with pytest.raises(InputError, match='line 2: phone "AX" is not in the model; the nearest is "AH"'):
        pronouncer.words("a B", "")


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("“One,two” — ONE!", "One two ONE"),
        ("_one_ one-two ('tis)", "one one two 'tis"),
        ("Don’t, etc., a: well-off—two", "Don’t etc. a: well-off two"),
    ],
)
def test_words_keep_their_spelling_without_punctuation(text, labels):
    lexicon = dict.fromkeys(["one", "TWO", "'tis", "don't", "etc.", "a:", "a", "well-off"], (Pronunciation(("X",)),))
    assert [word.label for word in Pronouncer(lexicon, Dictionary({}, {})).words(text, "")] == labels.split()


def test_the_users_dictionary_wins_and_unknown_words_are_guessed():
    own = {"a": (Pronunciation(("X",)),), "ob": (Pronunciation(("O", "B")),), "o": (Pronunciation(("O",)),)}
    own |= {"b": (Pronunciation(("B",)),)}
    words = Pronouncer(own, Dictionary({"A": (Pronunciation(("Y",)),)}, {})).words("a bob, 5 мир", "")
    assert [(word.phones, word.guessed) for word in words] == [
        (["Y"], False),
        (["B", "O", "B"], True),
        (["spn"], True),
        (["spn"], True),
    ]


def test_letters_are_units_and_an_unheard_accent_falls_back():
    pronouncer = LetterPronouncer({}, Dictionary({}, {}), {"a", "ñ", "o"})
    assert [(w.phones, w.guessed) for w in pronouncer.words("Año, ó! ax", "")] == [
        (["a", "ñ", "o"], False),
        (["o"], False),
        (["a"], True),
    ]


@pytest.mark.parametrize("seed", range(20))
def test_offsets_point_at_each_word_in_the_text_as_given(seed):
    rng = np.random.default_rng(seed)
    text = "a " + "".join(rng.choice([*"ab  ,.'-—“[]<>$5\n", "e\u0301", "[laugh]"], 60))
    words = Pronouncer({"ab": (Pronunciation(("X",)),)}, Dictionary({}, {})).words(text, "")
    assert [unicodedata.normalize("NFC", text[slice(*word.span)]) for word in words] == [word.label for word in words]
    assert all(left.span[1] <= right.span[0] for left, right in pairwise(words))
    assert sum(c.isalnum() for word in words for c in word.label) == sum(map(str.isalnum, text))


def test_a_packed_lexicon_holds_any_phones():
    lexicon = {"a": (Pronunciation(("x y", "|"), 0.123456789), Pronunciation(("1",)))}
    assert dict(PackedLexicon.of(lexicon)) == lexicon
