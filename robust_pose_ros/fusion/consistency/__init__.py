"""Tests the IMU against each source of fixes, apart from the filter that they might mislead.

`segments` turns a stretch of both into evidence, `alignment` finds the set-up that best explains
it, a `witness` gathers it for one source, and the `monitor` decides what the filter may use.
"""
