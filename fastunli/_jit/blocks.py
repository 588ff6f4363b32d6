"""Emit the SIMD code of a formula: one short loop for each stage, over a block of elements."""

import functools
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from .codegen import INT32, Emitter, Graph, Registers, ancestors, reads
from .lanes import Lanes, Node
from .memory import INT64, emit_prefetch


class Bitmap:
    """A bit for each of `size` elements, all clear where this is made."""

    def __init__(self, builder: ir.IRBuilder, size: int) -> None:
        self.builder = builder
        self.length = size // 64
        words = cgutils.alloca_once_value(builder, ir.ArrayType(INT64, self.length)(None))
        self.words = builder.bitcast(words, INT64.as_pointer())

    def mark(self, emitter: Emitter, mask: Node, at: ir.Value) -> None:
        """Set the bits of the emitter's lanes where `mask` holds, from element `at` on."""
        builder = self.builder
        bits = INT64(0)
        for i, register in enumerate(emitter.emit([mask])[0]):
            part = builder.zext(emitter.bits(register), INT64)
            bits = builder.or_(bits, builder.shl(part, INT64(i * emitter.width)))
        word = builder.gep(self.words, [builder.lshr(at, INT64(6))])
        bits = builder.shl(bits, builder.and_(at, INT64(63)))
        builder.store(builder.or_(builder.load(word), bits), word)

    def count(self) -> ir.Value:
        words = [self.builder.gep(self.words, [INT64(i)]) for i in range(self.length)]
        counts = [self.builder.ctpop(self.builder.load(word)) for word in words]
        return functools.reduce(self.builder.add, counts)

    @contextmanager
    def visit(self, found: ir.Value) -> Iterator[tuple[ir.Value, ir.Value]]:
        """Loop over the marked elements, adding their count to the variable `found`.

        Each turn gets an element's position, and the count so far.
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
            word = builder.gep(self.words, [index])
            excess = builder.sub(at, count)
            is_partial = builder.icmp_signed(">", excess, INT64(-64))
            unused = builder.select(is_partial, builder.add(excess, INT64(64)), INT64(0))
            builder.store(builder.xor(builder.load(word), builder.lshr(INT64(-1), unused)), word)


# The loops take at most BLOCK elements, in whole granules: four of the widest registers.
# A longer block spreads the cost of starting each loop, but must leave room on a 128 KiB stack.
BLOCK = 320
# A shortcut's queues hold each input twice more, so past this many inputs its block is shorter.
_FEW_INPUTS, _SHORT_BLOCK = 5, 192
# Past this many, a formula is *wide*. Its buffers would not fit the cache in a longer block, and
# its stages have enough independent work in half as many registers.
_MANY_INPUTS, _WIDE_BLOCK = 16, 64
GRANULE_BYTES = 256
_CACHE_LINE = 64
_ZERO = INT64(0)

Memory = dict[Node, ir.Value]  # where the block's values of each node lie
Hints = Sequence[tuple[ir.Value, ir.Value]]  # the address and stride of each operand's next block


class Batch(NamedTuple):
    """At most a block of elements, in dense operands."""

    count: ir.Value
    uniform: ir.Value  # bit i says that input i repeats one value
    memory: Memory
    results: list[ir.Value]
    hints: Hints


class _Loop(NamedTuple):
    registers: int
    targets: list[Node]
    reads: list[Node]  # inputs, and the targets of earlier loops


def _plan(
    outputs: Sequence[Node], given: Collection[Node], register_bytes: int, is_wide: bool
) -> list[_Loop]:
    """List a loop for each stage, and then one for the outputs."""
    stages: dict[tuple[int, int], list[Node]] = {}
    for node in ancestors(outputs, lambda node: () if node in given else node.operands):
        if node.operation == "stage" and node not in given:
            stages.setdefault(node.detail, []).append(node)
    least = 2 if register_bytes == 64 else 1  # AVX-512 has twice as many registers
    groups = [
        (min(max(8 * width // register_bytes, least), 4), targets)
        for (_, width), targets in sorted(stages.items())
    ]
    loops = list[_Loop]()
    stored = set(given)
    for registers, targets in [*groups, (2, list(outputs))]:
        loops.append(_Loop(max(registers >> is_wide, 1), targets, reads(targets, stored)))
        stored.update(targets)
    return loops


def _is_patched(target: Node) -> bool:
    return target.operation == "stage" and target.operands[0].operation == "patch"


class Block:
    """The loops of a formula over one block, and the buffers on the stack between them.

    A buffer is used again once its value is dead, which keeps the frame small and in the
    first-level cache. A loop that depends on uniform inputs alone runs only once. The loops take
    turns to prefetch the next block, so that memory works while the arithmetic units do.
    """

    def __init__(self, builder: ir.IRBuilder, graph: Graph, register_bytes: int) -> None:
        self.builder, self.graph, self.register_bytes = builder, graph, register_bytes
        self.real, self.size = graph.precision.llvm, graph.precision.dtype.itemsize
        self.vector = ir.VectorType(self.real, register_bytes // self.size)
        self.length = _SHORT_BLOCK if graph.shortcut and len(graph.inputs) > _FEW_INPUTS else BLOCK
        self.is_wide = len(graph.inputs) > _MANY_INPUTS
        if self.is_wide:
            self.length = _WIDE_BLOCK
        self._pool: list[ir.Value] = []
        self._sources: dict[Node, int] = {node: 1 << i for i, node in enumerate(graph.inputs)}

    def choose(self, mask: Node, shared: list[Node], batch: Batch) -> Bitmap:
        """Emit the `shared` stages of a fork, and return a bitmap of the elements in `mask`.

        The stages' results stay in `batch.memory`, where both paths read them.
        """
        *stages, last, _ = _plan(shared, batch.memory, self.register_bytes, self.is_wide)
        for loop in stages:
            self._stage(loop, batch, ())
        marked = Bitmap(self.builder, self.length)
        buffers = self._buffers(last, batch.memory)
        with self._steps(last, batch.memory, batch.count, ()) as (emitter, at):
            self._store(buffers, emitter.emit(last.targets), at)
            marked.mark(emitter, mask, at)
        batch.memory.update(zip(last.targets, buffers, strict=True))
        return marked

    def compute(
        self, outputs: list[Lanes], batch: Batch, check: Callable[[Emitter], None] | None = None
    ) -> None:
        """Emit the loops that store `outputs`. `check` may add code to the last one."""
        *stages, last = loops = _plan(outputs, batch.memory, self.register_bytes, self.is_wide)
        for turn, loop in enumerate(stages):
            alive = {*self.graph.inputs, *(x for later in loops[turn:] for x in later.reads)}
            batch = batch._replace(memory={x: batch.memory[x] for x in batch.memory if x in alive})
            self._stage(loop, batch, batch.hints[len(stages) - turn :: len(loops)])
        with self._steps(last, batch.memory, batch.count, batch.hints[:: len(loops)]) as step:
            emitter, at = step
            # Everything is computed before anything is stored: an output may be an input.
            values = emitter.emit(outputs)
            if check:
                check(emitter)
            self._store(batch.results, values, at)

    def buffer(self, length: int) -> ir.Value:
        # One spare cache line keeps neighbouring buffers out of each other's cache sets.
        buffer = cgutils.alloca_once(self.builder, self.real, length + _CACHE_LINE // self.size)
        buffer.align = _CACHE_LINE
        return buffer

    def _buffers(self, loop: _Loop, memory: Memory) -> list[ir.Value]:
        """Find a buffer for each of the loop's targets, and note each target's inputs."""
        sources = functools.reduce(operator.or_, map(self._sources.__getitem__, loop.reads), 0)
        self._sources |= dict.fromkeys(loop.targets, sources)
        spare = [x for x in self._pool if x not in memory.values()]
        more = [self.buffer(self.length) for _ in loop.targets[len(spare) :]]
        self._pool += more
        return [*spare, *more][: len(loop.targets)]

    def _stage(self, loop: _Loop, batch: Batch, hints: Hints) -> None:
        builder = self.builder
        step = INT64(self.vector.count * loop.registers)
        memory = batch.memory
        count = batch.count
        buffers = self._buffers(loop, batch.memory)
        varying = builder.and_(builder.not_(batch.uniform), INT64(self._sources[loop.targets[0]]))
        once = cgutils.is_null(builder, varying)
        patched = {x: Bitmap(builder, self.length) for x in loop.targets if _is_patched(x)}
        usual = [x.operands[0].operands[1] if x in patched else x for x in loop.targets]
        with self._steps(loop, memory, builder.select(once, step, count), hints) as (emitter, at):
            values = emitter.emit(usual)
            for target, bitmap in patched.items():
                bitmap.mark(emitter, target.operands[0].operands[0], at)
            self._store(buffers, values, at)
        for target, buffer in zip(loop.targets, buffers, strict=True):
            if target in patched:
                self._mend(target.operands[0].operands[2], patched[target], memory, buffer)
        with cgutils.if_unlikely(builder, once):
            firsts = [[builder.load(*self._cells(x, _ZERO, 1))] * loop.registers for x in buffers]
            with cgutils.for_range_slice(builder, step, count, step) as (at, _):
                self._store(buffers, firsts, at)
        memory.update(zip(loop.targets, buffers, strict=True))

    @contextmanager
    def _steps(
        self, loop: _Loop, memory: Memory, stop: ir.Value, hints: Hints
    ) -> Iterator[tuple[Emitter, ir.Value]]:
        builder = self.builder
        shape = (self.vector.count, loop.registers)
        step = self.vector.count * loop.registers
        with cgutils.for_range_slice(builder, _ZERO, stop, INT64(step)) as (at, _):
            for address, stride in hints:
                # Twice for each dense cache line, so as to cover every second element too.
                for lane in range(0, step, _CACHE_LINE // self.size // 2):
                    offset = builder.mul(builder.add(at, INT64(lane)), stride)
                    emit_prefetch(builder, builder.add(address, offset), level=2)

            def fetch(node: Node) -> Registers:
                cells = self._cells(memory[node], at, loop.registers)
                return [builder.load(cell, align=1) for cell in cells]

            yield Emitter(builder, self.graph.precision, shape, memory, fetch), at

    def _cells(self, base: ir.Value, at: ir.Value, count: int) -> Registers:
        first = self.builder.bitcast(self.builder.gep(base, [at]), self.vector.as_pointer())
        return [self.builder.gep(first, [INT64(i)]) for i in range(count)]

    def _store(self, bases: list[ir.Value], values: list[Registers], at: ir.Value) -> None:
        for base, registers in zip(bases, values, strict=True):
            for cell, value in zip(self._cells(base, at, len(registers)), registers, strict=True):
                self.builder.store(value, cell, align=1)

    def _marked(self, bitmap: Bitmap) -> tuple[ir.Value, ir.Value]:
        """List the marked positions, padded with copies of the first, and return the count too."""
        builder, width = self.builder, self.vector.count
        positions = cgutils.alloca_once(builder, ir.IntType(16), self.length + width)
        found = cgutils.alloca_once_value(builder, _ZERO)
        with bitmap.visit(found) as (position, at):
            builder.store(builder.trunc(position, ir.IntType(16)), builder.gep(positions, [at]))
        total, first = builder.load(found), builder.load(positions)
        for lane in range(width):
            builder.store(first, builder.gep(positions, [builder.add(total, INT64(lane))]))
        return positions, total

    def _mend(self, rare: Node, bitmap: Bitmap, memory: Memory, buffer: ir.Value) -> None:
        """Compute `rare` for the elements in `bitmap`, a full register at a time, into `buffer`."""
        builder, width = self.builder, self.vector.count
        positions, total = self._marked(bitmap)
        with cgutils.for_range_slice(builder, _ZERO, total, INT64(width)) as (at, _):
            cells = [builder.gep(positions, [builder.add(at, INT64(i))]) for i in range(width)]
            places = [builder.zext(builder.load(cell), INT64) for cell in cells]

            def fetch(node: Node) -> Registers:
                vector = self.vector(None)
                for lane, place in enumerate(places):
                    value = builder.load(builder.gep(memory[node], [place]), align=1)
                    vector = builder.insert_element(vector, value, INT32(lane))
                return [vector]

            emitter = Emitter(builder, self.graph.precision, (width, 1), memory, fetch)
            ((values,),) = emitter.emit([rare])
            for lane, place in enumerate(places):
                value = builder.extract_element(values, INT32(lane))
                builder.store(value, builder.gep(buffer, [place]))
