"""The offline tools behind the commands: replay, calibration, evaluation, batches, simulation."""
