import pytest

from segmenter import InputError
from segmenter.text.lexicon import Dictionary, Pronunciation, read_dictionary
from segmenter.text.words import Pronouncer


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
    assert pronouncer.words("a", "")[0].variants == (Pronunciation(("AH",)),)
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


def test_the_users_dictionary_wins_and_unknown_words_are_listed():
    own, users = {"a": (Pronunciation(("X",)),)}, {"A": (Pronunciation(("Y",)),)}
    assert Pronouncer(own, Dictionary(users, {})).words("a", "")[0].variants == users["A"]
    with pytest.raises(InputError, match=r's\.txt: not in the dictionary: "b", "\$5"'):
        Pronouncer(own, Dictionary({}, {})).words("a b, $5 b", "s.txt")
