from contextlib import suppress

import numpy as np
import pytest

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.maps.layout import read_layout

from support.mutation import mistyped, rounds

LAYOUT = b"""dictionary: DICT_4X4_50
markers:
  - {id: 7, size: 0.16, position: [1.0, 0.0, 0.0], rpy: [0, 0, 90]}
grids:
  - {first_id: 10, rows: 2, columns: 3, size: 1e-1, gap: 0.02, position: [0, 2, 0]}
pads:
  - {radius: 0.5, position: [3, 0, 0]}
"""


@pytest.mark.filterwarnings("error")
def test_mistyped_files_give_a_finite_layout_or_an_input_error(tmp_path):
    read = 0
    for seed in rounds(500):
        (tmp_path / "mat.yaml").write_bytes(mistyped(LAYOUT, seed))
        with suppress(InputError):
            layout = read_layout(tmp_path / "mat.yaml")
            assert np.isfinite([marker.corners for marker in layout.markers.values()]).all()
            assert np.isfinite([pad.rim(3) for pad in layout.pads]).all()
            read += 1
    assert read > 10
