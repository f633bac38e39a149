"""Which frames the window keeps.

Keyframes are chosen by parallax, so a hover or a turn on the spot pushes none out, and the pose is
held against the same ones for as long as it lasts. A few recent frames give the velocity.
"""

import numpy as np

from robust_pose_ros.core.records import Tracks
from robust_pose_ros.odometry.camera.reprojection import RAY
from robust_pose_ros.odometry.camera.window import Window
from robust_pose_ros.robust.scale import median

_KEYFRAMES, _RECENT_FRAMES = 7, 2  # Twelve keyframes were no more accurate on real flights.
_KEY_PARALLAX_RAD = 0.03  # Some 30 times an observation's σ.
_KEY_OVERLAP = 0.7  # A frame that shares less of its tracks with the last keyframe is the next.
# With an IMU, frames are kept this far apart: so the window spans the seconds that scale needs.
_KEY_EVERY_NS, _RECENT_EVERY_NS = 290_000_000, 350_000_000


def keep_or_drop(window: Window, tracks: Tracks, starting: bool) -> None:
    """Keeps the newest frame, perhaps as a keyframe, or drops it; then marginalizes old ones.

    While `starting`, nothing is yet sure enough to fold into the prior.
    """
    frames = window.frames
    is_inertial = bool(frames[-1].preintegration and frames[-1].preintegration.is_inertial)
    since_key_ns = frames[-1].stamp_ns - frames[window.last_key].stamp_ns
    if _is_key(window, tracks, not is_inertial or since_key_ns >= _KEY_EVERY_NS, starting):
        frames[-1] = frames[-1]._replace(is_key=True)
        window.landmarks.adopt(tracks)
    elif is_inertial and frames[-1].stamp_ns - frames[-2].stamp_ns < _RECENT_EVERY_NS:
        window.drop_newest()
        return
    if starting:
        return
    recent = [index for index, frame in enumerate(frames) if not frame.is_key]
    if len(recent) > _RECENT_FRAMES:
        window.marginalize(recent[0])
    while sum(frame.is_key for frame in frames) > _KEYFRAMES or not frames[0].is_key:
        window.marginalize(0)


def _is_key(window: Window, tracks: Tracks, is_due: bool, starting: bool) -> bool:
    landmarks, key = window.landmarks, window.last_key
    shared = landmarks.seen(key) & landmarks.seen(-1)
    if np.count_nonzero(shared) < _KEY_OVERLAP * len(tracks.ids) or (is_due and starting):
        return True
    then, now = (
        landmarks.observations[shared, each, RAY : RAY + 3] @ window.camera_attitude(each).T
        for each in (key, -1)
    )
    return is_due and median(np.linalg.norm(now - then, axis=1)) > _KEY_PARALLAX_RAD
