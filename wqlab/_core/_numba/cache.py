"""The kernels' machine code on disk.

Numba checks a cached function against its own file alone, although the machine code also holds the
functions, constants and record layouts that it takes from other files. Here the key is a digest of
everything that a kernel reaches, as it was imported. So an edit to any of that compiles the kernel
again, and no other edit does.

Each signature has a file of its own, named by its key and written in one step. There is no index,
so processes may compile side by side.
"""

# ruff: noqa: SLF001

import contextlib
import dis
import hashlib
import inspect
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.base import BaseContext
from numba.core.codegen import Codegen
from numba.core.dispatcher import Dispatcher
from numba.extending import _Intrinsic

# The Numba types of a function's arguments.
Signature: TypeAlias = tuple[numba.types.Type, ...]

# The modules of this folder decide how every kernel is compiled.
_COMPILER_SOURCES = [
    path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))
]


class KernelCache(caching.NullCache):
    """A kernel's machine code on disk. Nothing is read or worked out before its first call."""

    def __init__(self, dispatcher: Dispatcher, before_compiling: Callable[[], None]) -> None:
        self._dispatcher = dispatcher
        self._before_compiling = before_compiling
        function = dispatcher.py_func
        self._source_file = inspect.getfile(function)
        module_name = Path(self._source_file).stem
        self._name = f"{module_name}.{function.__name__}.{sys.implementation.cache_tag}"

    def load_overload(
        self, signature: Signature, context: BaseContext
    ) -> compiler.CompileResult | None:
        """Return the compiled kernel, or None if Numba must compile it."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            try:
                payload = pickle.loads((folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):  # absent, or cut short
                continue
            return compiler.CompileResult._rebuild(context, *payload)

        self._before_compiling()
        return None

    def save_overload(self, signature: Signature, compiled: compiler.CompileResult) -> None:
        """Write to the first folder that allows it. If none does, the kernel still runs."""
        if compiled.library.has_dynamic_globals:
            raise TypeError(f"{self._name} holds an address in memory, so it cannot be cached.")

        name = self._file_name(signature, compiled.codegen)
        payload = serialize.dumps(compiled._reduce())
        for folder in self._folders():
            with contextlib.suppress(OSError):
                _write_in_one_step(folder / name, payload)
                self._remove_stale_files(folder)
                return

    def holds(self, signature: Signature, codegen: Codegen) -> bool:
        """Tell whether the kernel's machine code is on disk, without loading it."""
        name = self._file_name(signature, codegen)
        return any(os.access(folder / name, os.R_OK) for folder in self._folders())

    @cached_property
    def _sources_key(self) -> str:
        package = self._dispatcher.py_func.__module__.partition(".")[0]
        sources = _Dependencies(package).describe(self._dispatcher)
        return _digest(*_COMPILER_SOURCES, numba.__version__, np.__version__, *sources)

    def _file_name(self, signature: Signature, codegen: Codegen) -> str:
        """Name the file by the kernel, its sources, and then the machine and the types."""
        settings = repr((codegen.magic_tuple(), numba.config.OPT, numba.config.BOUNDSCHECK))
        return (
            f"{self._name}-{self._sources_key}-{_digest(settings, *_describe_types(signature))}.nbc"
        )

    def _folders(self) -> list[Path]:
        """List Numba's usual places. A read-only installation may hold its owner's kernels."""
        if numba.config.CACHE_DIR:
            preferred = caching.UserProvidedCacheLocator
        else:
            preferred = caching.InTreeCacheLocator
        locators = (preferred, caching.UserWideCacheLocator)
        return [
            Path(locator(self._dispatcher.py_func, self._source_file).get_cache_path())
            for locator in locators
        ]

    def _remove_stale_files(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*.nbc"):
            if self._sources_key not in path.name:
                path.unlink(missing_ok=True)


class _Dependencies:
    """Describes in words all that a kernel's machine code depends on, within one package.

    Functions are described by their bytecode, and constants by their values. Files are not read,
    since they may have been edited after the import.
    """

    def __init__(self, package: str) -> None:
        self._package = package
        self._visited: set[int] = set()

    def describe(self, value: object) -> Iterator[str]:
        """Yield strings that change whenever the value, or anything that it uses, changes."""
        if isinstance(value, Dispatcher):
            yield from self.describe(value.targetoptions)
            yield from self._function(value.py_func)
        elif isinstance(value, _Intrinsic):
            yield from self._intrinsic(value)
        elif isinstance(value, FunctionType) and self._is_ours(value.__module__):
            yield from self._function(value)
        elif isinstance(value, type) and self._is_ours(value.__module__):
            yield from self._class(value)
        elif isinstance(value, CodeType):
            yield from self._code(value)
        elif isinstance(value, dict):
            yield from self.describe(sorted(value.items()))
        elif isinstance(value, set | frozenset):
            yield from self.describe(sorted(value, key=repr))
        elif isinstance(value, tuple | list):
            yield f"{type(value).__name__} of {len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.describe(item)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
        elif hasattr(value, "__name__"):  # a library's module, function or class
            yield f"{getattr(value, '__module__', '')}.{value.__name__}"
        else:
            yield re.sub(r" at 0x\w+", "", repr(value))  # an address differs in each process

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] == self._package

    def _is_first_visit(self, value: object) -> bool:
        is_first = id(value) not in self._visited
        self._visited.add(id(value))
        return is_first

    def _function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if self._is_first_visit(function):
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
            used = list(_globals_used(function.__code__, function.__globals__))
            yield from self.describe([function.__code__, function.__defaults__, enclosed, used])

    def _code(self, code: CodeType) -> Iterator[str]:
        yield code.co_code.hex()
        yield from self.describe(
            [code.co_argcount, code.co_varnames, code.co_names, code.co_consts]
        )

    def _class(self, cls: type) -> Iterator[str]:
        yield f"{cls.__module__}.{cls.__qualname__}"
        if issubclass(cls, tuple):
            yield from self.describe(
                [getattr(cls, "_fields", ()), getattr(cls, "_field_defaults", {})]
            )
        elif self._is_first_visit(cls):
            yield from self.describe(
                [member for member in vars(cls).values() if isinstance(member, FunctionType)]
            )

    def _intrinsic(self, intrinsic: _Intrinsic) -> Iterator[str]:
        """Describe its whole module too, which may register types that it never names."""
        module = sys.modules[intrinsic._defn.__module__]
        yield from self.describe(intrinsic._defn)
        if self._is_ours(module.__name__) and self._is_first_visit(module):
            yield from self.describe(
                {name: value for name, value in vars(module).items() if name[:2] != "__"}
            )


def _globals_used(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield the values of the global names in some code, and of dotted ones like `flow.THETA`."""
    value = None
    for instruction in dis.get_instructions(code):
        is_attribute = instruction.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if instruction.opname == "LOAD_GLOBAL":
            value = namespace.get(instruction.argval)
            yield value
        elif is_attribute and isinstance(value, ModuleType | type):
            value = getattr(value, instruction.argval, None)
            yield value
        elif instruction.opname != "EXTENDED_ARG":
            value = None

    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_used(constant, namespace)


def _describe_types(argument_types: Signature) -> Iterator[str]:
    """Describe the arguments' types, with records' field names, which Numba's key leaves out."""
    for numba_type in argument_types:
        yield str(numba_type)
        if isinstance(numba_type, numba.types.BaseNamedTuple):
            yield f"{numba_type.instance_class.__module__} {numba_type.fields}"
        if isinstance(numba_type, numba.types.BaseTuple):
            yield from _describe_types(numba_type.types)


def _digest(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _write_in_one_step(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex[:16]}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
