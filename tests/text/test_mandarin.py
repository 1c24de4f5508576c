import numpy as np
import pytest
from pypinyin import Style, lazy_pinyin
from pypinyin.contrib.tone_convert import to_finals, to_initials, to_normal, to_tone3
from pypinyin.pinyin_dict import pinyin_dict

from segmenter.text import pinyin
from segmenter.text.lexicon import Dictionary
from segmenter.text.phones import phone_questions
from segmenter.text.vocabulary import Vocabulary

INTERJECTIONS = {"m", "n", "ng", "hm", "hng", "ê", "yo", "wong"}  # which the other library gives no regular final


def read(text):
    return Vocabulary(language="zh").pronouncer(Dictionary({}, {})).words(text, "")


def labels(text):
    return " ".join(label for word in read(text) for syllable in word.syllables for label in syllable.labels)


def test_every_syllable_splits_as_another_library_splits_it():
    marked = {reading for readings in pinyin_dict.values() for reading in readings.split(",")}
    assert len({to_normal(each) for each in marked}) > 410
    for written in marked:
        (syllable,) = pinyin.parse(written)
        assert set(syllable.units) <= set(pinyin.IPA)
        if to_normal(written) not in INTERJECTIONS and "ê" not in syllable.spelling:
            assert syllable.units == tuple(filter(None, (to_initials(written), to_finals(written)))), written
            assert pinyin.parse(to_tone3(written)) == [syllable]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("zhong1guo2 ren", "zh ong1 g uo2 r en5"),
        ("Nǐhǎo ma?", "n i3 h ao3 m a5"),
        ("yi1 wu3 yu2 you3 wei4 yuan2", "i1 u3 v2 iou3 uei4 van2"),
        ("lü4 lv4 lu:4 lǜ lu4 nüe4 jue2 qun2", "l v4 l v4 l v4 l v4 l u4 n ve4 j ve2 q vn2"),
        ("huar1 hua1r huār er2 de0", "h ua1 er5 h ua1 er5 h ua1 er5 er2 d e5"),
        ("xi'an xian fangan", "x i an x ian f an g an"),
        ("银行，行走。", "in2 h ang2 x ing2 z ou3"),
    ],
)
def test_pinyin_and_characters(text, wanted):
    assert labels(text) == wanted


def test_each_character_is_a_word_and_what_is_not_mandarin_is_noise():
    text = "我爱 мир，你的。"
    words = read(text)
    assert [text[slice(*word.span)] for word in words] == ["我", "爱", "мир", "你", "的"]
    assert [word.phones == ["spn"] for word in words] == [False, False, True, False, False]
    assert [s.spelling + s.tone for w in words[3:] for s in w.syllables] == lazy_pinyin(
        "你的", Style.TONE3, neutral_tone_with_five=True
    )


@pytest.mark.parametrize("text", ["bv", "gi", "ja", "ong", "zhia", "i", "y", "ma6"])
def test_what_is_no_syllable_is_refused(text):
    assert not pinyin.parse(text)


@pytest.mark.parametrize(
    ("text", "spoken"),
    [
        ("2020", "er ling er ling"),
        ("2020", "liang qian ling er shi"),
        ("15", "shi wu"),
        ("８.5", "ba dian wu"),
        ("CPU", "xi pi you"),
        ("A", "ei"),
    ],
)
def test_numbers_and_latin_letters_are_spoken(text, spoken):
    assert tuple(word.readings[0][0] for word in read(spoken)) in read(text)[0].readings


def test_questions_know_aspiration_and_codas():
    asked = {each.phones for each in phone_questions({unit: np.zeros(2) for unit in [*pinyin.IPA, "sil"]})}
    assert {
        frozenset(["p", "t", "k", "q", "ch", "c"]),
        frozenset(f for f in pinyin.FINALS if f.endswith("ng")),
    } <= asked
