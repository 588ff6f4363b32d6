"""Emit a vector routine: a formula over a *span* of elements, batch by batch.

Where a formula has a shortcut, each element takes one of two paths. A path runs over a whole block
if most of the block takes it. Otherwise its elements wait in a queue, from block to block, until
they make a batch of their own. Both kinds of batch run through the same machine code.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba.core import cgutils

from .blocks import GRANULE_BYTES, Batch, Bitmap, Block, Hints, Memory
from .codegen import Emitter, Shortcut, ancestors
from .memory import INT64

_ZERO, _ONE = INT64(0), INT64(1)
# So many elements are worth a batch: whole granules, in either precision.
_ENOUGH = 64


class Queue:
    """Elements that wait their turn: their positions in a span, and their inputs.

    Up to `most` may be added while it is not ready. Their results take the place of their inputs.
    """

    def __init__(self, block: Block, most: int) -> None:
        self.builder = block.builder
        self.granule = GRANULE_BYTES // block.size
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
        """Say whether there is a batch. The final one is padded to a granule by repetition."""
        builder = self.builder
        length = self.builder.load(self._length)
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
        """Remove all whole granules from the end. Return them as a batch, with their positions."""
        builder = self.builder
        length = self.builder.load(self._length)
        left = builder.and_(length, INT64(self.granule - 1))
        builder.store(left, self._length)
        memory = {node: builder.gep(x, [left]) for node, x in self._inputs.items()}
        results = list(memory.values())[: self._outputs]
        batch = Batch(builder.sub(length, left), _ZERO, memory, results, hints)
        return batch, builder.gep(self._positions, [left])

    def _copy(self, source: ir.Value, index: ir.Value, target: ir.Value, at: ir.Value) -> None:
        value = self.builder.load(self.builder.gep(source, [index]), align=1)
        self.builder.store(value, self.builder.gep(target, [at]), align=1)


# A path runs over a whole block if it takes more than this many of every 15 elements: the shortcut
# from two thirds on, and the dearer general path from four fifths. Below that, copying costs less.
_IN_PLACE = (10, 12)
_OUT_OF = 15


class Span:
    """The code for `count` elements of dense operands, given by address, inputs first.

    `upcoming` has the address at which each operand goes on after the span, and its stride. Bit i
    of `uniform` says that input i repeats one value, and holds only one block of it.
    """

    def __init__(
        self,
        block: Block,
        count: ir.Value,
        uniform: ir.Value,
        addresses: Sequence[ir.Value],
        upcoming: Hints,
    ) -> None:
        self.block, self.builder, self.graph = block, block.builder, block.graph
        self.count, self.uniform, self.upcoming = count, uniform, upcoming
        self.step = INT64(block.length)
        operands = [self.builder.inttoptr(x, block.real.as_pointer()) for x in addresses]
        self.inputs: Memory = dict(zip(self.graph.inputs, operands, strict=False))
        self.outputs = operands[len(self.inputs) :]
        self.refused = cgutils.alloca_once_value(self.builder, cgutils.false_bit)

    def emit(self) -> ir.Value:
        """Emit the code, which returns whether any input was refused."""
        builder = self.builder
        if self.graph.shortcut:
            self._both_paths(self.graph.shortcut)
        else:
            with cgutils.for_range_slice(builder, _ZERO, self.count, self.step) as (start, _):
                self._general_path(self._block_at(start))
        return builder.load(self.refused)

    def _block_at(self, start: ir.Value) -> Batch:
        builder = self.builder
        left = self.builder.sub(self.count, start)
        count = builder.select(builder.icmp_signed("<", left, self.step), left, self.step)
        memory: Memory = {}
        for i, (node, base) in enumerate(self.inputs.items()):
            varies = cgutils.is_null(builder, builder.and_(self.uniform, INT64(1 << i)))
            memory[node] = builder.gep(base, [builder.select(varies, start, _ZERO)])
        results = [builder.gep(base, [start]) for base in self.outputs]
        return Batch(count, self.uniform, memory, results, self._hints(builder.add(start, count)))

    def _hints(self, start: ir.Value) -> Hints:
        builder = self.builder
        left = self.builder.sub(self.count, start)
        return [(builder.sub(end, builder.mul(left, step)), step) for end, step in self.upcoming]

    def _general_path(self, batch: Batch) -> None:
        builder, graph = self.builder, self.graph

        def look_for_refusals(emitter: Emitter) -> None:
            with cgutils.if_unlikely(builder, emitter.any(*emitter.emit([~graph.usable]))):
                seen = emitter.any(*emitter.emit([graph.refused]))
                builder.store(builder.or_(seen, builder.load(self.refused)), self.refused)

        self.block.compute(graph.outputs, batch, look_for_refusals)

    def _both_paths(self, shortcut: Shortcut) -> None:
        builder, block = self.builder, self.block
        queues = [Queue(block, block.length * share // _OUT_OF) for share in _IN_PLACE]
        reached = cgutils.alloca_once_value(builder, _ZERO)
        again, done = builder.append_basic_block("batch"), builder.append_basic_block("done")
        builder.branch(again)
        builder.position_at_end(again)
        start = builder.load(reached)
        batch, positions = self._next_batch(queues, reached, done)

        # The stages that come before the choice are computed once, for whichever path follows.
        nodes = ancestors([*shortcut.outputs, *self.graph.outputs], lambda node: node.operands)
        shared = [x for x in nodes if x.operation == "stage" and x.serial < shortcut.chosen_at]
        marked = block.choose(shortcut.applies, shared, batch)
        runs = []
        # Both queues are filled before either path runs: an output may be an input.
        for queue, share in zip(queues, _IN_PLACE, strict=True):
            taken = builder.mul(marked.count(), INT64(_OUT_OF))
            runs.append(builder.icmp_signed(">", taken, builder.mul(batch.count, INT64(share))))
            with builder.if_then(builder.not_(runs[-1])):
                queue.add(marked, batch.memory, start)
            marked.invert(batch.count)
        with builder.if_then(runs[0]):
            block.compute(shortcut.outputs, batch)
        with builder.if_then(runs[1]):
            self._general_path(batch)

        with builder.if_then(cgutils.is_not_null(builder, positions)):
            self._scatter(batch, positions)
        builder.branch(again)
        builder.position_at_end(done)

    def _next_batch(
        self, queues: Sequence[Queue], reached: ir.Value, done: ir.Block
    ) -> tuple[Batch, ir.Value]:
        """Take a queue that is ready, or else the next block, or else go to `done`.

        Return the batch, and the array of its elements' positions, which is null for a block.
        """
        builder = self.builder
        start = self.builder.load(reached)
        is_over = builder.icmp_signed(">=", start, self.count)
        hints = self._hints(start)
        chosen = builder.append_basic_block("chosen")
        offers = {}
        for queue in queues:
            with builder.if_then(queue.make_ready(is_over)):
                offers[builder.block] = queue.take(hints)
                builder.branch(chosen)
        batch = self._block_at(start)
        builder.store(builder.add(start, batch.count), reached)
        offers[builder.block] = batch, INT64.as_pointer()(None)
        builder.cbranch(is_over, done, chosen)

        builder.position_at_end(chosen)
        rows = [
            (x.count, x.uniform, positions, *x.memory.values(), *x.results)
            for x, positions in offers.values()
        ]
        merged = [builder.phi(value.type) for value in rows[0]]
        for origin, row in zip(offers, rows, strict=True):
            for phi, value in zip(merged, row, strict=True):
                phi.add_incoming(value, origin)
        count, uniform, positions, *operands = merged
        memory = dict(zip(self.inputs, operands, strict=False))
        results = operands[len(self.inputs) :]
        return Batch(count, uniform, memory, results, self._hints(builder.load(reached))), positions

    def _scatter(self, batch: Batch, positions: ir.Value) -> None:
        builder = self.builder
        with cgutils.for_range(builder, batch.count) as loop:
            position = builder.load(builder.gep(positions, [loop.index]))
            for result, output in zip(batch.results, self.outputs, strict=True):
                value = builder.load(builder.gep(result, [loop.index]))
                builder.store(value, builder.gep(output, [position]), align=1)
