import numpy as np
import pytest

from segmenter.text.phones import broad_classes, phone_questions

KINDS = ["vowel", "vowel", "plosive", "affricate", "fricative", "fricative", "nasal", "approximant", "silence"]


@pytest.mark.parametrize(
    "phones",
    ["AA1 AY0 G CH SH HH NG W sil", "ax oy g jh dh hv eng el sil", "ɑː aj g tʃ ʃ h ŋ j sil", "E6 aI ? tS C h N l sil"],
)
def test_built_in_alphabets(phones):
    phones = phones.split()
    assert [broad_classes(phones)[phone] for phone in phones] == KINDS
    asked = {question.phones for question in phone_questions(dict.fromkeys(phones, np.zeros(1)))}
    assert {frozenset(phones[:2]), frozenset(phones[4:6])} <= asked


def test_an_unknown_alphabet_is_clustered_by_its_data():
    profiles = {f"unit{n}": np.array([10.0 * (n % 2), n / 10]) for n in range(6)}
    assert set(broad_classes(profiles).values()) == {"other", "silence"}
    assert frozenset({"unit1", "unit3", "unit5"}) in {question.phones for question in phone_questions(profiles)}
