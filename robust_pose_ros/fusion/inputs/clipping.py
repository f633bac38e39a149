"""Finds the rails of an IMU from its readings, since no message says what its range is."""

import math

# A reading piles up on a rail as on no other value: more often than in this share of the range
# just inside it, and at least so many times.
_BAND, _FEWEST_HITS = 0.01, 4
_LEAST_RAILS = (0.3, 5.0)  # In rad/s and m/s². Below them, coarse steps at rest pile up too.
_MOST_EXCESS = 0.3  # Of the rail.


class Rail:
    """One end of one axis."""

    def __init__(self, least: float) -> None:
        self.level, self.hits, self._near = least, 0, 0
        self._has_left = False  # A simulated IMU may read one value for ever.

    @property
    def is_real(self) -> bool:
        return self._has_left and self.hits >= max(_FEWEST_HITS, self._near + 1)

    def excess(self, size: float) -> float:
        """How far beyond `size` the truth is expected to be, taking its tail as exponential."""
        if size > self.level:
            self._has_left |= self.hits > 0 and size > (1 + 5 * _BAND) * self.level
            self._near = (self._near + self.hits) * (size < (1 + _BAND) * self.level)
            self.level, self.hits = size, 0
        if size == self.level:
            self.hits += 1
            if self.is_real:
                return self.level * min(_BAND * self.hits / (self._near + 2), _MOST_EXCESS)
        elif size > (1 - _BAND) * self.level:
            self._near += 1
        else:
            self._has_left = True
        return 0.0


class Clipping:
    def __init__(self) -> None:
        self._rails = [[Rail(least) for _ in "+-"] for least in _LEAST_RAILS for _ in "xyz"]
        self._last = [math.nan] * 6
        self._excesses = [0.0] * 6
        self.samples = self.flagged = 0

    @property
    def is_flagged(self) -> bool:
        """Whether the driver has flagged clipping more often than one knock would."""
        return self.flagged >= _FEWEST_HITS

    def excesses(self, reading: list[float]) -> list[float]:
        """What to add to each of the six: zero, unless it is on a rail."""
        self.samples += 1
        for part in (range(3), range(3, 6)):
            # A driver may repeat the slower sensor's last reading, which is no new hit.
            if reading[part.start : part.stop] != self._last[part.start : part.stop]:
                for i in part:
                    excess = self._rails[i][reading[i] < 0].excess(abs(reading[i]))
                    self._excesses[i] = math.copysign(excess, reading[i])
        self._last = reading
        return self._excesses

    def worst(self, channel: int) -> Rail | None:
        """The gyroscope's or the accelerometer's rail with the most hits."""
        ends = self._rails[3 * channel : 3 * channel + 3]
        real = [rail for pair in ends for rail in pair if rail.is_real]
        return max(real, key=lambda rail: rail.hits, default=None)
