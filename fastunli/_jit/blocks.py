"""Emit the SIMD code of a formula: one short loop for each stage, over a block of elements."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from .codegen import INT32, Emitter, Graph, Registers, ancestors
from .lanes import Node
from .memory import INT64, emit_prefetch

# The vector code takes at most BLOCK elements, in whole granules: four of the widest registers.
# A longer block spreads the cost of starting each loop, but must leave room on a 128 KiB stack.
BLOCK = 320
GRANULE_BYTES = 256
_CACHE_LINE = 64
_ZERO, _ONE = INT64(0), INT64(1)


class _Loop(NamedTuple):
    registers: int
    targets: list[Node]
    reads: set[Node]  # inputs, and the targets of earlier loops


def _plan(graph: Graph, register_bytes: int) -> list[_Loop]:
    stages: dict[tuple[int, int], list[Node]] = {}
    for node in ancestors(graph.outputs, lambda node: node.operands):
        if node.operation == "stage":
            stages.setdefault(node.detail, []).append(node)
    groups = [
        (min(max(8 * width // register_bytes, 1), 4), targets)
        for (_, width), targets in sorted(stages.items())
    ]
    loops: list[_Loop] = []
    stored: set[Node] = set(graph.inputs)
    for registers, targets in [*groups, (2, list[Node](graph.outputs))]:
        used = ancestors(targets, lambda node: () if node in stored else node.operands)
        loops.append(_Loop(registers, targets, stored.intersection(used)))
        stored.update(targets)
    return loops


def _is_patched(target: Node) -> bool:
    return target.operation == "stage" and target.operands[0].operation == "patch"


class Block:
    """This emits the loops over `count` elements of dense operands, given by address, inputs first.

    Values pass between loops in buffers on the stack. A buffer is used again once its value is
    dead, which keeps the frame small and in the first-level cache.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        graph: Graph,
        register_bytes: int,
        count: ir.Value,
        addresses: Sequence[ir.Value],
    ) -> None:
        self.builder, self.graph, self.count = builder, graph, count
        self.real, self.size = graph.precision.llvm, graph.precision.dtype.itemsize
        self.vector = ir.VectorType(self.real, register_bytes // self.size)
        operands = [builder.inttoptr(address, self.real.as_pointer()) for address in addresses]
        self.memory: dict[Node, ir.Value] = dict(zip(graph.inputs, operands, strict=False))
        self.results = operands[len(graph.inputs) :]
        self.spare: list[ir.Value] = []
        self.refused = cgutils.alloca_once_value(builder, cgutils.false_bit)

    def emit(self, upcoming: Sequence[tuple[ir.Value, ir.Value]], uniform: ir.Value) -> ir.Value:
        """Emit the block's code, which returns whether any input was refused.

        The loops take turns to prefetch the next block's operands, each an (address, stride),
        so that memory works while the arithmetic units do. Bit i of `uniform` says that input
        i repeats one value; a loop that depends on such inputs alone runs only once.
        """
        *stages, last = loops = _plan(self.graph, self.vector.count * self.size)
        sources: dict[Node, int] = {node: 1 << i for i, node in enumerate(self.graph.inputs)}
        for turn, loop in enumerate(stages):
            buffers = [self.spare.pop() if self.spare else self._buffer() for _ in loop.targets]
            needed = sum({1 << i for x in loop.reads for i in range(63) if sources[x] >> i & 1})
            sources |= dict.fromkeys(loop.targets, needed)
            hints = upcoming[len(stages) - turn :: len(loops)]
            varies = self.builder.and_(self.builder.not_(uniform), INT64(needed))
            self._stage(loop, buffers, hints, cgutils.is_null(self.builder, varies))
            self.memory |= zip(loop.targets, buffers, strict=True)
            alive = set(self.graph.inputs).union(*(later.reads for later in loops[turn + 1 :]))
            self.spare += [self.memory.pop(x) for x in list(self.memory) if x not in alive]

        with self._steps(last, self.count, upcoming[:: len(loops)]) as (emitter, at):
            # Everything is computed before anything is stored: an output may be an input.
            unusable, *values = emitter.emit([~self.graph.usable, *last.targets])
            with cgutils.if_unlikely(self.builder, emitter.any(unusable)):
                seen = emitter.any(*emitter.emit([self.graph.refused]))
                self.builder.store(
                    self.builder.or_(seen, self.builder.load(self.refused)), self.refused
                )
            self._store(self.results, values, at)
        return self.builder.load(self.refused)

    def _stage(
        self,
        loop: _Loop,
        buffers: list[ir.Value],
        hints: Sequence[tuple[ir.Value, ir.Value]],
        once: ir.Value,
    ) -> None:
        builder, step = self.builder, INT64(self.vector.count * loop.registers)
        patched = {x: self._bitmap() for x in loop.targets if _is_patched(x)}
        usual = [x.operands[0].operands[1] if x in patched else x for x in loop.targets]
        with self._steps(loop, builder.select(once, step, self.count), hints) as (emitter, at):
            values = emitter.emit(usual)
            for target, bitmap in patched.items():
                self._mark(emitter, target.operands[0].operands[0], bitmap, at)
            self._store(buffers, values, at)
        for target, buffer in zip(loop.targets, buffers, strict=True):
            if target in patched:
                self._mend(target.operands[0].operands[2], patched[target], buffer)
        with cgutils.if_unlikely(builder, once):
            firsts = [[builder.load(*self._cells(x, _ZERO, 1))] * loop.registers for x in buffers]
            with cgutils.for_range_slice(builder, step, self.count, step) as (at, _):
                self._store(buffers, firsts, at)

    @contextmanager
    def _steps(
        self, loop: _Loop, stop: ir.Value, hints: Sequence[tuple[ir.Value, ir.Value]]
    ) -> Iterator[tuple[Emitter, ir.Value]]:
        builder, shape = self.builder, (self.vector.count, loop.registers)
        step = self.vector.count * loop.registers
        with cgutils.for_range_slice(builder, _ZERO, stop, INT64(step)) as (at, _):
            for address, stride in hints:
                # Twice for each dense cache line, so as to cover every second element too.
                for lane in range(0, step, _CACHE_LINE // self.size // 2):
                    offset = builder.mul(builder.add(at, INT64(lane)), stride)
                    emit_prefetch(builder, builder.add(address, offset), level=2)

            def fetch(node: Node) -> Registers:
                cells = self._cells(self.memory[node], at, loop.registers)
                return [builder.load(cell, align=1) for cell in cells]

            yield Emitter(builder, self.graph.precision, shape, self.memory, fetch), at

    def _cells(self, base: ir.Value, at: ir.Value, count: int) -> Registers:
        first = self.builder.bitcast(self.builder.gep(base, [at]), self.vector.as_pointer())
        return [self.builder.gep(first, [INT64(i)]) for i in range(count)]

    def _store(self, bases: list[ir.Value], values: list[Registers], at: ir.Value) -> None:
        for base, registers in zip(bases, values, strict=True):
            for cell, value in zip(self._cells(base, at, len(registers)), registers, strict=True):
                self.builder.store(value, cell, align=1)

    def _buffer(self) -> ir.Value:
        # One spare cache line keeps neighbouring buffers out of each other's cache sets.
        buffer = cgutils.alloca_once(self.builder, self.real, BLOCK + _CACHE_LINE // self.size)
        buffer.align = _CACHE_LINE
        return buffer

    def _bitmap(self) -> ir.Value:
        """Make a bit for each element of the block, all clear."""
        words = cgutils.alloca_once_value(self.builder, ir.ArrayType(INT64, BLOCK // 64)(None))
        return self.builder.bitcast(words, INT64.as_pointer())

    def _mark(self, emitter: Emitter, mask: Node, bitmap: ir.Value, at: ir.Value) -> None:
        builder, bits = self.builder, _ZERO
        for i, register in enumerate(emitter.emit([mask])[0]):
            own = builder.zext(emitter.bits(register), INT64)
            bits = builder.or_(bits, builder.shl(own, INT64(i * self.vector.count)))
        word = builder.gep(bitmap, [builder.lshr(at, INT64(6))])
        bits = builder.shl(bits, builder.and_(at, INT64(63)))
        builder.store(builder.or_(builder.load(word), bits), word)

    def _marked(self, bitmap: ir.Value) -> tuple[ir.Value, ir.Value]:
        """Make a list of the marked positions, and its length. Copies of the first follow it."""
        builder, width = self.builder, self.vector.count
        positions = cgutils.alloca_once(builder, ir.IntType(16), BLOCK + width)
        found = cgutils.alloca_once_value(builder, _ZERO)
        with cgutils.for_range(builder, INT64(BLOCK // 64)) as outer:
            word = builder.gep(bitmap, [outer.index])
            with cgutils.for_range(builder, builder.ctpop(builder.load(word))):
                bits, total = builder.load(word), builder.load(found)
                lowest = builder.cttz(bits, cgutils.true_bit)
                position = builder.add(builder.shl(outer.index, INT64(6)), lowest)
                cell = builder.gep(positions, [total])
                builder.store(builder.trunc(position, ir.IntType(16)), cell)
                builder.store(builder.and_(bits, builder.sub(bits, _ONE)), word)
                builder.store(builder.add(total, _ONE), found)
        total, first = builder.load(found), builder.load(positions)
        for lane in range(width):
            builder.store(first, builder.gep(positions, [builder.add(total, INT64(lane))]))
        return positions, total

    def _mend(self, rare: Node, bitmap: ir.Value, buffer: ir.Value) -> None:
        """Gather the marked elements into full registers, and give each its `rare` value."""
        builder, width = self.builder, self.vector.count
        positions, total = self._marked(bitmap)
        with cgutils.for_range_slice(builder, _ZERO, total, INT64(width)) as (at, _):
            cells = [builder.gep(positions, [builder.add(at, INT64(i))]) for i in range(width)]
            places = [builder.zext(builder.load(cell), INT64) for cell in cells]

            def fetch(node: Node) -> Registers:
                vector = self.vector(None)
                for lane, place in enumerate(places):
                    value = builder.load(builder.gep(self.memory[node], [place]), align=1)
                    vector = builder.insert_element(vector, value, INT32(lane))
                return [vector]

            emitter = Emitter(builder, self.graph.precision, (width, 1), self.memory, fetch)
            ((values,),) = emitter.emit([rare])
            for lane, place in enumerate(places):
                value = builder.extract_element(values, INT32(lane))
                builder.store(value, builder.gep(buffer, [place]))
