import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from hil import import_file, replay
from hil.jobs.report import count_pairs
from tests.support import hil, noise

CELLS = st.lists(st.integers(0, 12), min_size=1, max_size=10)


def largest_matching(ours, theirs):
    near = csr_array(np.abs(np.subtract.outer(ours, theirs)) <= 1)
    return np.count_nonzero(maximum_bipartite_matching(near) >= 0)


@given(CELLS, CELLS)
def test_detections_pair_off_one_to_one(ours, theirs):
    assert count_pairs(ours, theirs) == largest_matching(ours, theirs)


@pytest.fixture
def neighbours():
    """Two movers a cell apart, which only their Dopplers tell apart."""
    data = noise(np.random.default_rng(0), 2, 3 * 16, 64)
    for cell, turn in (30, 1.2), (31, -2.0):
        data[:, :, cell] += 6 * np.exp(1j * turn * np.arange(3 * 16))
    np.save("a.npy", data)
    options = {"axes": "channel,pulse,sample", "domain": "range", "pulses": 16}
    import_file("a.npy", "a.h5", detector="cfar", **options)
    return "a.h5"


@pytest.mark.slow
def test_a_rival_shares_no_more_detections_than_it_has(neighbours):
    hil("report", neighbours, "--out", "a.html", "--compare", "gamf", "--patches", 1)
    row = re.search("<tr><td>gamf</td>.*", Path("a.html").read_text())[0]
    _, detections, _, shared = map(int, re.findall(r"<td>(\d+)</td>", row))
    near = [each for each in replay(neighbours).detections if each.cell in range(29, 33)]
    assert (len(near), detections, shared) == (6, 3, 3)


@pytest.mark.slow
def test_detectors_are_compared_only_when_asked(neighbours):
    hil("report", neighbours, "--out", "a.html", "--patches", 1)
    assert "Detectors compared" not in Path("a.html").read_text()
