"""Model folders of JSON and safetensors. Nothing in one names code to run."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import safetensors.numpy
import safetensors.torch
from safetensors import SafetensorError
from torch import nn

from segmenter.acoustic.durations import Durations
from segmenter.acoustic.features import FrontEnd
from segmenter.acoustic.gaussian import GaussianMixtures
from segmenter.acoustic.misfit import MisfitScale
from segmenter.acoustic.model import AcousticModel, count_outputs
from segmenter.acoustic.network import ConvNetwork
from segmenter.acoustic.topology import Topology
from segmenter.alignment.confidence import Calibration
from segmenter.alignment.model import Model
from segmenter.corpus.files import PathLike, write_file
from segmenter.errors import UsageError
from segmenter.fusion.module import Fusion
from segmenter.text.lexicon import PackedLexicon, Pronunciation
from segmenter.text.questions import Tree
from segmenter.text.spelling import Speller
from segmenter.text.vocabulary import Vocabulary

FORMAT_VERSION = 2
BUILT_IN = {"english": Path(__file__).resolve().parents[1] / "models" / "english"}
NetworkFactory = Callable[..., nn.Module]  # called with in_features and out_features


def save_model(model: Model, folder: Path) -> None:
    """`model.json` goes last and holds the other files' checksums, so a half-written folder cannot be loaded."""
    tensors = {
        name: tensor.detach().cpu().contiguous().clone() for name, tensor in _modules(model).state_dict().items()
    }
    vocabulary = model.vocabulary
    words = PackedLexicon.of(vocabulary.lexicon).entries
    files = {
        "weights.safetensors": safetensors.torch.save(tensors),
        "lexicon.json": json.dumps(words, ensure_ascii=False, indent=0, separators=(",", ":")).encode(),
    }
    if vocabulary.speller:
        files["spelling.safetensors"] = safetensors.numpy.save({"text": vocabulary.speller.text})
    description = {
        "format_version": FORMAT_VERSION,
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
        "members": [_describe(member) for member in model.members],
        "consensus": model.consensus,
        "fusion": model.fusion
        and {"groups": model.groups, "tree": model.fusion.tree.to_json(), "phones": model.fusion.phones},
        "calibration": asdict(model.calibration),
        "language": vocabulary.language,
        "letters": vocabulary.letters,
        "graphones": vocabulary.speller and vocabulary.speller.graphones,
    }
    for name, content in files.items():
        write_file(folder / name, content)
    write_file(folder / "model.json", json.dumps(description, ensure_ascii=False) + "\n")


def load_model(folder: Path, network: NetworkFactory | None = None) -> Model:
    if not (folder / "model.json").is_file():
        raise UsageError(f"{folder}: not a model folder, since it has no model.json; make one with `segmenter train`")
    try:
        description = json.loads((folder / "model.json").read_bytes())
        if description["format_version"] > FORMAT_VERSION:
            raise UsageError(
                f"{folder}: the model has format version {description['format_version']}, and this release reads up "
                f"to {FORMAT_VERSION}; upgrade segmenter"
            )
        weights = _verified(folder, "weights.safetensors", description)
        model = Model(
            [_member(each, folder, network) for each in description["members"]],
            _vocabulary(folder, description),
            description["consensus"],
            calibration=Calibration(**description["calibration"]),
            digest=hashlib.sha256(repr(description).encode()).hexdigest(),
        )
        if fusion := description["fusion"]:
            model.groups = fusion["groups"]
            model.fusion = Fusion(1 + max(model.groups), Tree.from_json(fusion["tree"]), fusion["phones"])
        _modules(model).eval().load_state_dict(safetensors.torch.load(weights))
    except UsageError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, SafetensorError) as error:
        cause = "is damaged" if network is None else "is damaged, or was trained with another network"
        raise UsageError(f"{folder}: the model {cause}: {type(error).__name__}: {error}") from error
    return model


def find_model(name: PathLike | None) -> Path:
    """A built-in model's name stands for its folder, unless a model of that name is in the working folder."""
    name = "english" if name is None else name
    return BUILT_IN[name] if name in BUILT_IN and not Path(name, "model.json").exists() else Path(name)


def _vocabulary(folder: Path, description: dict[str, Any]) -> Vocabulary:
    words = json.loads(_verified(folder, "lexicon.json", description))
    if description["format_version"] == 1:
        return Vocabulary({word: tuple(Pronunciation(tuple(p), w) for p, w in each) for word, each in words.items()})
    speller = None
    if description["graphones"]:
        text = safetensors.numpy.load(_verified(folder, "spelling.safetensors", description))["text"]
        speller = Speller([(letter, tuple(phones)) for letter, phones in description["graphones"]], text)
    return Vocabulary(PackedLexicon(words), description["language"], speller, description["letters"])


def _modules(model: Model) -> nn.Module:
    return nn.ModuleDict(
        {"members": nn.ModuleList(model.members), **({"fusion": model.fusion} if model.fusion else {})}
    )


def _verified(folder: Path, name: str, description: dict[str, Any]) -> bytes:
    content = (folder / name).read_bytes()
    if hashlib.sha256(content).hexdigest() != description["sha256"][name]:
        raise ValueError(f"{name} does not match its checksum in model.json")
    return content


def _describe(member: AcousticModel) -> dict[str, Any]:
    scorer, topology = member.scorer, member.topology
    kind: dict[str, Any] = {"kind": "custom", "name": type(scorer).__qualname__}
    if type(scorer) is GaussianMixtures:
        kind = {"kind": "gaussian", "components": scorer.means.shape[1]}
    elif type(scorer) is ConvNetwork:
        kind = {"kind": "convolutional", "shape": scorer.shape}
    return {
        "front_end": asdict(member.front_end),
        "phones": list(topology.sizes.items()),
        "skips": topology.skips,
        "trees": [tree.to_json() for tree in topology.trees],
        "scale": member.scale,
        "boundary_scores": member.boundary_scores,
        "durations": member.durations and asdict(member.durations),
        "misfit_scale": asdict(member.misfit_scale),
        "scorer": kind,
    }


def _member(description: dict[str, Any], folder: Path, network: NetworkFactory | None) -> AcousticModel:
    front_end, settings = FrontEnd(**description["front_end"]), description["scorer"]
    topology = Topology(
        dict(description["phones"]), description["skips"], tuple(map(Tree.from_json, description["trees"]))
    )
    outputs = count_outputs(topology, description["boundary_scores"])
    scorer: nn.Module
    if settings["kind"] == "gaussian":
        scorer = GaussianMixtures(front_end.size, outputs, settings["components"])
    elif settings["kind"] == "convolutional":
        scorer = ConvNetwork(front_end.size, outputs, **settings["shape"])
    elif network is None:
        raise UsageError(
            f"{folder}: the model was trained with your own network, {settings['name']}, and a model folder never "
            "runs code; name it again with +network._target_=... or Aligner.load(folder, network=...)"
        )
    else:
        scorer = network(in_features=front_end.size, out_features=outputs)
    member = AcousticModel(front_end, topology, scorer, description["scale"], description["boundary_scores"])
    member.durations = description["durations"] and Durations(**description["durations"])
    if "misfit_scale" in description:
        member.misfit_scale = MisfitScale(**description["misfit_scale"])
    return member
