"""Running a Python function's bytecode, with each of its operations handed to the tracer.

So the function works on the user's own objects, and nothing that it does to a stand-in is unseen.
An instruction that is not known here, as in a later Python, leaves the function uncompiled.
"""

import builtins
import dis
import inspect
import operator
import sys
from collections.abc import Callable, Generator, Iterator
from functools import lru_cache
from pathlib import PurePath
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from gpbounds.tracing.path import PATH, SharedWrite, Untraceable
from gpbounds.tracing.values import Items

MOST_INSTRUCTIONS = 400_000  # on one path
_NULL: Any = object()  # in an empty slot of the stack or the variables

_NAMES = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod"}
_NAMES |= {"**": "pow", "@": "matmul", "&": "and", "|": "or", "^": "xor"}
_NAMES |= {"<<": "lshift", ">>": "rshift"}
_COMPARISONS = {
    "<": "lt",
    "<=": "le",
    ">": "gt",
    ">=": "ge",
    "==": "eq",
    "!=": "ne",
    "[]": "getitem",
}
_SIGNS = {sign: getattr(operator, f"__{name}__") for sign, name in (_NAMES | _COMPARISONS).items()}
_SIGNS |= {f"{sign}=": getattr(operator, f"i{name}") for sign, name in _NAMES.items()}
# Instructions that call a function on so many values of the stack.
_CALLS: dict[str, tuple[Callable[..., Any], int]] = {
    "UNARY_NEGATIVE": (operator.neg, 1),
    "UNARY_POSITIVE": (operator.pos, 1),
    "INTRINSIC_UNARY_POSITIVE": (operator.pos, 1),
    "UNARY_INVERT": (operator.invert, 1),
    "UNARY_NOT": (operator.not_, 1),
    "TO_BOOL": (bool, 1),
    "GET_ITER": (iter, 1),
    "LIST_TO_TUPLE": (tuple, 1),
    "INTRINSIC_LIST_TO_TUPLE": (tuple, 1),
    "FORMAT_SIMPLE": (format, 1),
    "FORMAT_WITH_SPEC": (format, 2),
    "BINARY_SUBSCR": (operator.getitem, 2),
}
_IDLE = {"NOP", "RESUME", "PRECALL", "EXTENDED_ARG", "NOT_TAKEN", "SET_FUNCTION_ATTRIBUTE"}


class Operations(NamedTuple):
    call: Callable[..., Any]  # a function, with its arguments
    truth: Callable[[Any], bool]
    items: Callable[[Any], Iterator[Any]]


@lru_cache(maxsize=512)
def _listing(code: CodeType) -> tuple[list[dis.Instruction], dict[int, int], list[str]]:
    """Its instructions, the place of each by its offset, and the names of its variables."""
    instructions = list(dis.get_instructions(code))
    cells = [name for name in code.co_cellvars if name not in code.co_varnames]
    places = {instruction.offset: i for i, instruction in enumerate(instructions)}
    return instructions, places, [*code.co_varnames, *cells, *code.co_freevars]


def _check_no_handlers(code: CodeType) -> None:
    """On real numbers an operation may raise where on symbols it does not."""
    names = [instruction.opname for instruction in _listing(code)[0]]
    if names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START"):
        raise Untraceable("it handles exceptions")


def _arguments(function: FunctionType, args: Any, kwargs: Any) -> dict[str, Any]:
    # A bare copy, since `inspect` would believe the `__wrapped__` of a decorator.
    bare = FunctionType(function.__code__, {}, None, function.__defaults__, function.__closure__)
    bare.__kwdefaults__ = function.__kwdefaults__
    bound = inspect.signature(bare).bind(*args, **kwargs)
    bound.apply_defaults()
    for name, parameter in bound.signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            PATH.get().own(bound.arguments[name])
    return bound.arguments | {".0": bound.arguments.get("implicit0")}


def _nothing(*_: Any) -> None:
    pass


class _Frame:
    """A method for each instruction, by its name. One that jumps returns its target."""

    def __init__(self, function: FunctionType, args: Any, kwargs: Any, do: Operations) -> None:
        self.function, self.code = function, function.__code__
        self.do = do
        self.path = PATH.get()
        self.listing, self.places, names = _listing(self.code)
        given, free = _arguments(function, args, kwargs), function.__closure__ or ()
        self.variables = [given.get(name, _NULL) for name in names[: len(names) - len(free)]]
        self.variables += free
        self.stack: list[Any] = []
        self.next = 0
        self.keywords: tuple[str, ...] = ()

    def run(self) -> Generator[Any, None, Any]:
        try:
            _check_no_handlers(self.code)
            while True:
                instruction = self.listing[self.next]
                self.next += 1
                if instruction.opname in ("RETURN_VALUE", "RETURN_CONST"):
                    returns_constant = instruction.opname == "RETURN_CONST"
                    return instruction.argval if returns_constant else self.stack.pop()
                if instruction.opname == "YIELD_VALUE":
                    yield self.stack.pop()
                    self.stack.append(None)
                elif (target := self._execute(instruction)) is not None:
                    self.next = self.places[target]
        except MemoryError:
            raise
        except Exception as error:
            text = " ".join(str(error).split()).rstrip(".")[:200]
            raise self._placed(Untraceable(f"it meets {type(error).__name__}: {text}")) from None
        except Untraceable as error:
            raise self._placed(error) from None

    def _placed(self, error: Untraceable) -> Untraceable:
        positions = self.listing[max(0, self.next - 1)].positions
        line = (positions and positions.lineno) or self.code.co_firstlineno
        error.place = error.place or f"({PurePath(self.code.co_filename).name}, line {line})"
        return error

    def _execute(self, i: dis.Instruction) -> int | None:
        self.path.instructions += 1
        if self.path.instructions > MOST_INSTRUCTIONS:
            raise Untraceable("it is too long")
        name = i.argrepr if i.opname == "CALL_INTRINSIC_1" else i.opname
        name = name.replace("_BORROW", "").replace("_FORWARD", "").replace("_BACKWARD", "")
        if name in _CALLS:
            function, count = _CALLS[name]
            self.stack.append(self.do.call(function, *self._pop(count)))
        elif name not in _IDLE:
            if not (method := getattr(self, f"on_{name.lower()}", None)):
                raise Untraceable(f"it uses Python's instruction {name}")
            return method(i)
        return None

    def _pop(self, count: Any) -> list[Any]:
        first = len(self.stack) - count
        taken = self.stack[first:]
        del self.stack[first:]
        return taken

    def _variable(self, place: Any) -> Any:
        if self.variables[place] is _NULL:
            raise UnboundLocalError("a variable has no value")
        return self.variables[place]

    def on_load_const(self, i: Any) -> None:
        self.stack.append(i.argval)

    def on_load_fast(self, i: Any) -> None:
        self.stack.append(self._variable(i.arg))

    def on_store_fast(self, i: Any) -> None:
        self.variables[i.arg] = self.stack.pop()

    def on_delete_fast(self, i: Any) -> None:
        self.variables[i.arg] = _NULL

    def on_load_fast_and_clear(self, i: Any) -> None:
        self.stack.append(self.variables[i.arg])
        self.variables[i.arg] = _NULL

    def on_load_fast_load_fast(self, i: Any) -> None:
        self.stack += self._variable(i.arg >> 4), self._variable(i.arg & 15)

    def on_store_fast_load_fast(self, i: Any) -> None:
        self.variables[i.arg >> 4] = self.stack.pop()
        self.stack.append(self._variable(i.arg & 15))

    def on_store_fast_store_fast(self, i: Any) -> None:
        self.variables[i.arg >> 4] = self.stack.pop()
        self.variables[i.arg & 15] = self.stack.pop()

    def on_make_cell(self, i: Any) -> None:
        content = self.variables[i.arg]
        self.variables[i.arg] = self.path.own(CellType() if content is _NULL else CellType(content))

    def on_load_deref(self, i: Any) -> None:
        self.stack.append(self.variables[i.arg].cell_contents)

    def on_store_deref(self, i: Any) -> None:
        if not self.path.owns(self.variables[i.arg]):
            self.on_store_global(i)
        self.variables[i.arg].cell_contents = self.stack.pop()

    def on_store_global(self, i: Any) -> None:
        raise SharedWrite(f"it sets {i.argval}, a variable outside itself")

    def on_load_global(self, i: Any) -> None:
        names = self.function.__globals__
        if i.arg & 1:
            self.stack.append(_NULL)
        self.stack.append(names[i.argval] if i.argval in names else getattr(builtins, i.argval))

    def on_load_attr(self, i: Any) -> None:
        """A method is always loaded bound, so the empty slot may lie on either side of it."""
        self.stack.append(self.do.call(getattr, self.stack.pop(), i.argval))
        self.stack += [_NULL] * dis.stack_effect(i.opcode, i.arg)

    def on_load_super_attr(self, i: Any) -> None:
        _, kind, instance = self._pop(3)
        self.stack.append(getattr(super(kind, instance), i.argval))
        if i.arg & 1:
            self.stack.append(_NULL)

    def on_store_attr(self, i: Any) -> None:
        value, owner = self._pop(2)
        self.do.call(setattr, owner, i.argval, value)

    def on_import_name(self, i: Any) -> None:
        level, names = self._pop(2)
        self.stack.append(__import__(i.argval, self.function.__globals__, None, names, level))

    def on_import_from(self, i: Any) -> None:
        self.stack.append(getattr(self.stack[-1], i.argval))

    def on_push_null(self, i: Any) -> None:
        self.stack.append(_NULL)

    def on_pop_top(self, i: Any) -> None:
        self._pop(-dis.stack_effect(i.opcode, i.arg))

    def on_copy(self, i: Any) -> None:
        self.stack.append(self.stack[-i.arg])

    def on_swap(self, i: Any) -> None:
        self.stack[-1], self.stack[-i.arg] = self.stack[-i.arg], self.stack[-1]

    def on_return_generator(self, i: Any) -> None:
        self.stack.append(None)

    def on_binary_op(self, i: Any) -> None:
        self.stack.append(self.do.call(_SIGNS[i.argrepr], *self._pop(2)))

    def on_compare_op(self, i: Any) -> None:
        answer = self.do.call(_SIGNS[i.argval], *self._pop(2))
        self.stack.append(self.do.call(bool, answer) if i.argrepr.startswith("bool") else answer)

    def on_is_op(self, i: Any) -> None:
        answer = self.do.call(operator.is_, *self._pop(2))
        self.stack.append(self.do.call(operator.not_, answer) if i.arg else answer)

    def on_contains_op(self, i: Any) -> None:
        answer = self.do.call(operator.contains, *self._pop(2)[::-1])
        self.stack.append(self.do.call(operator.not_, answer) if i.arg else answer)

    def on_binary_slice(self, i: Any) -> None:
        owner, *ends = self._pop(3)
        self.stack.append(self.do.call(operator.getitem, owner, slice(*ends)))

    def on_store_slice(self, i: Any) -> None:
        value, owner, *ends = self._pop(4)
        self.do.call(operator.setitem, owner, slice(*ends), value)

    def on_store_subscr(self, i: Any) -> None:
        value, owner, index = self._pop(3)
        self.do.call(operator.setitem, owner, index, value)

    def on_build_slice(self, i: Any) -> None:
        self.stack.append(slice(*self._pop(i.arg)))

    def on_build_tuple(self, i: Any) -> None:
        self.stack.append(tuple(self._pop(i.arg)))

    def on_build_list(self, i: Any) -> None:
        self.stack.append(self.path.own(self._pop(i.arg)))

    def on_build_set(self, i: Any) -> None:
        self.stack.append(self.path.own(set(self._pop(i.arg))))

    def on_build_map(self, i: Any) -> None:
        both = self._pop(2 * i.arg)
        self.stack.append(self.path.own(dict(zip(both[::2], both[1::2], strict=True))))

    def on_build_const_key_map(self, i: Any) -> None:
        *values, keys = self._pop(i.arg + 1)
        self.stack.append(self.path.own(dict(zip(keys, values, strict=True))))

    def on_build_string(self, i: Any) -> None:
        self.stack.append(self.do.call("".join, tuple(self._pop(i.arg))))

    def on_format_value(self, i: Any) -> None:
        value, *style = self._pop(1 + i.argval[1])
        value = self.do.call(i.argval[0], value) if i.argval[0] else value
        self.stack.append(self.do.call(format, value, *style))

    def on_list_append(self, i: Any) -> None:
        value = self.stack.pop()
        self.stack[-i.arg].append(value)

    def on_list_extend(self, i: Any) -> None:
        values = self.do.items(self.stack.pop())
        self.stack[-i.arg].extend(values)

    def on_dict_update(self, i: Any) -> None:
        values = self.stack.pop()
        self.stack[-i.arg].update(values)

    def on_map_add(self, i: Any) -> None:
        key, value = self._pop(2)
        self.stack[-i.arg][key] = value

    def on_unpack_sequence(self, i: Any) -> None:
        values = list(self.do.items(self.stack.pop()))
        if len(values) != i.arg:
            raise ValueError(f"{len(values)} values cannot be unpacked into {i.arg}")
        self.stack += values[::-1]

    def on_unpack_ex(self, i: Any) -> None:
        values = list(self.do.items(self.stack.pop()))
        before, end = i.arg & 255, len(values) - (i.arg >> 8)
        if end < before:
            raise ValueError(f"{len(values)} values are too few to unpack")
        self.stack += [*values[:before], self.path.own(values[before:end]), *values[end:]][::-1]

    def on_jump(self, i: Any) -> int:
        return i.argval

    def on_pop_jump_if_true(self, i: Any) -> int | None:
        return i.argval if self.do.truth(self.stack.pop()) == i.opname.endswith("TRUE") else None

    def on_pop_jump_if_none(self, i: Any) -> int | None:
        is_none = self.do.truth(self.do.call(operator.is_, self.stack.pop(), None))
        return i.argval if is_none != i.opname.endswith("NOT_NONE") else None

    def on_jump_if_true_or_pop(self, i: Any) -> int | None:
        if self.do.truth(self.stack[-1]) == ("TRUE" in i.opname):
            return i.argval
        self.stack.pop()
        return None

    def on_for_iter(self, i: Any) -> int | None:
        self.stack.append(next(self.do.items(self.stack[-1]), _NULL))
        if self.stack[-1] is not _NULL:
            return None
        if sys.version_info < (3, 12):  # Later ones have instructions that clear the stack.
            self._pop(2)
        return i.argval

    def on_kw_names(self, i: Any) -> None:
        self.keywords = self.code.co_consts[i.arg]

    def _call(self, args: list[Any], kwargs: dict[str, Any]) -> None:
        function, *args = (*(part for part in self._pop(2) if part is not _NULL), *args)
        if function is super and not args:
            cell = self.variables[_listing(self.code)[2].index("__class__")]
            self.stack.append(super(cell.cell_contents, self.variables[0]))
        else:
            self.stack.append(self.do.call(function, *args, **kwargs))

    def on_call(self, i: Any) -> None:
        names = self.stack.pop() if i.opname == "CALL_KW" else self.keywords
        self.keywords = ()
        named = dict(zip(names, self._pop(len(names)), strict=True))
        self._call(self._pop(i.arg - len(names)), named)

    def on_call_function_ex(self, i: Any) -> None:
        named = self.stack.pop() if i.arg is None or i.arg & 1 else _NULL
        self._call(list(self.do.items(self.stack.pop())), {} if named is _NULL else dict(named))

    def on_make_function(self, i: Any) -> None:
        flags = [flag for flag in (8, 4, 2, 1) if (i.arg or 0) & flag]
        for later in self.listing[self.next :]:
            if later.opname != "SET_FUNCTION_ATTRIBUTE":
                break
            flags.append(later.arg or 0)
        code = self.stack.pop()
        parts = {flag: self.stack.pop() for flag in flags}
        made = FunctionType(code, self.function.__globals__, None, parts.get(1), parts.get(8))
        made.__kwdefaults__ = parts.get(2)
        self.stack.append(self.path.own(made))

    def _check_manager(self, manager: Any) -> None:
        if type(manager) is not np.errstate:
            raise Untraceable(f"it has a `with` block of {type(manager).__name__}")
        with manager:
            if "raise" in np.geterr().values():
                raise Untraceable("it asks NumPy to raise errors")

    def on_before_with(self, i: Any) -> None:
        self._check_manager(self.stack.pop())
        self.stack += _nothing, None

    def on_load_special(self, i: Any) -> None:
        manager = self.stack.pop()
        if i.argrepr == "__enter__":
            self._check_manager(manager)
        self.stack += _nothing, _NULL

    def on_raise_varargs(self, i: Any) -> None:
        raise Untraceable("it can raise an exception")

    def on_copy_free_vars(self, i: Any) -> None:
        """They are among the variables from the start."""

    on_load_small_int = on_load_const
    # An exception's class, or a built-in that is looked for to take a short cut.
    on_load_common_constant = on_load_assertion_error = on_push_null
    on_load_fast_check = on_load_closure = on_load_fast
    on_load_method = on_load_attr
    on_end_for = on_pop_iter = on_pop_top
    on_dict_merge = on_dict_update
    on_jump_no_interrupt = on_jump
    on_pop_jump_if_false = on_pop_jump_if_true
    on_pop_jump_if_not_none = on_pop_jump_if_none
    on_jump_if_false_or_pop = on_jump_if_true_or_pop
    on_call_kw = on_call


def interpret(function: FunctionType, args: Any, kwargs: Any, operations: Operations) -> Any:
    running = _Frame(function, args, kwargs, operations).run()
    if function.__code__.co_flags & inspect.CO_GENERATOR:
        return Items(running)
    try:
        next(running)
    except StopIteration as end:
        return end.value
    raise Untraceable("it is a coroutine")
