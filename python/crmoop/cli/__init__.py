"""The gr-crmoop command line, one command a file."""

import os

# Our matrices are small, and a flowgraph's threads share a core. BLAS's own threads then only wait for each
# other, which on a busy machine makes a run ten times slower. This must come before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
