"""A writer of LLVM's intermediate representation (IR), for one double or a vector of them."""

import struct
from typing import TypeAlias

from celltruth.compiler.graph import Node

# An operand is either the name of a value in the IR, or a constant.
Operand: TypeAlias = str | float

# The parameter that says which lanes are active. A caller puts its own mask in its place.
MASK = "%mask"

# These tables lead from CasADi's name for an operation to LLVM's.
_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {
    "sqrt": "sqrt",
    "fabs": "fabs",
    "floor": "floor",
    "ceil": "ceil",
    "copysign": "copysign",
    "fma": "fmuladd",
    "fmin": "minnum",
    "fmax": "maxnum",
}
# The other intrinsics take one operand.
_OPERAND_COUNTS = {"copysign": 2, "fmuladd": 3, "minnum": 2, "maxnum": 2}


def _hexadecimal(number: float) -> str:
    """Return LLVM's text for a double, which keeps every bit."""
    return "0x" + struct.pack(">d", number).hex()


class IRWriter:
    """Collects the instructions of one function. A method returns the name of the value it makes.

    Attributes:
        width: The number of doubles in each value.
        real_type: LLVM's type for that many doubles.
        integer_type: Its type for that many integers of 64 bits.
        flag_type: Its type for that many truth values.
        lines: The instructions so far.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.real_type = self._vector_type("double")
        self.integer_type = self._vector_type("i64")
        self.flag_type = self._vector_type("i1")
        self.lines: list[str] = []
        self._intrinsic_suffix = "f64" if width == 1 else f"v{width}f64"
        # A comparison that was turned into 0 or 1 need not be compared again.
        self._flags_of_numbers: dict[Operand, str] = {}

    def with_width(self, width: int) -> "IRWriter":
        """Return a writer that appends values of another width to the same function."""
        other = IRWriter(width)
        other.lines = self.lines
        return other

    def _vector_type(self, element_type: str) -> str:
        return element_type if self.width == 1 else f"<{self.width} x {element_type}>"

    # Functions and single instructions

    def declarations(self) -> list[str]:
        """Return the declarations of LLVM's intrinsic functions at this width."""
        declarations = []
        for name in _INTRINSICS.values():
            parameters = ", ".join([self.real_type] * _OPERAND_COUNTS.get(name, 1))
            declarations.append(f"declare {self._intrinsic(name)}({parameters})")
        return declarations

    def _intrinsic(self, name: str) -> str:
        return f"{self.real_type} @llvm.{name}.{self._intrinsic_suffix}"

    def definition(self, signature: str, optimised: bool = True) -> str:
        """Return the text of a function whose body is the instructions so far.

        One that is not ``optimised`` compiles about five times faster, and runs at half the speed.
        """
        attributes = "#0" if optimised else "optnone #0"
        return "\n".join(
            [f"define {signature} {attributes} {{", "start:", *self.lines, "ret void", "}"]
        )

    def emit(self, instruction: str) -> None:
        """Append an instruction that has no result."""
        self.lines.append(instruction)

    def value(self, instruction: str) -> str:
        """Append an instruction, and return the name of its result."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def literal(self, operand: Operand, element_type: str = "double") -> str:
        """Return the text of an operand. A constant is repeated in every lane."""
        if isinstance(operand, str):
            return operand
        text = _hexadecimal(operand) if element_type == "double" else str(operand)
        return text if self.width == 1 else f"splat ({element_type} {text})"

    def new_label(self, prefix: str) -> str:
        """Return a name for a basic block, which the present line's number makes unique."""
        return f"{prefix}{len(self.lines)}"

    def begin_loop(self) -> None:
        """Start the function's one loop, whose counter ``%at`` starts from 0."""
        self.emit("br label %loop\nloop:\n%at = phi i64 [0, %start], [%next, %loop]")

    def end_loop(self, count: int | str, step: int) -> None:
        """Raise the counter by ``step``, and repeat the loop while it is below ``count``."""
        self.emit(f"%next = add i64 %at, {step}\n%more = icmp ult i64 %next, {count}")
        self.emit("br i1 %more, label %loop, label %end\nend:")

    # Memory

    def address(self, base: str, offset: int | str) -> str:
        """Return the address that lies ``offset`` doubles after ``base``."""
        return self.value(f"getelementptr inbounds double, ptr {base}, i64 {offset}")

    def slot_address(self, slot: int) -> str:
        """Return the address of a slot of the memory, which holds one double for each lane."""
        return self.address("%memory", slot * self.width)

    def load(self, address: str) -> str:
        return self.value(f"load {self.real_type}, ptr {address}, align 8")

    def load_scalar(self, address: str) -> str:
        return self.value(f"load double, ptr {address}")

    def store(self, value: Operand, address: str) -> None:
        self.emit(f"store {self.real_type} {self.literal(value)}, ptr {address}, align 8")

    def store_lanes(self, value: str, address: str, masked: bool, mask: str = MASK) -> None:
        """Store a value. If it is ``masked``, the inactive lanes keep what they have."""
        if masked:
            value = self.select(mask, value, self.load(address))
        self.store(value, address)

    # Arithmetic

    def compute(self, node: Node, operands: list[str], fused_product: Node | None) -> str:
        """Return a node's value, given the values of ``node.operands(fused_product)``."""
        if node.operation == "entry":
            return self._gather(node, operands[0])
        if fused_product is None:
            return self.operation(node.operation, *operands)
        if fused_product is node.arguments[1]:
            term, a, b = operands
            if node.operation == "sub":
                a = self.operation("neg", a)
        else:
            a, b, term = operands
            if node.operation == "sub":
                term = self.operation("neg", term)
        return self.multiply_add(a, b, term)

    def _gather(self, entry: Node, row: str) -> str:
        """Load an entry of a table, from each element's own row."""
        row_index = self.value(f"fptosi {self.real_type} {row} to {self.integer_type}")
        row_offset = self.integer_operation("mul", row_index, entry.stride)
        offsets = self.integer_operation("add", row_offset, entry.slot)
        addresses = [
            self.address("%tables", self.lane(offsets, lane, self.integer_type))
            for lane in range(self.width)
        ]
        return self.from_lanes([self.load_scalar(address) for address in addresses])

    def add(self, a: Operand, b: Operand) -> str:
        return self.operation("add", a, b)

    def subtract(self, a: Operand, b: Operand) -> str:
        return self.operation("sub", a, b)

    def multiply(self, a: Operand, b: Operand) -> str:
        return self.operation("mul", a, b)

    def divide(self, a: Operand, b: Operand) -> str:
        return self.operation("div", a, b)

    def multiply_add(self, a: Operand, b: Operand, c: Operand) -> str:
        """Return ``a * b + c``, with one rounding where the CPU has an instruction for it."""
        return self.operation("fma", a, b, c)

    def operation(self, name: str, *operands: Operand) -> str:
        """Apply the operation that has this name in the graph. Truth values are 0 and 1."""
        texts = [self.literal(operand) for operand in operands]
        if name in _INSTRUCTIONS:
            return self.value(f"{_INSTRUCTIONS[name]} {self.real_type} {', '.join(texts)}")
        if name in _INTRINSICS:
            arguments = ", ".join(f"{self.real_type} {text}" for text in texts)
            return self.value(f"call {self._intrinsic(_INTRINSICS[name])}({arguments})")
        match name:
            case "neg":
                return self.value(f"fneg {self.real_type} {texts[0]}")
            case (
                "max"
            ):  # Unlike fmax, this is one instruction. It gives the second if either is NaN.
                return self.select(self.compare("ogt", *texts), *texts)
            case "select":
                return self.select(self.is_true(texts[0]), texts[1], texts[2])
            case "sign":
                # The sign of 0 is 0, and that of NaN is NaN.
                has_sign = self.compare("one", texts[0], 0.0)
                return self.select(has_sign, self.operation("copysign", 1.0, texts[0]), texts[0])
        flag = self._condition(name, texts)
        number = self.select(flag, 1.0, 0.0)
        self._flags_of_numbers[number] = flag
        return number

    # Conditions

    def _condition(self, name: str, operands: list[str]) -> str:
        """Return the flag that results from a comparison or a logical operation."""
        if name in _COMPARISONS:
            return self.compare(_COMPARISONS[name], *operands)
        if name == "not":
            flag = self.is_true(operands[0])
            return self.value(f"xor {self.flag_type} {flag}, {self.all_lanes()}")
        if name in ("and", "or"):
            first, second = map(self.is_true, operands)
            return self.value(f"{name} {self.flag_type} {first}, {second}")
        raise NotImplementedError(f"the operation {name}")

    def compare(self, predicate: str, a: Operand, b: Operand) -> str:
        """Return a flag. A predicate that starts with "o" is false for NaN, and with "u" true."""
        return self.value(f"fcmp {predicate} {self.real_type} {self.literal(a)}, {self.literal(b)}")

    def select(self, flag: str, if_true: Operand, if_false: Operand) -> str:
        first = f"{self.real_type} {self.literal(if_true)}"
        second = f"{self.real_type} {self.literal(if_false)}"
        return self.value(f"select {self.flag_type} {flag}, {first}, {second}")

    def is_true(self, value: Operand) -> str:
        """Return the flag that is set where a value is not 0."""
        return self._flags_of_numbers.get(value) or self.compare("une", value, 0.0)

    # The bits of a double

    def to_bits(self, value: str) -> str:
        return self.value(f"bitcast {self.real_type} {value} to {self.integer_type}")

    def from_bits(self, bits: str) -> str:
        return self.value(f"bitcast {self.integer_type} {bits} to {self.real_type}")

    def integer_operation(self, instruction: str, a: str, b: int | str) -> str:
        # The size of a shift is part of the CPU's instruction, so it must be written out.
        text = (
            IRWriter.literal(self, b, "i64")
            if instruction in ("shl", "lshr")
            else self.literal(b, "i64")
        )
        return self.value(f"{instruction} {self.integer_type} {a}, {text}")

    # Lanes

    def all_lanes(self) -> str:
        """Return the flag that is set in every lane."""
        return self.literal(1, "i1")

    def any_lane(self, flag: str) -> str:
        """Return a single truth value: whether the flag is set in any lane."""
        packed = self.value(f"bitcast {self.flag_type} {flag} to i{self.width}")
        return self.value(f"icmp ne i{self.width} {packed}, 0")

    def lane(self, vector: str, index: int, vector_type: str) -> str:
        """Return one element of a vector."""
        if self.width == 1:
            return vector
        return self.value(f"extractelement {vector_type} {vector}, i32 {index}")

    def splat(self, scalar: str, element_type: str = "double") -> str:
        """Return the vector that repeats a scalar."""
        vector_type = self._vector_type(element_type)
        first = self.value(f"insertelement {vector_type} poison, {element_type} {scalar}, i32 0")
        order = f"<{self.width} x i32> zeroinitializer"
        return self.value(f"shufflevector {vector_type} {first}, {vector_type} poison, {order}")

    def load_repeated(self, address: str, order: list[int]) -> str:
        """Return the vector whose element k is the double ``order[k]`` places after an address."""
        narrow = self.with_width(max(order) + 1)
        return self.spread(narrow.load(address), order)

    def spread(self, narrow: str, order: list[int], element_type: str = "double") -> str:
        """Return the vector whose element k is element ``order[k]`` of a narrower one."""
        count = max(order) + 1
        if count == self.width:
            return narrow
        if count == 1:
            return self.splat(narrow, element_type)
        source = f"<{count} x {element_type}>"
        indices = ", ".join(f"i32 {index}" for index in order)
        return self.value(
            f"shufflevector {source} {narrow}, {source} poison, <{self.width} x i32> <{indices}>"
        )

    def halves(self, vector: str) -> tuple[str, str]:
        """Return the lower and the upper half of a vector."""
        half = self.width // 2
        if half == 1:
            return self.lane(vector, 0, self.real_type), self.lane(vector, 1, self.real_type)
        sources = f"{self.real_type} {vector}, {self.real_type} poison"
        orders = [", ".join(f"i32 {first + k}" for k in range(half)) for first in (0, half)]
        low, high = (
            self.value(f"shufflevector {sources}, <{half} x i32> <{each}>") for each in orders
        )
        return low, high

    def from_lanes(self, scalars: list[str]) -> str:
        """Return the vector of the given doubles."""
        if self.width == 1:
            return scalars[0]
        vector = "poison"  # This is LLVM's word for a value that is not yet defined.
        for index, scalar in enumerate(scalars):
            vector = self.value(
                f"insertelement {self.real_type} {vector}, double {scalar}, i32 {index}"
            )
        return vector
