"""LLVM code from a graph of `Lanes`. No instruction carries a fast-math flag."""

import functools
from collections.abc import Callable, Iterable, Sequence

from llvmlite import ir
from numba.core import cgutils

from .lanes import Mask, Node

DOUBLE = ir.DoubleType()
INT64 = ir.IntType(64)
INT32 = ir.IntType(32)

# The vector code takes at most BLOCK elements, in a count that is a multiple of GRANULE.
BLOCK = 256
GRANULE = 32
_FRACTION_BITS = 52

Registers = list[ir.Value]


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
    """Emits nodes as `count` independent vectors of `width` lanes."""

    def __init__(
        self,
        builder: ir.IRBuilder,
        width: int,
        count: int,
        stored: dict[Node, Callable[[int], ir.Value]],
    ) -> None:
        self.builder, self.count, self.stored = builder, count, stored
        self.doubles, self.integers = ir.VectorType(DOUBLE, width), ir.VectorType(INT64, width)
        self.values: dict[Node, Registers] = {}

    def emit(self, targets: Sequence[Node]) -> list[Registers]:
        for node in ancestors(targets, self._needs):
            if node not in self.values and node not in self.stored:
                self.values[node] = self._registers(node)
        return [self._value(target) for target in targets]

    def any(self, masks: Registers) -> ir.Value:
        merged = functools.reduce(self.builder.or_, masks)
        bits = self.builder.bitcast(merged, ir.IntType(self.doubles.count))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def _needs(self, node: Node) -> Sequence[Node]:
        if node in self.values or node in self.stored:
            return ()
        return node.operands[:2] if node.operation == "patch" else node.operands

    def _value(self, node: Node) -> Registers:
        if node not in self.values:
            self.values[node] = [self.stored[node](i) for i in range(self.count)]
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


def emit_scalar(
    builder: ir.IRBuilder, inputs: dict[Node, ir.Value], outputs: Sequence[Node]
) -> list[ir.Value]:
    """Straight-line code for one element."""
    emitter = _Emitter(builder, 1, 1, {})
    for node, value in inputs.items():
        emitter.values[node] = [builder.insert_element(emitter.doubles(None), value, INT32(0))]
    return [builder.extract_element(each[0], INT32(0)) for each in emitter.emit(outputs)]


def emit_block(
    builder: ir.IRBuilder,
    width: int,
    count: ir.Value,
    inputs: dict[Node, ir.Value],
    outputs: dict[Node, ir.Value],
    flag: Mask,
    upcoming: Sequence[tuple[ir.Value, ir.Value]],
) -> ir.Value:
    """One loop for each stage, over `count` elements at the given addresses.

    Returns whether `flag` held anywhere. Values pass between stages in buffers on the stack.
    The stages take turns to prefetch the next block's operands, each an (address, stride),
    so that memory works while the arithmetic units do.
    """
    stages: dict[tuple[int, int], list[Node]] = {}
    for node in ancestors([*outputs, flag], lambda node: node.operands):
        if node.operation == "stage":
            stages.setdefault(node.detail, []).append(node)

    memory = {node: builder.inttoptr(at, DOUBLE.as_pointer()) for node, at in inputs.items()}
    flagged = cgutils.alloca_once_value(builder, cgutils.false_bit)

    def loop(turn: int, targets: dict[Node, ir.Value], registers: int, flag: Mask | None) -> None:
        vector = ir.VectorType(DOUBLE, width).as_pointer()
        with cgutils.for_range_slice(builder, INT64(0), count, INT64(width * registers)) as (at, _):

            def cell(base: ir.Value, register: int) -> ir.Value:
                offset = builder.add(at, INT64(register * width))
                return builder.bitcast(builder.gep(base, [offset]), vector)

            def load(base: ir.Value, register: int) -> ir.Value:
                return builder.load(cell(base, register), align=1)

            for address, stride in upcoming[turn :: len(stages) + 1]:
                for lane in range(0, width * registers, 4):
                    offset = builder.mul(builder.add(at, INT64(lane)), stride)
                    _prefetch(builder, builder.add(address, offset))
            stored = {node: functools.partial(load, base) for node, base in memory.items()}
            emitter = _Emitter(builder, width, registers, dict(stored))
            if flag is not None:
                seen = emitter.any(emitter.emit([flag])[0])
                builder.store(builder.or_(builder.load(flagged), seen), flagged)
            for base, values in zip(targets.values(), emitter.emit(list(targets)), strict=True):
                for register, value in enumerate(values):
                    builder.store(value, cell(base, register), align=1)

    for turn, ((_, registers), nodes) in enumerate(sorted(stages.items()), start=1):
        buffers = {node: _buffer(builder) for node in nodes}
        loop(turn, buffers, registers, None)
        memory |= buffers
    loop(
        0,
        {node: builder.inttoptr(at, DOUBLE.as_pointer()) for node, at in outputs.items()},
        1,
        flag,
    )
    return builder.load(flagged)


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
