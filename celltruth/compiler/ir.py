"""Writing LLVM IR over one double, or a vector of them."""

import struct
from typing import Any

_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTRINSICS = {
    "sqrt": 1,
    "fabs": 1,
    "floor": 1,
    "ceil": 1,
    "copysign": 2,
    "fmuladd": 3,
    "minnum": 2,
    "maxnum": 2,
}
_ALIASES = {"fmin": "minnum", "fmax": "maxnum", "fma": "fmuladd"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}


class Writer:
    """Collects the instructions of one function. Operands are the names of values, or Python numbers."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.real, self.integer, self.flag = (
            kind if width == 1 else f"<{width} x {kind}>" for kind in ("double", "i64", "i1")
        )
        self.suffix = "f64" if width == 1 else f"v{width}f64"
        self.lines: list[str] = []
        self._flags: dict[str, str] = {}

    def declarations(self) -> list[str]:
        return [
            f"declare {self.real} @llvm.{name}.{self.suffix}({', '.join([self.real] * count)})"
            for name, count in _INTRINSICS.items()
        ]

    def define(self, signature: str) -> str:
        return "\n".join([f"define {signature} #0 {{", "start:", *self.lines, "ret void", "}"])

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def value(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def literal(self, operand: Any, kind: str = "double") -> str:
        if isinstance(operand, str):
            return operand
        text = f"0x{struct.pack('>d', operand).hex()}" if kind == "double" else str(operand)
        return text if self.width == 1 else f"splat ({kind} {text})"

    def address(self, base: str, offset: int | str) -> str:
        return self.value(f"getelementptr inbounds double, ptr {base}, i64 {offset}")

    def load(self, address: str) -> str:
        return self.value(f"load {self.real}, ptr {address}, align 8")

    def store(self, value: Any, address: str) -> None:
        self.do(f"store {self.real} {self.literal(value)}, ptr {address}, align 8")

    def compare(self, predicate: str, a: Any, b: Any) -> str:
        return self.value(f"fcmp {predicate} {self.real} {self.literal(a)}, {self.literal(b)}")

    def choose(self, flag: str, yes: Any, no: Any) -> str:
        return self.value(
            f"select {self.flag} {flag}, {self.real} {self.literal(yes)}, {self.real} {self.literal(no)}"
        )

    def truth(self, value: Any) -> str:
        return self._flags.get(value) or self.compare("une", value, 0.0)

    def bits(self, value: str) -> str:
        return self.value(f"bitcast {self.real} {value} to {self.integer}")

    def from_bits(self, bits: str) -> str:
        return self.value(f"bitcast {self.integer} {bits} to {self.real}")

    def on_bits(self, instruction: str, a: str, b: int | str) -> str:
        return self.value(f"{instruction} {self.integer} {a}, {self.literal(b, 'i64')}")

    def lane(self, vector: str, index: int, kind: str) -> str:
        return (
            vector
            if self.width == 1
            else self.value(f"extractelement {kind} {vector}, i32 {index}")
        )

    def from_lanes(self, scalars: list[str]) -> str:
        vector = "poison" if self.width > 1 else scalars[0]
        for index, scalar in enumerate(scalars if self.width > 1 else []):
            vector = self.value(f"insertelement {self.real} {vector}, double {scalar}, i32 {index}")
        return vector

    def __call__(self, operation: str, *operands: Any) -> str:
        """One operation, named as in CasADi. Truth values are 0 and 1."""
        operation, texts = (
            _ALIASES.get(operation, operation),
            [self.literal(operand) for operand in operands],
        )
        if operation in _INSTRUCTIONS:
            return self.value(f"{_INSTRUCTIONS[operation]} {self.real} {', '.join(texts)}")
        if operation in _INTRINSICS:
            typed = ", ".join(f"{self.real} {text}" for text in texts)
            return self.value(f"call {self.real} @llvm.{operation}.{self.suffix}({typed})")
        match operation:
            case "neg":
                return self.value(f"fneg {self.real} {texts[0]}")
            case "select":
                return self.choose(self.truth(texts[0]), *texts[1:])
            case "sign":
                return self.choose(
                    self.compare("one", texts[0], 0.0), self("copysign", 1.0, texts[0]), texts[0]
                )
            case "not":
                flag = self.value(
                    f"xor {self.flag} {self.truth(texts[0])}, {self.literal(1, 'i1')}"
                )
            case "and" | "or":
                flag = self.value(
                    f"{operation} {self.flag} {self.truth(texts[0])}, {self.truth(texts[1])}"
                )
            case _ if operation in _COMPARISONS:
                flag = self.compare(_COMPARISONS[operation], *texts)
            case _:
                raise NotImplementedError(f"the operation {operation}")
        number = self.choose(flag, 1.0, 0.0)
        self._flags[number] = flag
        return number
