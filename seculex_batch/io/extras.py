"""Optional libraries, imported when a reader first needs them."""

import importlib
from types import ModuleType

from seculex_batch.errors import InputError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.split('.')[0]}, which cannot be imported ({error}). "
            f'In your clone of seculex-batch, run: pip install ".[{extra}]"'
        ) from error
