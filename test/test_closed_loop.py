"""A simulated quadrotor flies on what the bridge sends. `make bench` flies the whole sortie."""

import numpy as np
import pytest

pytest.importorskip("rotorpy")

from benchmarks.closed_loop.loop import Avionics, fly
from benchmarks.closed_loop.sortie import SHORT

from support.off_map import LEFT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("mode", ["px4", "mavros"])
def test_it_flies_nearly_as_on_the_truth(mode):
    ours, on_truth = fly(SHORT, Avionics(LEFT, 10.0, mode)), fly(SHORT)
    assert ours.errors_m("hover").max() < 0.05
    eights_m = [np.linalg.norm(each.errors_m("figure of eight")) for each in (ours, on_truth)]
    assert eights_m[0] < 1.2 * eights_m[1]
    assert ours.errors_m("blackout", "after it", "reset", beside=on_truth).max() < 0.2
    assert "coasting" in ours.states[ours.legs == "blackout"]
    assert (ours.jumps, ours.states[-1]) == (1, "tracking")
