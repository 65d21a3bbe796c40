"""Eigenvectors and inverses of small symmetric matrices, with one matrix in each vector lane.

LAPACK spends most of its time on a small matrix waiting for single numbers. Here sixteen matrices
take the same steps side by side. A lane that is done gets steps that change nothing, so a matrix's
result does not depend on its neighbours. Work arrays are shaped (entries, LANES).
"""

from typing import Any

from common.compiled.jit import compiled, helper, inlined
from common.compiled.lanes import (
    LANES,
    larger,
    load,
    magnitude,
    multiply_add,
    root,
    spread,
    store,
    where,
)
from common.pipeline import Array

_ROUNDING = 2.3e-16
_NEGLIGIBLE = 1e-60  # beside entries of up to 1; its square is still a normal number
_MOST_SWEEPS = 60  # for one eigenvalue, which usually takes two


@compiled("the mathematics of covariance matrices", allocates=False)
def decompose(matrices: Array, values: Array, vectors: Array, work: Array) -> None:
    """Find the eigenvalues, in any order, and the eigenvectors as rows.

    `matrices` and `vectors` are shaped (count, n × n), and `work` has 2 n² + 4 n rows.
    """
    n = values.shape[1]
    a, q, rest = work[: n * n], work[n * n : 2 * n * n], work[2 * n * n :]
    diagonal, beside, spare, weights = rest[:n], rest[n : 2 * n], rest[2 * n : 3 * n], rest[3 * n :]
    for first in range(0, len(matrices), LANES):
        _into_lanes(matrices, first, a)
        largest = spread(1e-300)
        for at in range(n * n):
            largest = larger(largest, magnitude(load(a, at)))
        factor = 1.0 / largest
        for at in range(n * n):
            store(a, at, load(a, at) * factor)
        _tridiagonalise(a, n, diagonal, beside, spare, weights)
        _accumulate(a, n, weights, q)
        _diagonalise(diagonal, beside, q, n, spare)
        for at in range(n):
            store(diagonal, at, load(diagonal, at) * largest)
        _out_of_lanes(diagonal, first, values)
        _out_of_lanes(q, first, vectors)


@compiled(allocates=False)
def invert(matrices: Array, n: int, inverses: Array, work: Array) -> None:
    """Invert matrices by sweeping each pivot. One that is not positive definite gives NaN.

    `matrices` and `inverses` are shaped (count, n × n), and `work` has n² + n rows.
    """
    a, column = work[: n * n], work[n * n :]
    for first in range(0, len(matrices), LANES):
        _into_lanes(matrices, first, a)
        for k in range(n):  # on the lower triangle, which ends as that of the negated inverse
            for i in range(n):
                store(column, i, load(a, max(i, k) * n + min(i, k)))
            share = where(load(column, k) > 0.0, 1.0 / load(column, k), root(spread(-1.0)))
            for i in range(n):
                factor = 0.0 - load(column, i) * share
                _add_multiple(a, i * n, factor, column, 0, i + 1)
            for i in range(n):
                store(a, max(i, k) * n + min(i, k), load(column, i) * share)
            store(a, k * n + k, 0.0 - share)
        for i in range(n):
            for j in range(i + 1):
                entry = 0.0 - load(a, i * n + j)
                store(a, i * n + j, entry)
                store(a, j * n + i, entry)
        _out_of_lanes(a, first, inverses)


@helper
def _tridiagonalise(
    a: Array, n: int, diagonal: Array, beside: Array, p: Array, weights: Array
) -> None:
    """Reflect the upper triangle to three diagonals, by Householder's method.

    Reflection k is I − weight u uᵀ. Its u stays in row k, right of the diagonal.
    """
    for k in range(n - 1):
        u, squares = k * n, spread(0.0)
        for j in range(k + 1, n):
            squares = multiply_add(load(a, u + j), load(a, u + j), squares)
            store(p, j, spread(0.0))
        lead, length = load(a, u + k + 1), root(squares)
        length = where(lead < 0.0, 0.0 - length, length)
        weight = where(squares > _NEGLIGIBLE, 1.0 / multiply_add(lead, length, squares), 0.0)
        store(diagonal, k, load(a, u + k))
        store(beside, k, 0.0 - length)
        store(a, u + k + 1, lead + length)
        store(weights, k, weight)
        along = spread(0.0)
        for i in range(k + 1, n):  # p = weight A u
            own = load(a, u + i)
            total = multiply_add(load(a, i * n + i), own, load(p, i))
            for j in range(i + 1, n):
                total = multiply_add(load(a, i * n + j), load(a, u + j), total)
                store(p, j, multiply_add(load(a, i * n + j), own, load(p, j)))
            store(p, i, total * weight)
            along = multiply_add(total * weight, own, along)
        _add_multiple(p, k + 1, along * weight * -0.5, a, u + k + 1, n - k - 1)
        for i in range(k + 1, n):  # A − u pᵀ − p uᵀ
            of_u, of_p = 0.0 - load(a, u + i), 0.0 - load(p, i)
            for j in range(i, n):
                entry = multiply_add(of_u, load(p, j), load(a, i * n + j))
                store(a, i * n + j, multiply_add(of_p, load(a, u + j), entry))
    store(diagonal, n - 1, load(a, n * n - 1))
    store(beside, n - 1, spread(0.0))


@helper
def _accumulate(a: Array, n: int, weights: Array, q: Array) -> None:
    """Multiply the reflections together. Row i of `q` is where they take the ith unit vector."""
    for i in range(n):
        for j in range(n):
            store(q, i * n + j, spread(1.0 if i == j else 0.0))
        for k in range(i - 1, -1, -1):
            even, odd = spread(0.0), spread(0.0)  # two sums, so that neither waits for itself
            for j in range(k + 1, n):
                even, odd = odd, multiply_add(load(q, i * n + j), load(a, k * n + j), even)
            factor = (0.0 - even - odd) * load(weights, k)
            _add_multiple(q, i * n + k + 1, factor, a, k * n + k + 1, n - k - 1)


@helper
def _diagonalise(d: Array, e: Array, q: Array, n: int, spare: Array) -> None:
    """Rotate a tridiagonal matrix, and the rows of `q`, by the QL method with implicit shifts."""
    for low in range(n - 1):
        for _ in range(_MOST_SWEEPS):
            # Each lane works on its own block, from `low` to the first negligible entry of e.
            end, last = spread(n - 1.0), load(d, n - 1)
            for i in range(n - 2, low - 1, -1):
                around = magnitude(load(d, i)) + magnitude(load(d, i + 1))
                is_split = magnitude(load(e, i)) <= around * _ROUNDING + _NEGLIGIBLE
                end, last = where(is_split, float(i), end), where(is_split, load(d, i), last)
            store(spare, 0, end)
            longest = low
            for lane in range(LANES):
                longest = max(longest, int(spare[0, lane]))
            if longest == low:
                break
            _sweep(d, e, q, n, low, longest, end, last)


@inlined
def _sweep(
    d: Array, e: Array, q: Array, n: int, low: int, longest: int, end: Any, last: Any
) -> None:
    is_open = end > float(low)
    off = where(is_open, load(e, low), 1.0)
    slope = (load(d, low + 1) - load(d, low)) / (off * 2.0)
    rise = root(multiply_add(slope, slope, spread(1.0)))
    shift = load(d, low) - off / (slope + where(slope < 0.0, 0.0 - rise, rise))  # Wilkinson's
    g, sine, cosine, moved = last - shift, spread(1.0), spread(1.0), spread(0.0)
    for i in range(longest - 1, low - 1, -1):
        is_on = end > float(i)
        bulge, b = sine * load(e, i), cosine * load(e, i)
        radius = root(multiply_add(bulge, bulge, g * g))
        turns, share = is_on & (radius > 0.0), 1.0 / radius
        s, c = where(turns, bulge * share, 0.0), where(turns, g * share, 1.0)
        store(e, i + 1, where(is_on, where(end > i + 1.0, radius, 0.0), load(e, i + 1)))
        upper = load(d, i + 1) - moved
        mixed = multiply_add(load(d, i) - upper, s, c * b * 2.0)
        moved = s * mixed
        store(d, i + 1, upper + moved)
        g, sine, cosine = where(is_on, c * mixed - b, g), where(is_on, s, 1.0), c
        for j in range(n):
            first, second = load(q, i * n + j), load(q, (i + 1) * n + j)
            store(q, (i + 1) * n + j, multiply_add(s, first, c * second))
            store(q, i * n + j, multiply_add(0.0 - s, second, c * first))
    store(d, low, load(d, low) - moved)
    store(e, low, where(is_open, g, load(e, low)))


@inlined
def _add_multiple(
    into: Array, start: int, factor: Any, other: Array, first: int, count: int
) -> None:
    for at in range(count):
        store(
            into, start + at, multiply_add(factor, load(other, first + at), load(into, start + at))
        )


@helper
def _into_lanes(rows: Array, first: int, lanes: Array) -> None:
    """Lay some rows side by side. The last one fills any lanes that are left."""
    for at in range(rows.shape[1]):
        for lane in range(LANES):
            lanes[at, lane] = rows[min(first + lane, len(rows) - 1), at]


@helper
def _out_of_lanes(lanes: Array, first: int, rows: Array) -> None:
    for lane in range(min(LANES, len(rows) - first)):
        for at in range(rows.shape[1]):
            rows[first + lane, at] = lanes[at, lane]
