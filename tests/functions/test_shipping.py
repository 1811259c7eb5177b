import subprocess
import sys

import mcstudy

MINE = """
from scipy.special import ndtr

def z_test(real, simulated):
    return 2 * ndtr(-abs((real - simulated[0]).sum()) / (2 * len(real)) ** 0.5)
"""
DESIGN = 'replications = 40\n[[scenarios]]\nuse = "binormal"\n[[methods]]\nuse = "mine.py:z_test"\n'


def test_a_ufunc_reaches_the_workers_when_the_users_file_is_the_first_to_import_it(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "design.toml").write_text(DESIGN)
    command = [sys.executable, "-m", "mcstudy", "run", "design.toml", "--workers", "2", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (row,) = mcstudy.load(tmp_path / "out").summary.to_pylist()
    assert (row["replications"], row["failed"], row["undefined"]) == (40, 0, 0)
