"""Speed, memory and accuracy beside peers. `python -m benchmarks` runs them all."""

import sys
from pathlib import Path

# Benchmarks share their simulated inputs with the tests, as `support`.
sys.path.append(str(Path(__file__).parent.parent / "test"))
