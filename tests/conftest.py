import os
import tempfile
from pathlib import Path

from tests.shape_checks import check_shapes_in

# Set before JAX loads: test processes run side by side, and share what they compile.
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
os.environ["XDG_CACHE_HOME"] = str(Path(tempfile.gettempdir()) / "seculex-batch-tests")

check_shapes_in("seculex_batch")
