"""What the report adds to a run, in a new process with its imports, against the run itself.

python -m benchmarks.report [EXAMPLE ...]
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc

import hil

EXAMPLES = (
    "bench-motor",
    "jet-engine",
    "dc-motor",
    "dcdc",
    "vehicle",
    "dc-motor-paper",
    "motor-speed",
)
_TIMED = """
import sys, time, hil
run = hil.load(sys.argv[1])
began = time.process_time()
from hil.reporting import render_report
render_report(run)
print(time.process_time() - began)
"""


def main() -> None:
    print(f"{'example':<16}{'run s':>8}{'report s':>10}{'share':>8}{'peak MiB':>10}{'page kB':>9}")
    for example in sys.argv[1:] or EXAMPLES:
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            hil.run(example, folder)
            whole = time.process_time() - began
            part = float(subprocess.check_output([sys.executable, "-c", _TIMED, folder]))
            tracemalloc.start()
            size = hil.report(folder).stat().st_size
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
        times = f"{whole:>8.2f}{part:>10.3f}{part / whole:>8.1%}"
        print(f"{example:<16}{times}{peak:>10.1f}{size / 1e3:>9.0f}", flush=True)
    print("Times are CPU times.")


if __name__ == "__main__":
    main()
