"""Compiles the CPU kernels with Numba, and loads them from its cache quickly."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

NEWEST_TESTED = 0, 68  # `_QuickCache` leans on Numba's internals, so later releases get its own cache


class _QuickCache(FunctionCache):
    """Before it loads a function, Numba imports all that it could compile, which takes longer than aligning a short
    file. A kernel over plain arrays needs only the allocator. Compiling does those imports for itself."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with patch.object(target_context, "refresh", partial(rtsys.initialize, target_context)):  # under Numba's lock
            return super().load_overload(sig, target_context)


def kernel(function: Callable[..., Any]) -> Any:
    compiled: Any = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    if compiled is not function and numba.version_info.short <= NEWEST_TESTED:  # NUMBA_DISABLE_JIT gives it back
        compiled._cache = _QuickCache(function)
    return compiled
