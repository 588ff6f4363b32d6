"""LLVM code from a graph of `Lanes`. No instruction carries a fast-math flag."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from .lanes import Lanes, Mask, Node

DOUBLE = ir.DoubleType()
INT64 = ir.IntType(64)
INT32 = ir.IntType(32)

# The vector code takes at most BLOCK elements, in a count that is a multiple of GRANULE.
BLOCK = 256
GRANULE = 32
_FRACTION_BITS = 52

Registers = list[ir.Value]


class Graph(NamedTuple):
    """A whole formula."""

    inputs: list[Lanes]
    outputs: list[Lanes]
    refused: Mask  # some input is outside its domain


def ancestors(targets: Iterable[Node], follow: Callable[[Node], Sequence[Node]]) -> list[Node]:
    """The targets and all that `follow` leads to, oldest first."""
    found, pending = set(), list(targets)
    while pending:
        node = pending.pop()
        if node not in found:
            found.add(node)
            pending += follow(node)
    return sorted(found, key=lambda node: node.serial)


class _Emitter:
    """Emits nodes as `count` independent vectors of `width` lanes.

    Nodes in `memory` are not computed but loaded, from the element `at` onward.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        width: int,
        count: int,
        memory: dict[Node, ir.Value],
        at: ir.Value,
    ) -> None:
        self.builder, self.count, self.memory, self.at = builder, count, memory, at
        self.doubles, self.integers = ir.VectorType(DOUBLE, width), ir.VectorType(INT64, width)
        self.values: dict[Node, Registers] = {}

    def emit(self, targets: Sequence[Node]) -> list[Registers]:
        for node in ancestors(targets, self._needs):
            if node not in self.values and node not in self.memory:
                self.values[node] = self._registers(node)
        return [self._value(target) for target in targets]

    def store(self, targets: dict[Node, ir.Value]) -> None:
        """Compute everything before storing anything: an output may be one of the inputs."""
        for base, values in zip(targets.values(), self.emit(list(targets)), strict=True):
            for cell, value in zip(self._cells(base), values, strict=True):
                self.builder.store(value, cell, align=1)

    def _cells(self, base: ir.Value) -> Registers:
        first = self.builder.gep(base, [self.at])
        first = self.builder.bitcast(first, self.doubles.as_pointer())
        return [self.builder.gep(first, [INT64(i)]) for i in range(self.count)]

    def any(self, masks: Registers) -> ir.Value:
        merged = functools.reduce(self.builder.or_, masks)
        bits = self.builder.bitcast(merged, ir.IntType(self.doubles.count))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def _needs(self, node: Node) -> Sequence[Node]:
        if node in self.values or node in self.memory:
            return ()
        return node.usual_operands

    def _value(self, node: Node) -> Registers:
        if node not in self.values:
            self.values[node] = [
                self.builder.load(cell, align=1) for cell in self._cells(self.memory[node])
            ]
        return self.values[node]

    def _registers(self, node: Node) -> Registers:
        if node.operation == "constant":
            return [self.doubles(node.detail)] * self.count
        if node.operation == "patch":
            return self._patch(*node.operands)
        columns = zip(*map(self._value, node.operands), strict=True)
        return [self._instruction(node, *operands) for operands in columns]

    def _patch(self, mask: Node, usual: Node, rare: Node) -> Registers:
        builder, masks = self.builder, self._value(mask)
        slots = [cgutils.alloca_once_value(builder, value) for value in self._value(usual)]
        outside = dict(self.values)
        with builder.if_then(self.any(masks), likely=False):
            for slot, *choice in zip(slots, masks, *self.emit([rare, usual]), strict=True):
                builder.store(builder.select(*choice), slot)
        self.values = outside
        return [builder.load(slot) for slot in slots]

    def _instruction(self, node: Node, *operands: ir.Value) -> ir.Value:
        builder, doubles, integers = self.builder, self.doubles, self.integers
        match node.operation:
            case "stage":
                return operands[0]
            case "compare":
                return builder.fcmp_ordered(node.detail, *operands)
            case "intrinsic":
                kind = ir.FunctionType(doubles, [doubles] * len(operands))
                name = f"llvm.{node.detail}.v{doubles.count}f64"
                return builder.call(
                    cgutils.get_or_insert_function(builder.module, kind, name), operands
                )
            case "low_bits_to_exponent":
                bits = builder.shl(builder.bitcast(operands[0], integers), integers(_FRACTION_BITS))
                return builder.bitcast(bits, doubles)
            case "exponent_to_low_bits":
                source, base = (builder.bitcast(operand, integers) for operand in operands)
                bits = builder.or_(builder.lshr(source, integers(_FRACTION_BITS)), base)
                return builder.bitcast(bits, doubles)
            case _:
                return getattr(builder, node.operation)(*operands)


def emit_scalar(builder: ir.IRBuilder, graph: Graph, inputs: list[ir.Value]) -> list[ir.Value]:
    """Straight-line code for one element."""
    emitter = _Emitter(builder, 1, 1, {}, INT64(0))
    for node, value in zip(graph.inputs, inputs, strict=True):
        emitter.values[node] = [builder.insert_element(emitter.doubles(None), value, INT32(0))]
    return [builder.extract_element(each[0], INT32(0)) for each in emitter.emit(graph.outputs)]


def emit_block(
    builder: ir.IRBuilder,
    width: int,
    count: ir.Value,
    graph: Graph,
    addresses: Sequence[ir.Value],
    upcoming: Sequence[tuple[ir.Value, ir.Value]],
) -> ir.Value:
    """One loop for each stage, over `count` elements of dense operands, inputs first.

    Returns whether any input was refused. Values pass between stages in buffers on the stack.
    The stages take turns to prefetch the next block's operands, each an (address, stride),
    so that memory works while the arithmetic units do.
    """
    operands = [builder.inttoptr(address, DOUBLE.as_pointer()) for address in addresses]
    stages: dict[tuple[int, int], dict[Node, ir.Value]] = {}
    for node in ancestors(graph.outputs, lambda node: node.operands):
        if node.operation == "stage":
            stages.setdefault(node.detail, {})[node] = _buffer(builder)
    loops = [(registers, targets) for (_, registers), targets in sorted(stages.items())]
    loops.append((2, dict(zip(graph.outputs, operands[len(graph.inputs) :], strict=True))))

    memory: dict[Node, ir.Value] = dict(zip(graph.inputs, operands, strict=False))
    refused = cgutils.alloca_once_value(builder, cgutils.false_bit)
    for turn, (registers, targets) in enumerate(loops):
        with cgutils.for_range_slice(builder, INT64(0), count, INT64(width * registers)) as (at, _):
            for address, stride in upcoming[len(loops) - 1 - turn :: len(loops)]:
                for lane in range(0, width * registers, 4):
                    offset = builder.mul(builder.add(at, INT64(lane)), stride)
                    _prefetch(builder, builder.add(address, offset))
            emitter = _Emitter(builder, width, registers, memory, at)
            if turn == 0:
                seen = emitter.any(*emitter.emit([graph.refused]))
                builder.store(builder.or_(builder.load(refused), seen), refused)
            emitter.store(targets)
        memory = memory | targets
    return builder.load(refused)


def _prefetch(builder: ir.IRBuilder, address: ir.Value) -> None:
    """A hint to read into the second-level cache. Any address is safe."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(
        function, [builder.inttoptr(address, cgutils.voidptr_t), INT32(0), INT32(2), INT32(1)]
    )


def _buffer(builder: ir.IRBuilder) -> ir.Value:
    # One spare cache line keeps neighbouring buffers out of each other's cache sets.
    buffer = cgutils.alloca_once(builder, DOUBLE, BLOCK + 8)
    buffer.align = 64
    return buffer
