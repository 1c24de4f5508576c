"""Makes a triphone model from a monophone one."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import torch

from segmenter.acoustic.gaussian import GaussianMixtures
from segmenter.acoustic.model import AcousticModel
from segmenter.acoustic.topology import Topology
from segmenter.acoustic.tying import Contexts, grow_trees
from segmenter.corpus.records import SILENCE
from segmenter.lattice import viterbi
from segmenter.text.phones import phone_questions
from segmenter.training.baum_welch import confined_trellis
from segmenter.training.data import TrainingSet


@torch.no_grad()
def tie_states(monophones: AcousticModel, data: TrainingSet, senones: int, least_frames: int) -> AcousticModel:
    """Each senone starts as the monophone state that it came from."""
    old = monophones.topology
    means = monophones.gaussians.means[:, 0].cpu().numpy()
    questions = phone_questions({phone: means[old.columns(phone)].mean(0) for phone in old.sizes})
    topology = Topology(old.sizes, old.skips, grow_trees(_contexts(monophones, data), questions, senones, least_frames))
    parents = {leaf: state for state, tree in enumerate(topology.trees) for leaf in tree.leaves()}
    origins = [parents[leaf] for leaf in range(len(parents))]
    mixtures = GaussianMixtures(monophones.front_end.size, len(origins))
    mixtures.load_state_dict({name: tensor[origins] for name, tensor in monophones.gaussians.state_dict().items()})
    model = AcousticModel(monophones.front_end, topology, mixtures, monophones.scale).to(monophones.device)
    model.transitions.copy_(monophones.transitions)
    return model


def _contexts(model: AcousticModel, data: TrainingSet) -> list[Contexts]:
    """Statistics along the best paths. Silence gets none, so it is never split."""
    seen: list[dict[tuple[str, str], np.ndarray]] = [
        defaultdict(lambda: np.zeros(1)) for _ in range(model.topology.num_states)
    ]
    for batch in data.batches(model.front_end, model.device):
        features, lengths = data.features(model.front_end, batch, model.device)
        trellis, encoded = confined_trellis(model, batch), model.encode(features, lengths)
        paths = viterbi(trellis.scores(model, encoded), lengths, trellis.weighted(model)).states.cpu().numpy()
        for example, item, padded, frames in zip(
            batch, trellis.items, paths, encoded.double().cpu().numpy(), strict=True
        ):
            path = padded[padded >= 0]
            visited, starts = np.unique(path, return_index=True)
            nodes, places = np.unique(item.nodes[visited], return_inverse=True)
            phones = [SILENCE, *map(example.graph.phones.__getitem__, nodes), SILENCE]
            for state, place, sums in zip(
                item.states[visited], places, np.add.reduceat(frames[: len(path)], starts), strict=True
            ):
                left, phone, right = phones[place : place + 3]
                if phone != SILENCE:
                    seen[state][left, right] = seen[state][left, right] + sums
    return [Contexts(list(state), np.array(list(state.values()))) for state in seen]
