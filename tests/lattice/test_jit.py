import json
import subprocess
import sys

import numba

from segmenter.lattice.backends.jit import NEWEST_TESTED
from tests.conftest import ROOT, times

PROGRAM = """
import json, sys
from segmenter import Aligner
found = Aligner.load().align(*sys.argv[1:])
print(json.dumps([[each.time for each in found.boundaries], "numba.np.arraymath" in sys.modules]))
"""


def test_cached_kernels_give_the_same_times_without_the_compilers_imports(english):
    call = ROOT / "examples/english/ticket.ogg", (ROOT / "examples/english/ticket.txt").read_text("utf-8")
    wanted = times(english.align(*call))  # which fills the cache
    found, imported = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM, *call]))
    assert found == wanted
    assert imported == (numba.version_info.short > NEWEST_TESTED)
