import pytest

from benchmarks.protocol import make_folds
from segmenter.corpus.segmentations import find_segmentations, read_segmentation


def test_the_folds_are_the_yardsticks(shared, yardstick, tmp_path):
    (fold,) = make_folds(shared / "data/timit", tmp_path, [1])
    yardstick.split(shared / "data/timit", tmp_path / "theirs", "1")
    for part in ("train", "reference"):
        ours, theirs = (
            {name: read_segmentation(path).phones for name, path in find_segmentations(folder / part).items()}
            for folder in (fold, tmp_path / "theirs")
        )
        assert ours == theirs


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_a_full_timit_folder_keeps_its_own_split(tmp_path, sample, case):
    for name in ("train/dr1/fa/sx1", "test/dr1/mb/sx2", "test/dr1/mb/sa1"):
        (tmp_path / "timit" / case(name)).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "timit" / case(f"{name}.wav")).write_bytes(sample[0].read_bytes())
        (tmp_path / "timit" / case(f"{name}.phn")).write_text("0 800 h#\n800 1600 en\n")
    (fold,) = make_folds(tmp_path / "timit", tmp_path / "work", range(4))
    assert [list(find_segmentations(fold / part)) for part in ("train", "reference")] == [
        [case("fa/sx1")],
        [case("mb/sx2")],
    ]
    assert (fold / "phones" / f"{case('mb/sx2')}.txt").read_text() == "sil n"
