import numpy as np
import pytest

from jscft.adapt.marking import BulkMarking, LogMarking, MaximumMarking
from jscft.core.errors import InputError


def test_log_marking_counts_doublings_from_the_mean():
    indicator = np.array([0, 0.25, 0.5, 1, 1.25, 3])  # the mean is 1
    assert LogMarking().mark(indicator).tolist() == [-3, -2, -1, 0, 0, 2]
    assert LogMarking(theta=0.125).mark(indicator).tolist() == [-3, 1, 2, 3, 3, 3]


def test_log_marking_aims_at_a_target_with_the_indicators_own_rate():
    indicator = 1e-6 * 2.0 ** np.array([-50, -5, 2, 3, 10, 50])
    assert LogMarking().mark(indicator, target=1e-6, rate=5).tolist() == [-3, -1, 0, 1, 2, 3]


def test_maximum_marking():
    assert MaximumMarking(0.5).mark(np.array([1, 4, 2, 1.9])).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("fraction", "expected"), [(0.5, [0, 1, 0, 0]), (0.6, [0, 1, 0, 1]), (1, [1, 1, 1, 1])]
)
def test_bulk_marking_takes_the_fewest_cells(fraction, expected):
    assert BulkMarking(fraction).mark(np.array([1, 4, 2, 3])).tolist() == expected


def test_cells_that_tie_are_marked_together():
    assert BulkMarking(0.1).mark(np.array([2, 1, 2 + 1e-13])).tolist() == [1, 0, 1]


@pytest.mark.parametrize("marker", [LogMarking(), MaximumMarking(0.5), BulkMarking(0.2)])
def test_no_error_marks_nothing_and_a_bad_indicator_is_refused(marker):
    assert marker.mark(np.zeros(3)).tolist() == [0, 0, 0]
    for bad in ([1, np.nan], [1, -1], [], [[1]]):
        with pytest.raises(InputError, match="indicator"):
            marker.mark(np.array(bad))


@pytest.mark.parametrize(
    ("marker", "value"), [(LogMarking, 0), (MaximumMarking, 1.5), (BulkMarking, np.nan)]
)
def test_bad_parameters_are_refused(marker, value):
    with pytest.raises(InputError, match="marking"):
        marker(value)
