import threading
import time

import pytest

from robust_pose_ros.core import threads
from robust_pose_ros.core.threads import cpu_time_s, every_core, spread


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(threads, "THREADS", 3)


def test_work_stays_on_its_thread_unless_every_core_is_allowed():
    assert set(spread(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}
    together = threading.Barrier(3, timeout=20)
    with every_core():
        assert sorted(spread(lambda _: together.wait(), range(3))) == [0, 1, 2]


def test_results_keep_their_order_within_other_work():
    with every_core():
        found = spread(lambda row: spread(lambda k: (row, k), range(row)), range(30))
    assert found == [[(row, k) for k in range(row)] for row in range(30)]


def test_a_helpers_error_reaches_the_caller():
    together, caller = threading.Barrier(3, timeout=20), threading.get_ident()

    def fail_aside(_):
        together.wait()
        if threading.get_ident() != caller:
            raise ValueError("aside")

    with every_core(), pytest.raises(ValueError, match="aside"):
        spread(fail_aside, range(3))


def test_the_helpers_cpu_counts_as_the_callers():
    together = threading.Barrier(3, timeout=20)

    def burn(_):
        together.wait()
        end_s = time.thread_time() + 0.05
        while time.thread_time() < end_s:
            pass

    with every_core():
        start_s = cpu_time_s()
        spread(burn, range(3))
        assert cpu_time_s() - start_s >= 0.15
