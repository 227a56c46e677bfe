"""Run a script or a module on cuDF without a GPU: python -m tests.rapids.on_cpu [SCRIPT | -m MODULE]
[ARGUMENTS]
"""

import runpy
import sys

from . import install

as_module = sys.argv[1:2] == ["-m"]
sys.argv = sys.argv[1 + as_module :]
if not sys.argv:
    raise SystemExit(__doc__)
install()
if as_module:
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
else:
    runpy.run_path(sys.argv[0], run_name="__main__")
