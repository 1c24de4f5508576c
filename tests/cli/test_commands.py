import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import hydra
import pytest
from hydra.utils import instantiate

from segmenter import training
from segmenter.cli import main
from segmenter.cli.commands import COMMANDS
from segmenter.cli.main import CONFIGS
from tests.conftest import ROOT, read_report


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recipe(*overrides):
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return instantiate(hydra.compose("train", list(overrides)).recipe, _convert_="all")


def plain(value):
    """Settings as JSON, which forgets the difference between a list and a tuple, or a class and its partial."""
    return json.dumps(
        value,
        default=lambda each: (
            getattr(each, "func", each).__name__ if callable(each) and not hasattr(each, "shift") else vars(each)
        ),
    )


@pytest.mark.parametrize("name", ["ml", "mbe", "neural", "family", "fusion", "adapt"])
def test_configs_hold_the_librarys_defaults(name):
    assert plain(recipe(f"recipe={name}")) == plain(getattr(training, f"{name.capitalize()}Recipe")())


def test_parks_preset_has_36_members():
    members = recipe("recipe=family", "recipe/grid=park36")._members
    assert len({(m.senones, m.states, m.mixtures) for m in members if m.features.shift == 0.003}) == 36


@pytest.mark.parametrize("name", ["a b,c", "[x]=(y)", "~é漢", "it's \\ ${HOME}", "007", "1e3", "true", "100%25"])
def test_paths_work_as_typed(toy, tmp_path, name):
    shutil.copytree(toy / "test/speaker4", tmp_path / name)
    assert main(["align", f"corpus={name}", f"output={name}/{name}", f"model={toy / 'model'}"]) == 0
    assert (tmp_path / name / name / "u0.TextGrid").exists()
    assert os.listdir(tmp_path) == [name]


def test_train_align_fuse_evaluate(toy, tmp_path, capsys):
    (tmp_path / "my_networks.py").write_text("import torch\nclass Mine(torch.nn.Linear): pass\n")
    settings = [
        "recipe=neural",
        "recipe.steps=60",
        "recipe.learning_rate=0.05",
        "recipe.network._target_=my_networks.Mine",
    ]
    assert main(["train", f"corpus={toy / 'train'}", "output=model", *settings]) == 0
    call = ["align", f"corpus={toy / 'test'}", "model=model", "output=out"]
    assert main(call) == 2
    assert main([*call, "--multirun", "decoder=mbe,viterbi", "+network._target_=my_networks.Mine"]) == 0
    assert main(["fuse", "inputs=out/0,out/1", "output=fused"]) == 0
    assert main(["evaluate", f"reference={toy / 'reference'}", "alignments=fused", "output=scores.json"]) == 0
    assert "6 files, 0 failed" in capsys.readouterr().out
    assert json.loads((tmp_path / "scores.json").read_text())["phones"]["median_ms"] < 10


def test_a_failed_input_is_status_1(toy, corpus, tmp_path):
    (corpus / "u1.txt").unlink()
    assert main(["align", f"corpus={corpus}", f"model={toy / 'model'}", "output=out"]) == 1
    assert [row["status"] for row in read_report(tmp_path / "out").values()] == ["ok", "failed", "ok"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("aling", 'the nearest is "align"'),
        ("align", "give corpus=... and output=..."),
        ("align corpsu=a", 'the nearest is "corpus"'),
        ("align corpus=a output=b +decodr=mbe", 'the nearest is "decoder"'),
        ("align corpus=a output=b model=nowhere", "nowhere: not a model folder"),
        ("align corpus=a output=b model=MODEL decoder=vitrebi", 'the nearest is "viterbi"'),
        ("align corpus=a output=b model=MODEL device=gpu", "auto, cpu, cuda"),
        ("align corpus=a output=b model=MODEL overwrite=maybe", "true or false"),
        ("align corpus=a output=b model=MODEL dictionary=none.txt", "none.txt: No such file"),
        ("align corpus=a output=b model=MODEL", "a: the corpus does not exist"),
        ("train recipe=nerual", 'the nearest is "neural"'),
        ("train recipe=ml recipe.mixture=2", 'the nearest is "recipe.mixtures"'),
        ("train recipe.mixtures=2", "add recipe=NAME"),
        ("train corpus=a output=b recipe=ml recipe.states=0", "states must be a whole number"),
        ("train corpus=a output=b recipe=family recipe.grid.states=3", "must be a list"),
    ],
)
def test_a_wrong_call_is_status_2_with_a_remedy(toy, tmp_path, capsys, call, message):
    assert main([word.replace("MODEL", str(toy / "model")) for word in call.split()]) == 2
    assert message in capsys.readouterr().err
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(("script", "shown"), [("train.py", "resume: true"), ("align.py", "decoder: mbe")])
def test_the_scripts_show_their_config(script, shown):
    assert shown in subprocess.check_output([sys.executable, ROOT / script, "--cfg", "job"], text=True)


def test_a_wheel_aligns_and_reviews_outside_the_checkout_without_lightning(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    for kernel in (ROOT / "segmenter").rglob("*.nb[ic]"):  # Numba keeps what it compiled for a source of the same date
        (cache := tmp_path / "site" / kernel.parent.relative_to(ROOT)).mkdir(exist_ok=True)
        shutil.copy(kernel, cache)
    for source in (tmp_path / "site").rglob("*.py"):
        shutil.copystat(ROOT / source.relative_to(tmp_path / "site"), source)
    shutil.copytree(ROOT / "examples/english", "recordings")
    program = """
import sys, segmenter.cli
assert segmenter.cli.main(["train", "recipe=fusion", "recipe/grid=park36", "--cfg", "job"]) == 0
assert segmenter.cli.main(["align", "corpus=recordings", "output=aligned"]) == 0
assert segmenter.cli.main(["review", "corpus=recordings", "alignments=aligned", "output=pages"]) == 0
assert "lightning" not in sys.modules
print(sys.modules["segmenter.cli.main"].CONFIGS)
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.splitlines()[-1] == str(tmp_path / "site/segmenter/configs")
    assert [row["status"] for row in read_report(tmp_path / "pages").values()] == ["ok"] * 3


def test_tensorboard_gets_the_log(toy, tmp_path):
    call = ["train", f"corpus={toy / 'train'}", "output=model", "recipe=ml", "recipe.mixtures=1", "recipe.iterations=1"]
    assert main([*call, "logger=tensorboard"]) == 0
    assert any(b"log_likelihood" in path.read_bytes() for path in tmp_path.glob("model/logs/*/*/events.*"))


def test_validate_needs_no_output_and_names_every_failure(toy, corpus, capsys):
    (corpus / "u1.txt").write_text("ma " * 900)
    assert main(["validate", f"corpus={corpus}", f"model={toy / 'model'}"]) == 1
    assert "u1.wav: the audio is too short for its text" in capsys.readouterr().err


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_short_and_names_real_options(name, capsys):
    assert main([name, "--help"]) == 0
    text = capsys.readouterr().out
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        assert set(re.findall(r"(\w+)=", text)) <= {*hydra.compose(name), "recipe"}
    assert text.count("\n") < 18
