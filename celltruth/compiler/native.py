"""From LLVM IR to functions that can be called, for this CPU."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from typing import Any

from celltruth.compiler.cache import cached

Entry = Callable[[Any, Any, Any], None]
_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p
)  # Calls release the GIL.
_LARGE = 250_000  # lines of IR, above which a quick compile matters more than quick code
_lock = threading.Lock()
_loaded: list[Any] = []  # Code lives as long as the engine that loaded it.


@functools.cache
def host() -> tuple[str, str]:
    """The CPU's name and features. ``CELLTRUTH_CPU`` names a lesser one to compile for, such as ``x86-64-v3``."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("CELLTRUTH_CPU"):
        return name, {"x86-64-v3": "+avx2", "x86-64-v4": "+avx512f"}.get(name, "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some ARM systems do not tell.
        return llvm.get_host_cpu_name(), ""


def vector_width() -> int:
    """How many doubles fit in one of the CPU's vector registers."""
    features = host()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx2" in features else 2


@functools.lru_cache(maxsize=64)
def load(text: str) -> tuple[Entry, Entry]:
    """The entry points ``prepare`` and ``run`` of a module."""
    import llvmlite.binding as llvm

    with _lock:
        cpu, features = host()
        level = (
            0 if text.count("\n") > _LARGE else 1
        )  # Level 1 runs 1.5 times as fast; higher ones add nothing.
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu, features, opt=level, jit=True
        )

        def build() -> bytes:
            module = llvm.parse_assembly(text)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            return machine.emit_object(module)

        code = cached(
            f"{llvm.llvm_version_info} {machine.triple} {cpu} {features} {level}\n{text}", build
        )
        llvm.check_jit_execution()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _loaded.append(engine)
        prepare, run = (engine.get_function_address(name) for name in ("prepare", "run"))
        if not (prepare and run):
            raise RuntimeError("the machine code could not be linked")
        return _SIGNATURE(prepare), _SIGNATURE(run)
