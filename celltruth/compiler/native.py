"""LLVM turns a module into machine code for this CPU, which Python can call.

llvmlite is imported only when it is needed, since a system without it can still interpret.
"""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from celltruth.core.errors import InputError

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine, TargetMachine

# An entry point takes the addresses of the memory, the tables and the cursors.
EntryPoint: TypeAlias = Callable[[ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p], None]
# A call of such a function releases Python's global interpreter lock.
_C_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)

# For a module with more lines than this, a quick compile matters more than quick code.
_MAX_OPTIMISED_LINES = 250_000
_VECTOR_FEATURES_OF_CPUS = {"x86-64-v3": "+avx2", "x86-64-v4": "+avx512f"}

_LLVM_LOCK = threading.Lock()
# Code lives only as long as the engine that loaded it, so the engines are kept.
_engines: list["ExecutionEngine"] = []


class EntryPoints(NamedTuple):
    """The two functions of a module. ``lowering`` describes them."""

    prepare: EntryPoint
    run: EntryPoint


@functools.cache
def host() -> tuple[str, str]:
    """Return the CPU's name and its features, in LLVM's terms.

    The environment variable ``CELLTRUTH_CPU`` can name a lesser CPU, such as ``x86-64-v3``.
    """
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    chosen = os.environ.get("CELLTRUTH_CPU")
    if chosen:
        if chosen not in _VECTOR_FEATURES_OF_CPUS:
            _check_cpu_name(chosen)
        return chosen, _VECTOR_FEATURES_OF_CPUS.get(chosen, "")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some ARM systems do not report their features.
        features = ""
    return llvm.get_host_cpu_name(), features


def _check_cpu_name(name: str) -> None:
    """LLVM ends the process for a name that it does not know, so a subprocess tries it first."""
    from celltruth.core import worker

    try:
        worker.call_once(_compile_nothing, name)
    except worker.ProcessDied:
        raise InputError(
            f"CELLTRUTH_CPU={name!r:.80} is not the name of a CPU. Use x86-64-v3 for AVX2, "
            "or x86-64-v4 for AVX-512."
        ) from None


def _compile_nothing(cpu: str) -> None:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(cpu)
    machine.emit_object(llvm.parse_assembly("define void @nothing() {\nret void\n}"))


def vector_width() -> int:
    """Return the number of doubles that fit in one of the CPU's vector registers."""
    features = host()[1].split(",")
    if "+avx512f" in features:
        return 8
    if "+avx2" in features:
        return 4
    return 2


def target() -> str:
    """Return all that machine code depends on besides its module."""
    import llvmlite.binding as llvm

    return f"{llvm.llvm_version_info} {llvm.get_process_triple()} {host()}"


def object_code(text: str) -> bytes:
    """Compile a module."""
    import llvmlite.binding as llvm

    with _LLVM_LOCK:
        # Level 1 gives code that is 1.5 times as fast as level 0. Higher levels add nothing.
        machine = _target_machine(0 if text.count("\n") > _MAX_OPTIMISED_LINES else 1)
        module = llvm.parse_assembly(text)
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        return machine.emit_object(module)


def link(code: bytes) -> EntryPoints:
    """Put object code into executable memory, and return its entry points."""
    import llvmlite.binding as llvm

    with _LLVM_LOCK:
        llvm.check_jit_execution()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(0))
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        prepare = engine.get_function_address("prepare")
        run = engine.get_function_address("run")
    if not (prepare and run):
        raise RuntimeError("the machine code could not be linked")
    return EntryPoints(_C_SIGNATURE(prepare), _C_SIGNATURE(run))


def _target_machine(level: int) -> "TargetMachine":
    import llvmlite.binding as llvm

    cpu, features = host()
    processor = llvm.Target.from_triple(llvm.get_process_triple())
    return processor.create_target_machine(cpu, features, opt=level, jit=True)
