"""Runs the named benchmarks, or all of them, each in its own single-threaded process."""

import os
import subprocess
import sys
from pathlib import Path

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")

known = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
names = sys.argv[1:] or known
if unknown := set(names) - set(known):
    sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; there are {', '.join(known)}")

environment = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
failed = []
for name in names:
    print(f"\n## {name}", flush=True)
    if subprocess.call([sys.executable, "-m", f"benchmarks.bench_{name}"], env=environment):
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
