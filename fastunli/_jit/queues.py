"""Emit code that copies some elements into dense buffers, and their results back."""

from llvmlite import ir
from numba.core import cgutils

from .bitmaps import Bitmap
from .blocks import GRANULE_BYTES, Batch, Block, Hints, Memory
from .memory import INT64

_ZERO, _ONE = INT64(0), INT64(1)
# So many elements are worth a batch: whole granules, in either precision.
_ENOUGH = 64


class Queue:
    """Elements that wait their turn: their positions in a span, and their inputs.

    Up to `most` may be added while it is not ready. Their results take the place of their inputs.
    """

    def __init__(self, block: Block, most: int) -> None:
        self.builder, self.granule = block.builder, GRANULE_BYTES // block.size
        room = _ENOUGH + most
        assert room - room % self.granule <= block.length, "a batch must fit a block"
        self._inputs: Memory = {node: block.buffer(room) for node in block.graph.inputs}
        self._outputs = len(block.graph.outputs)
        self._positions = cgutils.alloca_once(self.builder, INT64, room)
        self._length = cgutils.alloca_once_value(self.builder, _ZERO)

    def add(self, marked: Bitmap, memory: Memory, start: ir.Value) -> None:
        """Add the marked elements of a block that lies at `start`."""
        builder = self.builder
        with marked.visit(self._length) as (position, at):
            builder.store(builder.add(start, position), builder.gep(self._positions, [at]))
            for node, buffer in self._inputs.items():
                self._copy(memory[node], position, buffer, at)

    def make_ready(self, is_final: ir.Value) -> ir.Value:
        """Say whether there is a batch. A final few repeat the last of them, to fill a granule."""
        builder, length = self.builder, self.builder.load(self._length)
        is_enough = builder.icmp_signed(">=", length, INT64(_ENOUGH))
        is_rest = builder.and_(is_final, cgutils.is_not_null(builder, length))
        with builder.if_then(builder.and_(is_rest, builder.not_(is_enough))):
            whole = builder.and_(builder.add(length, INT64(self.granule - 1)), INT64(-self.granule))
            with cgutils.for_range(builder, whole, start=length) as loop:
                for buffer in (self._positions, *self._inputs.values()):
                    self._copy(buffer, builder.sub(length, _ONE), buffer, loop.index)
            builder.store(whole, self._length)
        return builder.or_(is_enough, is_rest)

    def take(self, hints: Hints) -> tuple[Batch, ir.Value]:
        """Remove all whole granules, from the end. Return them, and their positions."""
        builder, length = self.builder, self.builder.load(self._length)
        left = builder.and_(length, INT64(self.granule - 1))
        builder.store(left, self._length)
        memory = {node: builder.gep(x, [left]) for node, x in self._inputs.items()}
        results = list(memory.values())[: self._outputs]
        batch = Batch(builder.sub(length, left), _ZERO, memory, results, hints)
        return batch, builder.gep(self._positions, [left])

    def _copy(self, source: ir.Value, index: ir.Value, target: ir.Value, at: ir.Value) -> None:
        value = self.builder.load(self.builder.gep(source, [index]), align=1)
        self.builder.store(value, self.builder.gep(target, [at]), align=1)
