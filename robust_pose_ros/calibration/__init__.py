"""A sensor's rotation, clock offset and scale against the IMU, from the sensor's poses.

`segments` holds the model, `alignment` solves it in closed form, and `refinement` refines that by
nonlinear least squares. `metric_scale` gives a lone camera's path its unit. The fuser's consistency
test, `calibrate` and `map build` all use them.
"""
