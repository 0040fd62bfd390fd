"""Secure, fair and tradable dynamic operating envelopes, a year at a time.

The names in `__all__` and in `seculex_batch.report` are the public interface. Everything else may
change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seculex_batch.allocation.bounds import Bounds
    from seculex_batch.api import Cleared, allocate, clear, load, settle, verify_limits
    from seculex_batch.errors import InputError
    from seculex_batch.grid.limits import Envelopes, Limits
    from seculex_batch.market.book import OrderBook
    from seculex_batch.market.orders import Situation
    from seculex_batch.status import Status
    from seculex_batch.store.reader import open_results, open_trades
    from seculex_batch.study.definition import Study
    from seculex_batch.study.run import run

__all__ = [
    "Bounds",
    "Cleared",
    "Envelopes",
    "InputError",
    "Limits",
    "OrderBook",
    "Situation",
    "Status",
    "Study",
    "allocate",
    "clear",
    "load",
    "open_results",
    "open_trades",
    "run",
    "settle",
    "verify_limits",
]

# Each name is imported on first use, so that the command and its workers start quickly.
_HOMES = {
    "Bounds": "allocation.bounds",
    "Envelopes": "grid.limits",
    "InputError": "errors",
    "Limits": "grid.limits",
    "OrderBook": "market.book",
    "Situation": "market.orders",
    "Status": "status",
    "Study": "study.definition",
    "open_results": "store.reader",
    "open_trades": "store.reader",
    "run": "study.run",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
