"""From LLVM's language to machine code that Python can call without holding the GIL.

Code is kept on disk under a hash of its own text, so no entry can be stale.
"""

import ctypes
import hashlib
import re
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from gpbounds.codegen.ir import KINDS, Code
from gpbounds.errors import InputError
from gpbounds.interrupts import interruptibly
from gpbounds.storage import atomically, cache_folder

_LOCK = threading.RLock()
# Intrinsics that become calls of the C library where the processor has no instruction for them.
_OF_LIBRARY = "fma", "floor", "ceil", "trunc", "rint"


@cache
def processor() -> tuple[str, str]:
    """Its name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    with suppress(RuntimeError):
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), ""


@cache
def register_bits() -> int:
    features = processor()[1].split(",")
    if "+avx512f" in features:
        return 512
    return 256 if "+avx" in features else 128


def _machine() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def _compiled(text: str) -> bytes:
    machine, context = _machine(), llvm.create_context()
    with llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        # The vectors are explicit, so tidying is all that is left for the optimiser.
        passes = llvm.create_new_module_pass_manager()
        passes.add_simplify_cfg_pass()
        passes.add_sroa_pass()
        passes.add_dead_code_elimination_pass()
        passes.add_loop_rotate_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions(1)))
        return machine.emit_object(module)


def _machine_code(text: str) -> bytes:
    target = llvm.get_process_triple(), processor(), llvmlite.__version__
    key = hashlib.sha256(repr((text, target)).encode()).digest()
    path = cache_folder() / "code" / key.hex()[:32]
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(key + content[32:]).digest() == content[:32]:
            return content[32:]
    content = interruptibly(_compiled, text)
    with suppress(OSError):  # A cache that cannot be written only costs time.
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomically(path) as scratch:
            scratch.write_bytes(hashlib.sha256(key + content).digest() + content)
    return content


def _resolve_symbols(text: str) -> None:
    """Find each function of the C library that the code calls. LLVM would crash without it."""
    for name in re.findall(r"^declare .* @([\w.]+)\(", text, re.MULTILINE):
        if name.startswith("llvm."):
            intrinsic = name.split(".")[1]
            if intrinsic not in _OF_LIBRARY:
                continue
            name = f"{intrinsic}f" if name.endswith("f32") else intrinsic
        if llvm.address_of_symbol(name):
            continue
        if not (address := llvm.address_of_symbol(f"_{name}")):  # Windows has only _hypotf.
            raise InputError(
                f"The C library of this machine has no {name}, which compiled code needs. Use "
                "compile=false."
            )
        llvm.add_symbol(name, address)


class Native:
    """Call it with what its `Code` asked for. It checks types; the caller answers for shapes."""

    def __init__(self, code: Code) -> None:
        self._arguments = code.arguments
        text = code.text()
        content = _machine_code(text)
        empty = llvm.parse_assembly("", llvm.create_context())
        self._engine = llvm.create_mcjit_compiler(empty, _machine())
        _resolve_symbols(text)  # The engine has made the process's own symbols visible.
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(content))
        self._engine.finalize_object()
        words = [ctypes.c_int64] * sum(max(1, axes) for _, axes in self._arguments)
        address = self._engine.get_function_address("loop")
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, *words)(address)

    def __call__(self, *given: Any) -> int:
        words = []
        for (kind, axes), value in zip(self._arguments, given, strict=True):
            if not axes:
                words.append(int(value))
                continue
            strides, width = value.strides, value.itemsize
            assert (KINDS[value.dtype], len(strides)) == (kind, axes)
            assert strides[-1] == width or value.shape[-1] == 1 or not value.size
            words.append(value.ctypes.data)
            for stride in strides[:-1]:
                words.append(stride // width)
        return self._function(*words)


@lru_cache(maxsize=512)
def _native(write: Callable[..., None], *structure: Hashable) -> Native:
    code = Code()
    write(code, *structure)
    return Native(code)


def native(write: Callable[..., None], *structure: Hashable) -> Native:
    """The function that `write(code, *structure)` writes. It is compiled once."""
    with _LOCK:
        return _native(write, *structure)
