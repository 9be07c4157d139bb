"""Run the benchmarks, or those named: python tests/benchmarks/run.py [rectify landmarks ...]"""

import importlib
import os
import sys
import tempfile
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
warnings.simplefilter("ignore")

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from harness import Unavailable

    for file in sorted(Path(__file__).parent.glob("bench_*.py")):
        for name, function in vars(importlib.import_module(file.stem)).items():
            if name.startswith("bench_") and (len(sys.argv) == 1 or name[6:] in sys.argv):
                print(f"{name[6:]}: {function.__doc__}", flush=True)
                with tempfile.TemporaryDirectory() as folder:
                    try:
                        function(Path(folder))
                    except Unavailable as reason:
                        print(f"  not finished: {reason}")
