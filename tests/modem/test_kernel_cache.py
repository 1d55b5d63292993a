import os
import subprocess
import sys

PARTS = """
from modem.kernels.vectors import kernel
from constants import SCALE
@kernel
def inner(x):
    return x * SCALE + {}
"""
OUTER = """
import parts
from modem.kernels.vectors import kernel
@kernel
def outer(x):
    return parts.inner(x)
print(outer(1), sum(outer.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_when_what_it_takes_from_other_files_changes(tmp_path):
    def run(scale, offset):
        (tmp_path / "constants.py").write_text(f"SCALE = {scale}")
        (tmp_path / "parts.py").write_text(PARTS.format(offset))
        env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-B", tmp_path / "outer.py"]
        return [int(word) for word in subprocess.check_output(command, env=env).split()]

    (tmp_path / "outer.py").write_text(OUTER)
    assert [run(10, 1), run(10, 1), run(10, 2), run(20, 2)] == [[11, 0], [11, 1], [12, 0], [22, 0]]
