"""Random streams, addressed by (key, replication, role, index) in constant time.

The counter-based Philox4x64-10 (Salmon et al. 2011) turns an address into the 192-bit seed of an
SFC64 generator (Doty-Humphrey), which is cheap per word and has a period of at least 2^64. A state
is a tuple that is passed in and handed back, so it lives in registers.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, uint32, uint64
from numba.extending import intrinsic

from mcstudy.kernels.compiling import inlined, kernel, no_refcount, subroutine

State = tuple[Any, Any, Any, Any]


@intrinsic
def _high_product(context: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of a 64 x 64 bit product."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(arguments[0], wide), builder.zext(arguments[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def usually(context: Any, condition: Any) -> Any:
    """The condition, with a hint to LLVM that it holds, so that the rare path takes no registers from the loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], ir.FunctionType(bit, [bit, bit]))
        return builder.call(expect, [arguments[0], bit(1)])

    return types.boolean(types.boolean), generate


@intrinsic
def _opaque(context: Any, word: Any) -> Any:
    """The word itself, by an empty instruction that LLVM cannot see through."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.asm(kind, "", "=r,0", arguments, False)

    return types.uint64(types.uint64), generate


@subroutine
def philox(key: np.ndarray, counter: State) -> State:
    """One block of Philox4x64-10."""
    k0, k1 = key[0], key[1]
    c0, c1, c2, c3 = counter
    m0, m1 = uint64(0xD2E7470EE14C6C93), uint64(0xCA5A826395121157)
    for _ in range(10):
        c0, c1, c2, c3 = _high_product(m1, c2) ^ c1 ^ k0, m1 * c2, _high_product(m0, c0) ^ c3 ^ k1, m0 * c0
        k0 += uint64(0x9E3779B97F4A7C15)
        k1 += uint64(0xBB67AE8584CAA73B)
    return c0, c1, c2, c3


@inlined
def open_stream(key: np.ndarray, replication: int, role: int, index: int) -> State:
    """The stream at an address. `role` says what is drawn, and `index` is, say, the subrun."""
    a, b, c, _ = philox(key, (uint64(replication), uint64(role), uint64(index), uint64(0)))
    return a, b, c, uint64(1)


@inlined
def load_state(words: np.ndarray) -> State:
    return words[0], words[1], words[2], words[3]


@inlined
def store_state(state: State, words: np.ndarray) -> None:
    words[0], words[1], words[2], words[3] = state


@inlined
def next_word(state: State) -> tuple[State, Any]:
    """One step of SFC64, on plain words or on lanes of them."""
    a, b, c, count = state
    word = a + b + count
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return (b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word, count + uint64(1)), word


@inlined
def next_uniform(state: State) -> tuple[State, float]:
    """A multiple of 2^-53 in (0, 1]."""
    state, word = next_word(state)
    return state, (np.int64(word >> uint64(11)) + 1) * 2.0**-53


@inlined
def _unbiased(product: Any, bound: Any) -> bool:
    fraction = product & uint64(0xFFFFFFFF)
    return usually(fraction >= bound) or fraction >= uint64(2**32) % bound


@inlined
def next_indices(state: State, first_bound: Any, second_bound: Any) -> tuple[State, Any, Any]:
    """Two independent, exactly uniform indices below unsigned bounds under 2^32, from one word's halves.

    This is Lemire's (2019) multiply-and-reject method.
    """
    while True:
        state, word = next_word(state)
        first, second = (word >> uint64(32)) * first_bound, (word & uint64(0xFFFFFFFF)) * second_bound
        if _unbiased(first, first_bound) and _unbiased(second, second_bound):
            return state, first >> uint64(32), second >> uint64(32)


@inlined
def next_index(state: State, bound: Any) -> tuple[State, Any]:
    """An exactly uniform index below an unsigned bound."""
    state, index, _ = next_indices(state, bound, uint64(1))
    return state, index


@inlined
def _fill_unless_rejected(state: State, bound: Any, out: np.ndarray) -> tuple[State, bool]:
    """`next_indices` in the hope that it rejects no word, which lets its multiplications vectorise."""
    for i in range(out.size // 2):
        # Where LLVM sees the counter rise, it rewrites this loop as one that is three times as slow.
        state, word = next_word((state[0], state[1], state[2], _opaque(state[3])))
        out[2 * i], out[2 * i + 1] = word >> uint64(32), word
    least = uint32(0xFFFFFFFF)
    for i in range(out.size):
        product = uint64(uint32(out[i])) * uint64(uint32(bound))
        out[i], least = product >> uint64(32), min(least, uint32(product))
    return state, _unbiased(uint64(least), bound)


@no_refcount
def fill_indices(words: np.ndarray, first_bound: int, second_bound: int, out: np.ndarray) -> None:
    """Fill `out`, of 32-bit integers, with `next_indices` from the stream state `words`: below each bound in turn."""
    if first_bound == second_bound and first_bound * out.size < 2**30:  # so a rejection is unlikely
        state, filled = _fill_unless_rejected(load_state(words), uint64(first_bound), out)
        if filled:
            store_state(state, words)
            return
    state = load_state(words)
    for i in range(out.size // 2):
        state, out[2 * i], out[2 * i + 1] = next_indices(state, uint64(first_bound), uint64(second_bound))
    store_state(state, words)


@inlined
def open_resampling(key: np.ndarray, replication: int, words: np.ndarray) -> None:
    """Set `words` to the state of the stream from which a replication's resamples are drawn."""
    store_state(open_stream(key, replication, 0, 0), words)


@kernel
def resampling_stream(key: np.ndarray, replication: int) -> np.ndarray:
    words = np.empty(4, np.uint64)
    open_resampling(key, replication, words)
    return words
