"""What every other part builds on: errors, array types, kernels, threads, parameters, records."""
