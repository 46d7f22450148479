import numpy as np

from commspark.report.graph_drawings import separate, spiral


def test_discs_end_up_apart():
    radii = np.geomspace(3, 0.1, 50)
    points = separate(spiral(50) / 10, radii)
    gaps = np.abs(points[:, None] - points) - radii[:, None] - radii
    assert gaps[np.triu_indices(50, 1)].min() > -0.01
