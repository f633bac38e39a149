"""Seeded copies of a real case that differ from it by less than any user would notice."""

import cv2
import numpy as np

from robust_pose_ros.io.recordings import composing
from robust_pose_ros.io.recordings.opening import open_recording
from robust_pose_ros.io.recordings.recording import IMU_TYPE, INFO_TYPE, KNOWN_TYPES, TF_TYPES
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.mapping.build import build_map
from robust_pose_ros.maps.file import save_map

NOISE_GREY_LEVELS = 1.0
MOST_DROPPED_SHARE = 0.05  # Of the flight, from its start.
MOST_DROPPED_S = 1.0
IMU_JITTER_S, FRAME_JITTER_S = 0.002, 0.02  # At most, added to each time of arrival.
SURVEY_SHIFT_M = 1e-4


def write_perturbed_map(case, seed, path):
    """The case's map, from survey poses that are each moved by a tenth of a millimetre."""
    random, rows = np.random.default_rng(seed), []
    for line in (case / "survey.tum").read_text().splitlines():
        if not line.startswith("#"):
            stamp, *numbers = line.split()
            position = np.array(numbers[:3], float) + random.normal(0, SURVEY_SHIFT_M, 3)
            rows.append(" ".join([stamp, *(f"{each:.9f}" for each in position), *numbers[3:]]))
    poses = path.with_suffix(".tum")
    poses.write_text("\n".join(rows) + "\n")
    save_map(build_map(case / "survey", poses).map, path)


def write_perturbed_flight(flight, seed, folder):
    """The flight with noisier pictures, a later start, and messages that arrive a little late."""
    random, recording = np.random.default_rng(seed), open_recording(flight)
    types = {each.name: each.type for each in recording.topics_of(*KNOWN_TYPES)}
    arrivals = list(recording.messages(types))
    described = [each for each in arrivals if types[each.topic] in (INFO_TYPE, *TF_TYPES)]
    measured = [each for each in arrivals if types[each.topic] not in (INFO_TYPE, *TF_TYPES)]
    span_s = (measured[-1].log_ns - measured[0].log_ns) * 1e-9
    dropped_s = random.uniform(0, min(MOST_DROPPED_SHARE * span_s, MOST_DROPPED_S))
    # A flight of a few pictures keeps them all.
    start_ns = measured[0].log_ns + round(dropped_s * 1e9) * (
        len(measured) > 1 / MOST_DROPPED_SHARE
    )

    rows, latest_ns = list(described), {}
    for topic, log_ns, message in measured:
        if log_ns >= start_ns:
            jitter_s = IMU_JITTER_S if types[topic] == IMU_TYPE else FRAME_JITTER_S
            late_ns = log_ns + round(random.uniform(0, jitter_s) * 1e9)
            latest_ns[topic] = max(late_ns, latest_ns.get(topic, 0) + 1)
            rows.append((topic, latest_ns[topic], message))
    with BagWriter(folder) as bag:
        for topic, log_ns, message in sorted(rows, key=lambda row: row[1]):
            is_picture = hasattr(message, "format") and not topic.endswith("Depth")
            bag.add(topic, _noisier(message, random) if is_picture else message, log_ns)


def _noisier(message, random):
    """As a raw picture, since compressing it again would add noise of another kind."""
    grey = cv2.imdecode(message.data, cv2.IMREAD_GRAYSCALE)
    noise = NOISE_GREY_LEVELS * random.standard_normal(grey.shape, np.float32)
    pixels, (height, width) = np.rint(grey + noise).clip(0, 255).astype(np.uint8), grey.shape
    return composing.message(
        "sensor_msgs/Image", message.header, height, width, "mono8", 0, width, pixels.ravel()
    )
