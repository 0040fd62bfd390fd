"""The errors that mean "mend the input" and "mend the machine", with helpers."""

from collections.abc import Sequence

import numpy as np

MAX_FAULTS = 20


class InputError(ValueError):
    """Input or configuration that cannot be studied. The message names the cause."""


class DamageError(InputError):
    """Stored results that are not as they were written. Resuming their run mends them."""


class RunError(RuntimeError):
    """A run that was stopped by its machines rather than by its input. It can be resumed."""


def require(condition: bool | np.bool_, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)


def refuse(where: str, faults: Sequence[str]) -> None:
    """Raise one `InputError` that lists the faults, if there are any."""
    if len(faults) == 1:
        raise InputError(f"{where}: {faults[0]}")
    if faults:
        lines = [f"{where} has {len(faults)} faults:", *faults[:MAX_FAULTS]]
        if len(faults) > MAX_FAULTS:
            lines.append(f"... and {len(faults) - MAX_FAULTS} more")
        raise InputError("\n  ".join(lines))
