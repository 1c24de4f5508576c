"""The hardest fold of TIMIT with the smallest model. The limits leave room for noise, and catch a broken recipe."""

from segmenter import Aligner, align_corpus
from segmenter.training import MbeRecipe, MlRecipe, train


def test_mbe_training_and_decoding_each_beat_the_baseline(shared, yardstick, tmp_path):
    yardstick.split(shared / "data/timit", tmp_path, "0")
    errors = {}
    for name, recipe in (("ml", MlRecipe(mixtures=1)), ("mbe", MbeRecipe(mixtures=1, mbe_iterations=4))):
        train(tmp_path / "train", tmp_path / "model", recipe)
        for decoder in ("viterbi", "mbe"):
            align_corpus(
                Aligner.load(tmp_path / "model"),
                tmp_path / "phones",
                tmp_path / "out",
                transcript="phones",
                decoder=decoder,
            )
            result = yardstick.score(tmp_path / "reference", tmp_path / "out")
            assert result["failed"] == 0
            errors[name, decoder] = result["phones"]["mean_ms"]
    assert errors["mbe", "mbe"] < min(errors["ml", "mbe"], errors["mbe", "viterbi"], 9.5)
    assert max(errors["ml", "mbe"], errors["mbe", "viterbi"]) < errors["ml", "viterbi"] < 12.3
