from collections import Counter
from itertools import permutations

import numpy as np
from scipy.stats import chisquare

from robust_pose_ros.robust.sampling import random_state, shuffle


def test_a_shuffle_gives_every_order_equally_often():
    state, seen = random_state(), Counter()
    for _ in range(2400):
        values = np.array([3, 5, 7, 9])
        shuffle(state, values)
        seen[tuple(values)] += 1
    assert set(seen) == set(permutations([3, 5, 7, 9]))
    assert chisquare(list(seen.values())).pvalue > 0.01
