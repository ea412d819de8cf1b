import jax
import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

import jscft as js
from jscft.theory.uniform import correlations


def test_the_symmetric_diblock_has_the_spinodal_of_leibler():
    s = np.asarray(jax.jit(correlations)(js.Diblock(10, 0.5).mixture, np.ones(1), 3.785))
    assert s.sum() / np.linalg.det(s) / 2 == pytest.approx(10.495, abs=1e-3)


def test_a_branched_chain_in_a_solvent_matches_a_sum_over_beads():
    blocks = [("A", 0.3, 5, 1), ("B", 0.2, 1, 2), ("B", 0.4, 3, 1), ("A", 0.1, 2, 4)]
    b = {"A": 1.3, "B": 1.0}
    mixture = js.Mixture([js.Chain(blocks, phi=0.8)], {}, [js.Solvent("B", 0.05, phi=0.2)], b)

    bead, links, kinds = 0.002, [], []
    for (
        monomer,
        length,
        first,
        last,
    ) in blocks:  # the ends keep their numbers, and beads are numbered from 6
        beads = 6 + len(kinds) + np.arange(round(length / bead))
        kinds += [[monomer == "A", monomer == "B"]] * len(beads)
        extents = b[monomer] ** 2 * bead * np.r_[0.5, np.ones(len(beads) - 1), 0.5]
        links += zip(np.r_[first, beads], np.r_[beads, last], extents, strict=True)
    rows, columns, extents = map(np.array, zip(*links, strict=True))
    graph = coo_array((extents, (rows, columns)), shape=(6 + len(kinds),) * 2)
    pairs, kinds = np.exp(-4 * shortest_path(graph, directed=False)[6:, 6:]), np.array(kinds, float)

    expected = 0.8 * bead**2 * kinds.T @ pairs @ kinds + np.diag([0, 0.2 * 0.05])
    np.testing.assert_allclose(
        jax.jit(correlations)(mixture, np.array([0.8, 0.2]), 4.0), expected, rtol=1e-4
    )
