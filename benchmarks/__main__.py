"""Runs every benchmark, or those named: `python -m benchmarks search sweep`."""

import subprocess
import sys
from pathlib import Path

folder = Path(__file__).parent
every = sorted(path.stem for path in folder.glob("*.py") if path.stem not in ("__main__", "common"))
for name in sys.argv[1:] or every:
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=folder.parent, check=True)
