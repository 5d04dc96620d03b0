"""An update of a checkout leaves the files that it does not change as they were."""

import shutil
import subprocess
import sys

from agent.dynamics import simd

HELPER = "from simd import inlined\n@inlined\ndef part():\n    return {}\n"
WHOLE = """
from helper import part
from simd import kernel
@kernel
def whole():
    return part()
print(whole(), sum(whole.stats.cache_hits.values()))
"""


def test_a_cached_kernel_is_compiled_again_when_what_it_calls_has_changed(tmp_path):
    shutil.copy(simd.__file__, tmp_path)
    (script := tmp_path / "whole.py").write_text(WHOLE)
    found = []
    for value in 1, 1, 20:
        (tmp_path / "helper.py").write_text(HELPER.format(value))
        found.append(subprocess.check_output([sys.executable, script], text=True).split())
    assert found == [["1", "0"], ["1", "1"], ["20", "0"]]
