"""What loading the compiled loops leaves behind."""

import subprocess
import sys

SCRIPT = """
import sys, numpy
from hil.methods.blocks import block_boxes
block_boxes(numpy.zeros((1, 1)))
assert "scipy.linalg" not in sys.modules
from numba.np.linalg import ensure_blas
ensure_blas()
"""


def test_a_compiled_loop_does_not_load_blas_and_others_still_can():
    assert subprocess.call([sys.executable, "-c", SCRIPT]) == 0
