"""Directional derivatives of expressions, which may hold fields."""

import functools
from typing import NamedTuple

import casadi as ca

from celltruth.compiler import fields
from celltruth.compiler.expressions import operations, stack

# With so many variables for each direction, directional derivatives cost less than a Jacobian.
_VARIABLES_PER_DIRECTION = 4


def jacobian_times(expressions: ca.SX, x: ca.SX, directions: ca.SX) -> ca.SX:
    """Return the Jacobian of some expressions by the symbols ``x``, times a matrix."""
    if fields.has_operations(expressions):
        others = [symbol for symbol in ca.symvar(expressions) if not ca.depends_on(x, symbol)]
        function = ca.Function("differentiated", [stack([x, *others])], [stack([expressions])])
        return _forward_mode(function, ca.densify(directions))
    if x.numel() > _VARIABLES_PER_DIRECTION * directions.size2() and expressions.numel() > 1:
        return ca.jtimes(expressions, x, directions)
    return ca.jacobian(expressions, x) @ directions


class _Dual(NamedTuple):
    """A value, and a row of its derivatives along the directions, or None if they are zero.

    Inside a sweep, the derivative of what was carried is what the derivative's own sweep carries.
    ``depends`` tells whether anything else contributes.
    """

    value: ca.SX
    derivatives: ca.SX | None = None
    depends: bool = False


def _forward_mode(function: ca.Function, directions: ca.SX) -> ca.SX:
    """Differentiate one instruction after the other, since CasADi cannot see into field calls."""
    values = function.instructions_sx()
    symbols = function.sx_in(0).nonzeros()
    zeros = ca.SX.zeros(1, directions.size2())
    work: dict[int, _Dual] = {}
    rows: dict[int, ca.SX] = {}

    def derivatives_of(dual: _Dual) -> ca.SX:
        return zeros if dual.derivatives is None else dual.derivatives

    for value, (code, sources, targets, _, callee) in zip(
        values.nonzeros(), operations(function), strict=True
    ):
        if code == ca.OP_INPUT:
            index = sources[1]
            is_variable = index < directions.size1()
            row = directions[index, :] if is_variable else None
            work[targets[0]] = _Dual(symbols[index], row, is_variable)
            continue
        arguments = [work[source] for source in sources]
        depends = any(argument.depends for argument in arguments)
        if code == ca.OP_OUTPUT:
            rows[targets[1]] = derivatives_of(arguments[0])
        elif callee is not None:
            results = _of_call(callee, ca.vertcat(*map(derivatives_of, arguments)), depends)
            for index, (target, row) in enumerate(zip(targets, results, strict=True)):
                work[target] = _Dual(value.get_output(index), row, depends and row is not None)
        elif all(argument.derivatives is None for argument in arguments):
            work[targets[0]] = _Dual(value)
        else:
            given = [each.value for each in arguments] + [
                derivatives_of(each) for each in arguments
            ]
            work[targets[0]] = _Dual(value, _rule(code, len(arguments))(*given), depends)
    return ca.vertcat(*(rows[index] for index in range(len(rows))))


def _of_call(callee: ca.Function, derivatives: ca.SX, depends: bool) -> list[ca.SX | None]:
    """Return the derivatives of a call's results, given those of its arguments."""
    operation = fields.operation_of(callee)
    if isinstance(operation, fields.Before):
        return [ca.repmat(callee(ca.SX(0)), 1, derivatives.size2())]
    if operation is None or not depends:  # A table's entries are piecewise constant.
        return [None] * callee.nnz_out(0)
    if not fields.is_linear(operation):
        raise NotImplementedError(f"the derivative of {operation}")
    return ca.vertsplit(callee(derivatives))


@functools.cache
def _rule(code: int, count: int) -> ca.Function:
    """Return CasADi's own derivative of an operation, as a function of its arguments and theirs."""
    arguments, derivatives = ca.SX.sym("argument", count), ca.SX.sym("derivative", count)
    apply = ca.SX.unary if count == 1 else ca.SX.binary
    derivative = ca.jtimes(apply(code, *arguments.nonzeros()), arguments, derivatives)
    return ca.Function(
        "rule", [*arguments.nonzeros(), *derivatives.nonzeros()], [ca.densify(derivative)]
    )
