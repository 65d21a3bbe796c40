"""Sort all columns of a table at once, one to a lane, with a bitonic network.

A sorting network (Batcher, 1968) compares fixed pairs of rows whatever they hold. So it has no
branch to mispredict, and one minimum and one maximum serve every lane.
"""

from typing import Any

from common.compiled.jit import helper, inlined
from common.compiled.lanes import larger, load, smaller, spread, store
from common.pipeline import Array


@helper
def sort_lanes(keys: Array, count: int, largest: Any) -> None:
    """Sort each column of `keys[:count]`. The next row gets `largest`, as all beyond it."""
    store(keys, count, spread(largest))
    for start in range(0, count, 8):
        _sort_eight(keys, count, start)
        # Runs are merged as soon as both are sorted, while they are still in the cache.
        size, is_last = 16, start + 8 >= count
        while (size // 2 < count) if is_last else (start + 8) & (size - 1) == 0:
            first = start & -size
            if first + size // 2 < count:
                _merge(keys, count, first, size)
            size *= 2


@inlined
def _merge(keys: Array, count: int, first: int, size: int) -> None:
    """Merge the two sorted halves of `size` rows, with three stages of the network to a pass."""
    stride = size // 8
    for at in range(stride):
        low, high = first + at, first + 5 * stride - 1 - at
        a, b, c, d = _load_four(keys, count, low, stride)
        e, f, g, h = _load_four(keys, count, high, stride)
        (a, h), (b, g), (c, f), (d, e) = _pair(a, h), _pair(b, g), _pair(c, f), _pair(d, e)
        _finish_four(keys, count, low, stride, a, b, c, d)
        _finish_four(keys, count, high, stride, e, f, g, h)
    while stride > 1:
        stride = max(stride // 8, 1)
        for block in range(first, min(first + size, count), 8 * stride):
            for low in range(block, block + stride):
                a, b, c, d = _load_four(keys, count, low, stride)
                e, f, g, h = _load_four(keys, count, low + 4 * stride, stride)
                (a, e), (b, f), (c, g), (d, h) = _pair(a, e), _pair(b, f), _pair(c, g), _pair(d, h)
                _finish_four(keys, count, low, stride, a, b, c, d)
                _finish_four(keys, count, low + 4 * stride, stride, e, f, g, h)


@inlined
def _sort_eight(keys: Array, count: int, start: int) -> None:
    a, b, c, d = _sorted_four(keys, count, start)
    e, f, g, h = _sorted_four(keys, count, start + 4)
    (a, h), (b, g), (c, f), (d, e) = _pair(a, h), _pair(b, g), _pair(c, f), _pair(d, e)
    _finish_four(keys, count, start, 1, a, b, c, d)
    _finish_four(keys, count, start + 4, 1, e, f, g, h)


@inlined
def _sorted_four(keys: Array, count: int, start: int) -> Any:
    a, b, c, d = _load_four(keys, count, start, 1)
    (a, b), (c, d) = _pair(a, b), _pair(c, d)
    (a, c), (b, d) = _pair(a, c), _pair(b, d)
    b, c = _pair(b, c)
    return a, b, c, d


@inlined
def _load_four(keys: Array, count: int, start: int, stride: int) -> Any:
    return (
        load(keys, min(start, count)),
        load(keys, min(start + stride, count)),
        load(keys, min(start + 2 * stride, count)),
        load(keys, min(start + 3 * stride, count)),
    )


@inlined
def _finish_four(
    keys: Array, count: int, start: int, stride: int, a: Any, b: Any, c: Any, d: Any
) -> None:
    """Do the last two stages of a pass, and store the four rows."""
    (a, c), (b, d) = _pair(a, c), _pair(b, d)
    (a, b), (c, d) = _pair(a, b), _pair(c, d)
    store(keys, min(start, count), a)
    store(keys, min(start + stride, count), b)
    store(keys, min(start + 2 * stride, count), c)
    store(keys, min(start + 3 * stride, count), d)


@inlined
def _pair(a: Any, b: Any) -> Any:
    return smaller(a, b), larger(a, b)
