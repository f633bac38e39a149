"""Unpacks a recording's compressed pictures on spare cores, a little before they are needed."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.threads import THREADS
from robust_pose_ros.io.messages.images import Decoded
from robust_pose_ros.io.recordings.recording import Arrival

Decoder = Callable[[Any], Any]
_MOST_WAITING = 100  # Messages of any kind, in case the pictures pause.


def decoded_ahead(
    arrivals: Iterable[Arrival], by_topic: Mapping[str, Decoder]
) -> Iterator[Arrival]:
    """The same arrivals in the same order, with compressed images decoded by `by_topic`."""
    if THREADS == 1 or not by_topic:
        yield from arrivals
        return
    with ThreadPoolExecutor(THREADS - 1) as pool:
        waiting: deque[Arrival | Future[Arrival]] = deque()
        pictures = 0
        for arrival in arrivals:
            decode = by_topic.get(arrival.topic) if hasattr(arrival.message, "format") else None
            waiting.append(pool.submit(_decoded, arrival, decode) if decode else arrival)
            pictures += bool(decode)
            while pictures > THREADS or len(waiting) > _MOST_WAITING:
                pictures -= isinstance(waiting[0], Future)
                yield _ready(waiting.popleft())
        yield from map(_ready, waiting)


def _decoded(arrival: Arrival, decode: Decoder) -> Arrival:
    try:
        return arrival._replace(message=Decoded(arrival.message.header, decode(arrival.message)))
    except InputError:  # Whoever takes it will meet the same, and say so.
        return arrival


def _ready(waiting: Arrival | Future[Arrival]) -> Arrival:
    return waiting.result() if isinstance(waiting, Future) else waiting
