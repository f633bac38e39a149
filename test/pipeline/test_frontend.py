"""Which frames a frontend takes, and which prior it follows."""

from dataclasses import replace

import numpy as np
import pytest

from robust_pose_ros.config import Config
from robust_pose_ros.core.records import UNKNOWN_VARIANCE, Estimate, Fix, Refusal, Tracks
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.outgoing import Composer
from robust_pose_ros.io.messages.poses import decode_estimate
from robust_pose_ros.maps.file import Map
from robust_pose_ros.pipeline.frontend import CameraFrontend
from robust_pose_ros.pipeline.priors import PriorBuffer
from robust_pose_ros.pipeline.standby import Standby
from robust_pose_ros.ros.telemetry.result_bag import BagDialect

from support.fusing import FLIGHT
from support.pictures import FLIGHT_POSES, film, prior_at, room_film, room_map, the_room

NOW_NS = FLIGHT.start_ns + 4 * 10**9


def outcomes(samples, waiting):
    """A letter for each frame: F for a fix, R for a refusal, in lower case with no search."""
    frontend, letters = CameraFrontend(Config(), Map(room_map())), ""
    for sample, behind in zip(samples, waiting, strict=False):
        taken = frontend.admit("/image", sample.stamp_ns, None, behind).is_taken
        outputs = list(frontend.step(sample, None)) if taken else []
        assert any(isinstance(each, Tracks) for each in outputs) == taken
        result = next((each for each in outputs if isinstance(each, Fix | Refusal)), None)
        letter = type(result).__name__[0] if result else "-"
        letters += letter if result and "search" in result.stage_cpu_s else letter.lower()
    return letters


def test_the_frames_that_came_during_a_search_are_all_tracked():
    assert outcomes(room_film(), [0, 5, 4, 3, 2, 1, 0]) == "Fffffff"


def test_lost_they_keep_the_odometry_unbroken_but_start_no_search():
    assert outcomes(film(the_room(1), FLIGHT_POSES[:7]), [0, 4, 3, 2, 1, 0]) == "RrrrrR"


def test_nor_do_they_where_each_search_finds_a_place_that_cannot_be_tracked():
    """Or a computer whose search lasts longer than a frame would fall ever further behind."""
    far_apart = [replace(each, stamp_ns=(1 + i) * 10**9) for i, each in enumerate(room_film()[:6])]
    assert outcomes(far_apart, [0, 2, 1, 0, 1, 0]) == "FrrFrF"


def test_a_steady_flights_tracks_do_not_depend_on_which_prior_came_in_time():
    def last_rays(turn_rate):
        frontend = CameraFrontend(Config(), Map(room_map()))
        for sample in room_film()[:5]:
            prior = replace(prior_at(np.eye(4)), angular_velocity_body_rad_s=np.full(3, turn_rate))
            *_, tracks = frontend.step(sample, prior)
        return tracks.rays

    assert np.array_equal(last_rays(0.02), last_rays(-0.03))


def test_otherwise_it_skips_to_the_newest_three():
    assert outcomes(room_film(), [0, 0, 5, 4, 3, 2, 1, 0]) == "Ff---fff"


def test_an_initial_pose_beats_tilt_alone_and_the_old_track_until_there_is_a_fix(monkeypatch):
    frontend, followed = CameraFrontend(Config(), Map(room_map())), []
    localize, hint = frontend.localizer.localize, Estimate(0, se3.rigid(None, (7, 8, 0)), np.eye(6))
    monkeypatch.setattr(
        frontend.localizer, "localize", lambda s, prior, _: followed.append(prior) or localize(s)
    )
    tilt = Estimate(1, np.eye(4), np.diag([*[UNKNOWN_VARIANCE] * 3, 1, 1, UNKNOWN_VARIANCE]))
    frontend.set_initial_pose(hint)
    first, second, third, fourth = room_film()[:4]
    dark = [replace(each, image=0 * each.image) for each in (first, second)]
    priors = [tilt, prior_at(np.eye(4)), None, tilt]
    for sample, prior in zip([*dark, third, fourth], priors, strict=True):
        list(frontend.step(sample, prior))
    assert [each.T_map_body[0, 3] for each in followed] == [7, 7, 7, 0]
    assert followed[1].stamp_ns == second.stamp_ns


def test_a_sample_gets_the_prior_of_its_own_time_and_never_a_stale_one():
    priors = PriorBuffer()
    for step in range(20):
        priors.add(FLIGHT.state(NOW_NS + step * 20_000_000))
    stamp_ns = NOW_NS + 107_000_000
    assert priors.at(stamp_ns).T_map_body == pytest.approx(FLIGHT.pose(stamp_ns), abs=2e-4)
    assert priors.at(NOW_NS + 3 * 10**9) is None


def test_no_prior_is_kept_from_before_the_clock_went_back():
    priors = PriorBuffer()
    for stamp_ns in (NOW_NS, NOW_NS - 3 * 10**9):
        priors.add(FLIGHT.state(stamp_ns))
    assert priors.at(NOW_NS) is None


def test_a_prior_with_no_stamp_holds_at_any_time():
    priors = PriorBuffer()
    priors.add(Estimate(0, se3.rigid(None, (7.0, 8.0, 0.0)), np.eye(6)))
    assert (priors.at(NOW_NS).stamp_ns, priors.at(NOW_NS).T_map_body[0, 3]) == (NOW_NS, 7.0)


def test_a_prior_loses_nothing_on_its_topic():
    spreads = np.diag([1.0, 2, 3]), np.diag([4.0, 5, 6])
    sent = replace(
        FLIGHT.state(NOW_NS), covariance=np.eye(6), velocity_covariance=spreads[0],
        angular_velocity_covariance=spreads[1],
    )  # fmt: skip
    heard = decode_estimate(Composer(BagDialect(), "map", "base_link").odometry(sent))
    for name, value in vars(sent).items():
        assert getattr(heard, name) == pytest.approx(value, abs=1e-9, rel=0), name


@pytest.mark.parametrize(("rate_hz", "missed"), [(20, 2), (10, 1), (1, 1)])
def test_a_standby_wakes_soon_after_its_lead_goes_blind(rate_hz, missed):
    standby, stamps_ns, awake = Standby(), FLIGHT.stamps_ns(rate_hz)[:10], []
    for index, stamp_ns in enumerate(stamps_ns):
        if 0 < index < 5:
            standby.lead_fixed(stamp_ns)
        awake += [index] * (not standby.rests(stamp_ns))
    assert awake == [0, *range(5 + missed, 10)]
