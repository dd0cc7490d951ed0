import os
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from arrayplan.propagation import angular
angular.best_path_lengths(np.full((1, 8), -1, np.int32), np.ones(8), angular.TURN_FACTORS, 0)
print(sum(angular._label.stats.cache_hits.values()), angular._label.stats.cache_path)
"""


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_are_compiled_once_and_cached_outside_the_install(tmp_path, home_is_writable):
    (tmp_path / "file").touch()
    cache = tmp_path / "home" if home_is_writable else tmp_path / "file" / "home"
    env = os.environ | {"XDG_CACHE_HOME": str(cache), "TMPDIR": str(tmp_path), "ARRAYPLAN_CACHE_DIR": ""}
    first, second = (subprocess.check_output([sys.executable, "-c", PROGRAM], env=env, text=True) for _ in range(2))
    assert first.startswith(f"0 {cache if home_is_writable else tmp_path / 'arrayplan-'}")
    assert second.startswith("1 ")
