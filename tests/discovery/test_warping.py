import numpy as np
import pytest
import torch
from dtw import dtw
from scipy.spatial.distance import cdist

from segmenter.discovery import PAPER, segmental
from segmenter.discovery.boundaries import choose_references, end_points, entropy, pick_peaks
from segmenter.discovery.clustering import choose_medoids, dtw_distances, k_medoids
from segmenter.discovery.segmental import Reference


@pytest.mark.parametrize("seed", range(6))
def test_segmental_dtw_agrees_with_another_library(seed, monkeypatch):
    monkeypatch.setattr(segmental, "CHUNK_CELLS", 1000)
    rng = np.random.default_rng(seed)
    query, frames = (rng.normal(size=(rng.integers(*sizes), 4)).astype(np.float32) for sizes in ((2, 40), (5, 150)))
    reference = Reference(torch.from_numpy(frames), int(rng.integers(2, 8)))
    found = reference.path_distances(torch.from_numpy(query))
    assert found.numpy() == pytest.approx(reference.path_distances_in_torch(torch.from_numpy(query)).numpy(), abs=1e-3)
    for band in range(reference.bands):
        ring = reference.frames.numpy()[
            (band * reference.width + np.arange(len(query) + reference.width)) % len(reference.frames)
        ]
        offsets = np.arange(len(ring)) - np.arange(len(query))[:, None]
        costs = np.where((offsets >= 0) & (offsets < reference.width), cdist(query, ring), 1e6)
        wanted = dtw(costs, step_pattern="asymmetric", open_begin=True, open_end=True).distance
        assert found[:, band].sum().item() == pytest.approx(wanted, rel=1e-4)


def test_the_torch_path_stays_on_its_device():
    device = "cuda" if torch.cuda.is_available() else "meta"
    reference = Reference(torch.randn(30, 4, device=device), 5)
    assert end_points(torch.randn(6, 4, device=device), reference, PAPER).device.type == device


def test_distances_between_segments_agree_with_another_library():
    rng = np.random.default_rng(0)
    segments = [rng.normal(size=(rng.integers(1, 9), 3)).astype(np.float32) for _ in range(8)]
    found = dtw_distances(segments[:3], segments[3:])
    for (i, j), distance in np.ndenumerate(found):
        wanted = dtw(cdist(segments[i], segments[3 + j]), step_pattern="symmetric2").normalizedDistance
        assert distance == pytest.approx(wanted, rel=1e-4)


def test_boundaries_fall_where_a_repeated_pattern_starts_and_ends():
    rng = np.random.default_rng(0)
    pattern, query = 5 * rng.normal(size=(20, 13)), 5 * rng.normal(size=(70, 13))
    query[25:45] = pattern
    ring = np.concatenate(
        [part for _ in range(9) for part in (5 * rng.normal(size=(rng.integers(50, 90), 13)), pattern)]
    )
    counts = end_points(torch.tensor(query).float(), Reference(torch.tensor(ring).float(), 21), PAPER)
    assert pick_peaks(counts.numpy(), PAPER) == pytest.approx([25, 45], abs=2)


def test_the_most_varied_utterances_are_the_reference():
    rng = np.random.default_rng(0)
    entropies = [entropy(spread * rng.normal(size=(500, 3))) for spread in (0.0, 1.0, 0.3, 0.6)]
    assert choose_references(entropies, [10, 80, 80, 80], 165) == [1, 3]


def test_bic_finds_the_number_of_units_and_medoids_their_centres():
    rng = np.random.default_rng(0)
    shapes = 2 * rng.normal(size=(10, 1, 6))
    segments = [(shapes[n % 10] + rng.normal(size=(rng.integers(4, 9), 6))).astype(np.float32) for n in range(300)]
    assert len(choose_medoids(segments, None)) == 10
    points = np.array([0, 1, 2, 10, 11, 12, 30.0])
    assert sorted(k_medoids(abs(points[:, None] - points), 3)) == [1, 4, 6]
