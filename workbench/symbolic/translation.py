"""A class in a small part of Python, translated to LLVM assembly.

Its annotated attributes are its fields. Values are `float`, `int`, `bool`, or a C-ordered `Array` of floats with one or
two axes, which nothing checks. There are assignments, `if`, `while`, `for` over a `range`, arithmetic, comparisons, a
few functions, the module's constants, and calls of the class's own methods and of its `Call` fields. Slices serve in
one statement, which takes several numbers at a time: `a[i, first:stop] += factor * b[k, start:]`.
"""

import ast
import inspect
import struct
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from workbench.symbolic.transfers import DATA

REAL, WHOLE, FLAG, ARRAY, NOTHING = "double", "i64", "i1", "ptr", "void"
TYPES = {"float": REAL, "int": WHOLE, "bool": FLAG, "Array": ARRAY, "Call": ARRAY, "None": NOTHING}
_SHAPE = DATA + 16  # Where NumPy's C interface keeps an array's shape.
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_ORDER = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_FUNCTIONS = {"abs": "llvm.fabs.f64", "math.sqrt": "llvm.sqrt.f64", "math.exp": "exp", "math.log": "log"}


class Value(NamedTuple):
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.kind} {self.text}"


def definitions(cls: type) -> Iterator[tuple[ast.stmt, dict[str, Any]]]:
    """The statements of the class and of its bases but the first two, each with its module's names."""
    for each in reversed(cls.__mro__[:-2]):
        (tree,) = ast.parse(inspect.getsource(each)).body
        assert isinstance(tree, ast.ClassDef)
        yield from ((statement, vars(sys.modules[each.__module__])) for statement in tree.body)


def translated(cls: type) -> tuple[str, dict[str, str]]:
    """The assembly, and the fields' types. Each takes eight bytes of the block that every method gets first.

    A method without arguments that returns an `int` can be called from Python.
    """
    statements = list(definitions(cls))
    fields = {
        ast.unparse(each.target): TYPES[ast.unparse(each.annotation)]
        for each, _ in statements
        if isinstance(each, ast.AnnAssign)
    }
    methods = {each.name: (each, names) for each, names in statements if isinstance(each, ast.FunctionDef)}
    lines = [f"declare double @{each}(double)" for each in _FUNCTIONS.values()]
    for method, names in methods.values():
        lines += _Function(fields, {name: each for name, (each, _) in methods.items()}, names).text(method)
    return "\n".join([*lines, "!0 = !{}"]), fields


def _kind(annotation: ast.expr | None) -> str:
    assert annotation is not None
    return TYPES[ast.unparse(annotation)]


class _Function:
    def __init__(self, fields: dict[str, str], methods: dict[str, ast.FunctionDef], names: dict[str, Any]) -> None:
        self.fields, self.methods, self.names = fields, methods, names
        self.lines: list[str] = []
        self.locals: dict[str, str] = {}
        self.loops: list[tuple[str, str]] = []  # Where `continue` and `break` lead.
        self.labels = 0

    def text(self, method: ast.FunctionDef) -> list[str]:
        self.returns, arguments = _kind(method.returns), method.args.args[1:]
        given = [Value(_kind(each.annotation), f"%given.{each.arg}") for each in arguments]
        for argument, value in zip(arguments, given):
            self.assign(ast.Name(argument.arg), value)
        self.block(method.body)
        head = f"define {self.returns} @{method.name}({', '.join(['ptr noalias %self', *map(str, given)])}) nounwind {{"
        places = [f"%local.{name} = alloca {kind}" for name, kind in self.locals.items()]
        return [head, *places, *self.lines, "ret void" if self.returns == NOTHING else "unreachable", "}"]

    def put(self, kind: str, instruction: str) -> Value:
        self.lines.append(instruction if kind == NOTHING else f"%v{len(self.lines)} = {instruction}")
        return Value(kind, f"%v{len(self.lines) - 1}")

    def label(self) -> str:
        self.labels += 1
        return f"b{self.labels}"

    def jump(self, to: str, following: str | None = None) -> None:
        self.lines += [f"br label %{to}", f"{following or self.label()}:"]

    def branch(self, test: Value, yes: Callable[[], None], no: Callable[[], None]) -> None:
        first, second, after = self.label(), self.label(), self.label()
        self.lines += [f"br {self.cast(test, FLAG)}, label %{first}, label %{second}", f"{first}:"]
        yes()
        self.jump(after, second)
        no()
        self.jump(after, after)

    def cast(self, value: Value, kind: str) -> Value:
        ways = {(WHOLE, REAL): "sitofp", (FLAG, REAL): "uitofp", (FLAG, WHOLE): "zext"}
        if value.kind == kind:
            return value
        if kind == FLAG:
            return self.compare(ast.NotEq(), value, Value(WHOLE, "0"))
        return self.put(kind, f"{ways[value.kind, kind]} {value} to {kind}")

    def alike(self, a: Value, b: Value, least: str = WHOLE) -> tuple[Value, Value]:
        kind = REAL if REAL in (a.kind, b.kind, least) else WHOLE
        return self.cast(a, kind), self.cast(b, kind)

    def compare(self, operator: ast.cmpop, a: Value, b: Value) -> Value:
        (a, b), order = self.alike(a, b), _ORDER[type(operator)]
        if a.kind == REAL:
            return self.put(FLAG, f"fcmp {'u' if order == 'ne' else 'o'}{order} {a}, {b.text}")
        return self.put(FLAG, f"icmp {'s' * (order not in ('eq', 'ne'))}{order} {a}, {b.text}")

    def arithmetic(self, operator: ast.operator, a: Value, b: Value) -> Value:
        a, b = self.alike(a, b, REAL if isinstance(operator, ast.Div) else WHOLE)
        return self.put(a.kind, f"{'f' * (a.kind == REAL)}{_ARITHMETIC[type(operator)]} {a}, {b.text}")

    def constant(self, kind: str, base: Value, offset: int) -> Value:
        """What stands at an offset and does not change while the code runs."""
        place = self.put(ARRAY, f"getelementptr i8, {base}, i64 {offset}")
        return self.put(kind, f"load {kind}, {place}, !invariant.load !0")

    def place(self, target: ast.expr, kind: str | None = None) -> tuple[str, Value]:
        """The type and the address of a variable, a field or an array's entry."""
        match target:
            case ast.Name(name):
                return self.locals.setdefault(name, kind or self.locals[name]), Value(ARRAY, f"%local.{name}")
            case ast.Attribute(ast.Name("self"), name):
                position = list(self.fields).index(name)
                return self.fields[name], self.put(ARRAY, f"getelementptr i64, ptr %self, i64 {position}")
            case ast.Subscript(value):
                array = self.expression(value)
                *rows, index = map(self.expression, _indices(target))
                for row in rows:
                    width = self.constant(WHOLE, self.constant(ARRAY, array, _SHAPE), 8)
                    index = self.arithmetic(ast.Add(), index, self.arithmetic(ast.Mult(), row, width))
                return REAL, self.put(ARRAY, f"getelementptr double, {self.constant(ARRAY, array, DATA)}, {index}")
        raise SyntaxError(f"{ast.unparse(target)} cannot be compiled.")

    def assign(self, target: ast.expr, value: Value) -> None:
        kind, place = self.place(target, value.kind)
        self.put(NOTHING, f"store {self.cast(value, kind)}, {place}")

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                self.expression(value)
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                for target, each in zip(targets, list(map(self.expression, values)), strict=True):
                    self.assign(target, each)
            case ast.Assign([target], value):
                self.assign(target, self.expression(value))
            case ast.AugAssign(target, ast.Add(), ast.BinOp(factor, ast.Mult(), source)) if _is_slice(target):
                self.add_multiple(target, self.cast(self.expression(factor), REAL), source)
            case ast.AugAssign(target, operator, value):
                self.assign(target, self.expression(ast.BinOp(target, operator, value)))
            case ast.If(test, yes, no):
                self.branch(self.expression(test), lambda: self.block(yes), lambda: self.block(no))
            case ast.While(test, body):
                self.loop(lambda: self.expression(test), body, lambda: None)
            case ast.For(counter, ast.Call(ast.Name("range"), ends), body):
                *_, first, stop = Value(WHOLE, "0"), *map(self.expression, ends)
                self.assign(counter, first)
                advance = ast.AugAssign(counter, ast.Add(), ast.Constant(1))  # type: ignore[arg-type]
                self.loop(
                    lambda: self.compare(ast.Lt(), self.expression(counter), stop),
                    body,
                    lambda: self.statement(advance),
                )
            case ast.Continue() | ast.Break():
                self.jump(self.loops[-1][isinstance(node, ast.Break)])
            case ast.Return(value):
                returned = NOTHING if value is None else self.cast(self.expression(value), self.returns)
                self.lines += [f"ret {returned}", f"{self.label()}:"]
            case _:
                raise SyntaxError(f"{ast.unparse(node)} cannot be compiled.")

    def add_multiple(self, target: ast.expr, factor: Value, source: ast.expr) -> None:
        """Four numbers at a time, then the rest one by one."""
        (to, count), (start, _) = self.sliced(target), self.sliced(source)
        position = ast.Name(f"position.{self.label()}")
        self.assign(position, _number(0))

        def turn(width: int) -> None:
            kind, at = f"<{width} x double>", self.expression(position)
            places = [self.put(ARRAY, f"getelementptr double, {each}, {at}") for each in (to, start)]
            a, b = (self.put(kind, f"load {kind}, {each}, align 8") for each in places)
            factors = self.put(kind, f"insertelement {kind} undef, {factor}, i32 0")
            factors = self.put(kind, f"shufflevector {factors}, {factors}, <{width} x i32> zeroinitializer")
            total = self.put(kind, f"fadd {a}, {self.put(kind, f'fmul {factors}, {b.text}').text}")
            self.put(NOTHING, f"store {total}, {places[0]}, align 8")
            self.assign(position, self.arithmetic(ast.Add(), at, _number(width)))

        def fits(width: int) -> Value:
            return self.compare(ast.LtE(), self.arithmetic(ast.Add(), self.expression(position), _number(width)), count)

        for width in (4, 1):
            self.loop(partial(fits, width), [], partial(turn, width))

    def sliced(self, node: Any) -> tuple[Value, Value]:
        """The address of a slice's first number, and its length if it has an end."""
        *rows, ends = _indices(node)
        first = ends.lower or ast.Constant(0)
        address = self.place(ast.Subscript(node.value, ast.Tuple([*rows, first])))[1]
        return address, self.expression(ast.BinOp(ends.upper or first, ast.Sub(), first))

    def loop(self, test: Callable[[], Value], body: list[ast.stmt], advance: Callable[[], None]) -> None:
        head, inside, again, after = (self.label() for _ in range(4))
        self.jump(head, head)
        going = self.cast(test(), FLAG)
        self.lines += [f"br {going}, label %{inside}, label %{after}", f"{inside}:"]
        self.loops.append((again, after))
        self.block(body)
        self.loops.pop()
        self.jump(again, again)
        advance()
        self.jump(head, after)

    def expression(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(number):
                return _number(number)
            case ast.Name(name) if name not in self.locals:
                return _number(self.names[name])
            case ast.Attribute(ast.Name(module), name) if module != "self":
                return _number(getattr(self.names[module], name))
            case ast.Name() | ast.Attribute() | ast.Subscript():
                kind, place = self.place(node)
                is_fixed = kind == ARRAY and isinstance(node, ast.Attribute)
                return self.put(kind, f"load {kind}, {place}" + ", !invariant.load !0" * is_fixed)
            case ast.BinOp(left, operator, right):
                return self.arithmetic(operator, self.expression(left), self.expression(right))
            case ast.UnaryOp(ast.USub(), operand):
                return self.arithmetic(ast.Mult(), Value(WHOLE, "-1"), self.expression(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self.put(FLAG, f"xor {self.cast(self.expression(operand), FLAG)}, true")
            case ast.Compare(left, [operator], [right]):
                return self.compare(operator, self.expression(left), self.expression(right))
            case ast.Compare(left, [first, second], [middle, right]):
                parts: list[ast.expr] = [ast.Compare(left, [first], [middle]), ast.Compare(middle, [second], [right])]
                return self.expression(ast.BoolOp(ast.And(), parts))
            case ast.BoolOp(logic, [left, *others]):
                rest = others[0] if len(others) == 1 else ast.BoolOp(logic, others)
                if isinstance(logic, ast.And):
                    return self.chosen(left, rest, ast.Constant(False), FLAG)
                return self.chosen(left, ast.Constant(True), rest, FLAG)
            case ast.IfExp(test, yes, no):
                return self.chosen(test, yes, no, REAL)
            case ast.Call(function, arguments):
                return self.call(ast.unparse(function), list(map(self.expression, arguments)))
        raise SyntaxError(f"{ast.unparse(node)} cannot be compiled.")

    def chosen(self, test: ast.expr, yes: ast.expr, no: ast.expr, kind: str) -> Value:
        result = ast.Name(f"chosen.{self.label()}")
        self.locals[result.id] = kind
        self.branch(
            self.expression(test),
            lambda: self.assign(result, self.expression(yes)),
            lambda: self.assign(result, self.expression(no)),
        )
        return self.expression(result)

    def call(self, name: str, arguments: list[Value]) -> Value:
        first, own = arguments[0] if arguments else Value(NOTHING, ""), name.removeprefix("self.")
        if name in _FUNCTIONS:
            return self.put(REAL, f"call double @{_FUNCTIONS[name]}({self.cast(first, REAL)})")
        if name in ("min", "max"):
            a, b = self.alike(*arguments)  # type: ignore[arg-type]
            return self.put(a.kind, f"select {self.compare(ast.Lt() if name == 'min' else ast.Gt(), b, a)}, {b}, {a}")
        if name == "math.isfinite":
            return self.compare(ast.Lt(), self.call("abs", arguments), _number(float("inf")))
        if name == "int":
            return self.put(WHOLE, f"fptosi {first} to i64")
        if own in self.fields:
            call = self.expression(ast.Attribute(ast.Name("self"), own))
            header = self.put(ARRAY, f"getelementptr i64, {call}, i64 1")
            self.put(NOTHING, f"store {first}, {self.put(ARRAY, f'getelementptr i64, {header}, i64 1')}")
            return self.put(NOTHING, f"call void {self.put(ARRAY, f'load ptr, {call}').text}({header})")
        method = self.methods[own]
        pairs = zip(arguments, method.args.args[1:], strict=True)
        given = ", ".join(["ptr %self", *(str(self.cast(value, _kind(each.annotation))) for value, each in pairs)])
        return self.put(_kind(method.returns), f"call {_kind(method.returns)} @{own}({given})")


def _indices(node: ast.Subscript) -> list[Any]:
    return node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]


def _is_slice(node: ast.expr) -> bool:
    return isinstance(node, ast.Subscript) and isinstance(_indices(node)[-1], ast.Slice)


def _number(number: object) -> Value:
    if isinstance(number, bool):
        return Value(FLAG, str(number).lower())
    if isinstance(number, int):
        return Value(WHOLE, str(number))
    return Value(REAL, f"0x{struct.pack('>d', number).hex()}")
