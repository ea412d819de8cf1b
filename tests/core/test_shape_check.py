import numpy as np
import shapes

from jscft.geometry.vectors import dot


def test_a_shape_that_belies_its_annotation_is_noticed():
    dot(np.ones((5, 3)), np.ones((1, 3)))
    assert shapes.faults == []
    dot(np.ones((5, 4)), np.ones((1, 4)))
    assert "jscft.geometry.vectors.dot" in shapes.faults.pop()
