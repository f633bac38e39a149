"""Tests the IMU against each source of fixes, apart from the filter that they might mislead.

`one_source` keeps the calibration of one source against the IMU, `monitor` decides from all of them
what the filter may use, and `diagnosis` puts that into words.
"""
