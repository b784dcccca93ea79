"""The ``PYTHONSTARTUP`` of a notebook's kernel: run the garbage collector less often."""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
