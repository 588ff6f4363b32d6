"""Emit code that marks some elements of a block, and visits those that are marked."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir
from numba.core import cgutils

from .codegen import Emitter
from .lanes import Node
from .memory import INT64


class Bitmap:
    """A bit for each of `size` elements, all clear where this is made."""

    def __init__(self, builder: ir.IRBuilder, size: int) -> None:
        self.builder, self.length = builder, size // 64
        words = cgutils.alloca_once_value(builder, ir.ArrayType(INT64, self.length)(None))
        self.words = builder.bitcast(words, INT64.as_pointer())

    def mark(self, emitter: Emitter, mask: Node, at: ir.Value) -> None:
        """Set the bits of the emitter's lanes where `mask` holds, from element `at` on."""
        builder, bits = self.builder, INT64(0)
        for i, register in enumerate(emitter.emit([mask])[0]):
            own = builder.zext(emitter.bits(register), INT64)
            bits = builder.or_(bits, builder.shl(own, INT64(i * emitter.width)))
        word = builder.gep(self.words, [builder.lshr(at, INT64(6))])
        bits = builder.shl(bits, builder.and_(at, INT64(63)))
        builder.store(builder.or_(builder.load(word), bits), word)

    def count(self) -> ir.Value:
        words = [self.builder.gep(self.words, [INT64(i)]) for i in range(self.length)]
        counts = [self.builder.ctpop(self.builder.load(word)) for word in words]
        return functools.reduce(self.builder.add, counts)

    @contextmanager
    def visit(self, found: ir.Value) -> Iterator[tuple[ir.Value, ir.Value]]:
        """Loop over the marked elements, and count them on in the variable `found`.

        Each turn gets an element's position, and the count before it.
        """
        builder = self.builder
        with cgutils.for_range(builder, INT64(self.length)) as outer:
            word = builder.load(builder.gep(self.words, [outer.index]))
            rest = cgutils.alloca_once_value(builder, word)
            with cgutils.for_range(builder, builder.ctpop(word)):
                bits, total = builder.load(rest), builder.load(found)
                lowest = builder.cttz(bits, cgutils.true_bit)
                yield builder.add(builder.shl(outer.index, INT64(6)), lowest), total
                builder.store(builder.and_(bits, builder.sub(bits, INT64(1))), rest)
                builder.store(builder.add(total, INT64(1)), found)

    def invert(self, count: ir.Value) -> None:
        """Flip the first `count` bits."""
        builder = self.builder
        with cgutils.for_range_slice(builder, INT64(0), count, INT64(64)) as (at, index):
            word, excess = builder.gep(self.words, [index]), builder.sub(at, count)
            is_partial = builder.icmp_signed(">", excess, INT64(-64))
            unused = builder.select(is_partial, builder.add(excess, INT64(64)), INT64(0))
            builder.store(builder.xor(builder.load(word), builder.lshr(INT64(-1), unused)), word)
