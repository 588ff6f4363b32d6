"""Emit LLVM instructions from a graph of `Lanes`. None carries a fast-math flag."""

import functools
from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from .lanes import Lanes, Mask, Node, Precision

INT32 = ir.IntType(32)
_ABREAST = 4

Registers = list[ir.Value]


class Shortcut(NamedTuple):
    """A cheaper way to a formula's outputs, for the usable inputs to which it `applies`."""

    applies: Mask
    chosen_at: int  # the serial of the kernel's own mask
    outputs: list[Lanes]


class Graph(NamedTuple):
    """A whole formula."""

    precision: Precision
    inputs: list[Lanes]
    outputs: list[Lanes]
    usable: Mask  # every input is inside its domain
    refused: Mask  # some input is outside it, which a NaN is not
    shortcut: Shortcut | None


def ancestors(targets: Iterable[Node], follow: Callable[[Node], Sequence[Node]]) -> list[Node]:
    """List the targets and all that `follow` leads to, oldest first."""
    found = set()
    pending = list(targets)
    while pending:
        node = pending.pop()
        if node not in found:
            found.add(node)
            pending += follow(node)
    return sorted(found, key=lambda node: node.serial)


def reads(targets: Iterable[Node], stored: Container[Node]) -> list[Node]:
    """List the `stored` nodes from which the targets are computed."""
    used = ancestors(targets, lambda node: () if node in stored else node.operands)
    return [node for node in used if node in stored]


def emit_intrinsic(builder: ir.IRBuilder, name: str, operands: Sequence[ir.Value]) -> ir.Value:
    """Emit an intrinsic such as fma or sqrt, on reals or vectors that all have one type."""
    kind = operands[0].type
    if isinstance(kind, ir.VectorType):
        suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    else:
        suffix = kind.intrinsic_name
    signature = ir.FunctionType(kind, [kind] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, operands)


class Emitter:
    """An emitter of each node as `count` independent vectors of `width` lanes.

    Nodes in `given` are not computed, but come from `fetch`.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        precision: Precision,
        shape: tuple[int, int],
        given: Container[Node],
        fetch: Callable[[Node], Registers],
    ) -> None:
        self.builder, self.precision, self.given, self.fetch = builder, precision, given, fetch
        self.width, self.count = shape
        self.values: dict[Node, Registers] = {}

    def emit(self, targets: Sequence[Node]) -> list[Registers]:
        for node in ancestors(targets, self._needs):
            if node not in self.values and node not in self.given:
                self.values[node] = self._registers(node)
        return [self._value(target) for target in targets]

    def bits(self, mask: ir.Value) -> ir.Value:
        return self.builder.bitcast(mask, ir.IntType(mask.type.count))

    def any(self, masks: Registers) -> ir.Value:
        bits = self.bits(functools.reduce(self.builder.or_, masks))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def _needs(self, node: Node) -> Sequence[Node]:
        return () if node in self.values or node in self.given else node.usual_operands

    def _value(self, node: Node) -> Registers:
        if node not in self.values:
            self.values[node] = self.fetch(node)
        return self.values[node]

    def _registers(self, node: Node) -> Registers:
        if node.operation == "constant":
            return [ir.VectorType(self.precision.llvm, self.width)(node.detail)] * self.count
        if node.operation in ("patch", "only_if"):
            return self._branch(node)
        columns = zip(*map(self._value, node.operands), strict=True)
        return [self._instruction(node, *self._widened(operands)) for operands in columns]

    def _widened(self, operands: Sequence[ir.Value]) -> Registers:
        """Give operands one width.

        In scalar code, a single lane is repeated where it meets cases that run `abreast`.
        """
        width = max(x.type.count for x in operands)
        first = ir.VectorType(INT32, width)(0)
        return [
            x if x.type.count == width else self.builder.shuffle_vector(x, x, first)
            for x in operands
        ]

    def _branch(self, node: Node) -> Registers:
        """Emit one branch for a `patch`, or for all the results of an `only_if`."""
        builder = self.builder
        masks = self._value(node.operands[0])
        nodes, likely = ([node], False) if node.operation == "patch" else (node.detail, None)
        usual = self.emit([x.operands[1] for x in nodes])
        # In scalar code the result is as wide as the mask, which cases `abreast` may have widened.
        usual = [[self._widened(pair)[0] for pair in zip(x, masks, strict=True)] for x in usual]
        slots = [[cgutils.alloca_once_value(builder, x) for x in each] for each in usual]
        outside = dict(self.values)
        with builder.if_then(self.any(masks), likely=likely):
            rare = self.emit([x.operands[2] for x in nodes])
            for cells, *sides in zip(slots, rare, usual, strict=True):
                for cell, *choice in zip(cells, masks, *sides, strict=True):
                    builder.store(builder.select(*self._widened(choice)), cell)
        self.values = outside
        for patched, cells in zip(nodes, slots, strict=True):
            self.values[patched] = [builder.load(cell) for cell in cells]
        return self.values[node]

    def _instruction(self, node: Node, *operands: ir.Value) -> ir.Value:
        builder = self.builder
        first = operands[0]
        size = 8 * self.precision.dtype.itemsize
        shift = self.precision.fraction_bits
        integers = ir.VectorType(ir.IntType(size), first.type.count)
        match node.operation:
            case "stage":
                return first
            case "pack":
                packed = ir.VectorType(self.precision.llvm, _ABREAST)(None)
                for lane, value in enumerate([*operands, *[first] * (_ABREAST - len(operands))]):
                    value = builder.extract_element(value, INT32(0))
                    packed = builder.insert_element(packed, value, INT32(lane))
                return packed
            case "lane":
                return builder.shuffle_vector(first, first, ir.VectorType(INT32, 1)(node.detail))
            case "compare":
                return builder.fcmp_ordered(node.detail, *operands)
            case "intrinsic":
                return emit_intrinsic(builder, node.detail, operands)
            case "sign_bit":
                return builder.icmp_signed("<", builder.bitcast(first, integers), integers(0))
            case "low_bits_to_exponent":
                bits = builder.shl(builder.bitcast(first, integers), integers(shift))
                return builder.bitcast(bits, first.type)
            case "exponent_to_low_bits":
                source, base = (builder.bitcast(operand, integers) for operand in operands)
                bits = builder.or_(builder.lshr(source, integers(shift)), base)
                return builder.bitcast(bits, first.type)
            case "guess_inverse_root":
                offset = round(1.5 * (self.precision.bias - 0.045) * 2**shift)
                halved = builder.lshr(builder.bitcast(first, integers), integers(1))
                return builder.bitcast(builder.sub(integers(offset), halved), first.type)
            case _:
                return getattr(builder, node.operation)(*operands)


def _soonest_first(outputs: Sequence[Node]) -> list[Node]:
    """Order the nodes for scalar code.

    One element waits on latency, and the processor looks only so far ahead for other work.
    """
    nodes = ancestors(outputs, lambda node: node.usual_operands)
    done = dict[Node, int]()

    def ready(node: Node) -> int:
        return max((done[operand] for operand in node.usual_operands), default=0)

    for node in nodes:
        done[node] = ready(node) + (4 if node.operation == "fdiv" or node.detail == "sqrt" else 1)
    return sorted(nodes, key=ready)


def emit_scalar(builder: ir.IRBuilder, graph: Graph, inputs: list[ir.Value]) -> list[ir.Value]:
    """Emit the code for one element."""
    given = dict(zip(graph.inputs, inputs, strict=True))
    empty = ir.VectorType(inputs[0].type, 1)

    def fetch(node: Node) -> Registers:
        return [builder.insert_element(empty(None), given[node], INT32(0))]  # type: ignore[index]

    def compute(targets: Sequence[Node]) -> list[ir.Value]:
        for node in _soonest_first(targets):
            emitter.emit([node])
        return [builder.extract_element(each[0], INT32(0)) for each in emitter.emit(targets)]

    emitter = Emitter(builder, graph.precision, (1, 1), given, fetch)
    if not graph.shortcut:
        return compute(graph.outputs)
    slots = [cgutils.alloca_once(builder, graph.precision.llvm) for _ in graph.outputs]
    with builder.if_else(*compute([graph.shortcut.applies]), likely=True) as branches:
        shared = emitter.values
        for branch, outputs in zip(branches, (graph.shortcut.outputs, graph.outputs), strict=True):
            with branch:
                emitter.values = dict(shared)
                for slot, value in zip(slots, compute(outputs), strict=True):
                    builder.store(value, slot)
    return [builder.load(slot) for slot in slots]
