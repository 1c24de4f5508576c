import inflect
import numpy as np
import pytest

from segmenter.text.english_numbers import cardinal, ordinal, spoken_forms
from segmenter.text.lexicon import Dictionary, Pronunciation
from segmenter.text.spelling import Speller


@pytest.fixture(scope="module")
def vocabulary(english):
    return english._model.vocabulary


@pytest.fixture(scope="module")
def read(vocabulary):
    pronouncer = vocabulary.pronouncer(Dictionary({}, {}))
    return lambda text: pronouncer.words(text, "")


def test_numbers_agree_with_another_library():
    engine, rng = inflect.engine(), np.random.default_rng(0)
    for number in [*range(130), *(int(10**power) for power in rng.uniform(2, 14, 300))]:
        words = engine.number_to_words(number)
        assert cardinal(number, "and") == words.replace(",", "").replace("-", " ")
        assert ordinal(cardinal(number, "and")) == engine.ordinal(words).replace(",", "").replace("-", " ")


@pytest.mark.parametrize(
    ("token", "forms"),
    [
        ("2266", "two thousand two hundred and sixty six|twenty two sixty six|two two six six"),
        ("1998", "nineteen ninety eight|nineteen hundred and ninety eight"),
        ("1905", "nineteen oh five"),
        ("100", "one hundred|a hundred"),
        ("007", "oh oh seven"),
        ("3rd", "third|the third"),
        ("$5.50", "five dollars and fifty cents|five fifty"),
        ("$1", "one dollar"),
        ("£0.05", "five pence"),
        ("€2.5m", "two point five million euros"),
        ("1,000,000", "a million"),
        ("-0.5", "minus zero point five|minus point five"),
        ("1990s", "nineteen nineties"),
        ("12%", "twelve percent"),
        ("3:05pm", "three oh five p m"),
        ("9:00", "nine o'clock"),
        ("2020-12-25", "december twenty fifth twenty twenty"),
        ("4/7/1776", "april seventh seventeen seventy six|the fourth of july seventeen seventy six"),
        ("3/4", "three quarters"),
        ("1914-18", "nineteen fourteen to eighteen"),
        ("6ft", "six feet|six foot"),
    ],
)
def test_rival_readings(token, forms):
    assert set(forms.split("|")) <= set(spoken_forms(token))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("“Well,” said Dr. O’Neil—_twice_; one,two (etc.)!", "Well said Dr. O’Neil twice one two etc."),
        ("blue-green x-ray, $5.50. 50%, in. A.", "blue-green x-ray $5.50 50% in A"),
        ("so [laugh], {NS} <unk> [door slams] ... ♪", "so [laugh] {NS} <unk> [door slams]"),
        ("cafe\u0301 U.S.A., rock & roll", "café U.S.A. rock & roll"),
    ],
)
def test_tokens_keep_their_spelling(read, text, labels):
    words = read(text)
    assert " ".join(word.label for word in words) == labels
    assert not any(word.guessed for word in words)


@pytest.mark.parametrize(
    ("text", "place", "spoken"),
    [
        ("Dr. Who", 0, "doctor"),
        ("Elm Dr.", 1, "drive"),
        ("No. 5", 0, "number"),
        ("March 3", 1, "the third"),
        ("$5 million", 1, "million dollars"),
        ("Henry VIII", 1, "the eighth"),
        ("the WHO said", 1, "w h o"),
        ("5 km", 1, "kilometers"),
        ("B2B", 0, "b two b"),
        ("10-year-old", 0, "ten year old"),
    ],
)
def test_readings_follow_the_neighbours(read, text, place, spoken):
    assert tuple(word.readings[0][0] for word in read(spoken)) in read(text)[place].readings


@pytest.mark.parametrize(("word", "ending"), [("walrus's", ["Z"]), ("giraffe's", ["F", "S"]), ("kangaroo’s", ["Z"])])
def test_possessives_need_no_guess(read, word, ending):
    (found,) = read(word)
    assert (found.phones[-len(ending) :], found.guessed) == (ending, False)
    assert len(found.phones) - len(read(word[:-2])[0].phones) == 1 + word.startswith("walrus")


def test_a_users_dictionary_overrides_the_rules(vocabulary):
    own = (Pronunciation(("AA1",)),)
    words = vocabulary.pronouncer(Dictionary({"dr": own, "1998": own, "[hm]": own}, {})).words("Dr. 1998 [hm]", "")
    assert [word.readings for word in words] == [((own,),)] * 3


@pytest.mark.parametrize("seed", range(10))
def test_any_text_is_read_in_the_models_phones(english, read, seed):
    rng, known = np.random.default_rng(seed), {*english._model.lead.topology.sizes, "spn"}
    for _ in range(30):
        text = "a " + "".join(rng.choice([*"0011959  .,:/-'$%°#&sthmaXI²½٣é漢\xad"], rng.integers(1, 25)))
        for word in read(text):
            assert word.phones
            assert {p for reading in word.readings for part in reading for each in part for p in each.phones} <= known


def test_spelling_carries_over_to_unseen_words(vocabulary):
    words = list(vocabulary.lexicon)
    speller = Speller.learn({word: vocabulary.lexicon[word] for word in words[::8]})

    def plain(variants):
        return {tuple(phone.rstrip("012") for phone in each.phones) for each in variants}

    assert np.mean([bool(plain(speller.guess(w)[:1]) & plain(vocabulary.lexicon[w])) for w in words[4::400]]) > 0.4
