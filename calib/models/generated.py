"""Keep generated Python modules in the cache, so that a warm start does no symbolic work."""

import hashlib
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType

from filelock import FileLock

from calib import __version__
from calib.paths import cache_folder, write_atomically

_SEAL = "# sha256 "
_ready: dict[str, ModuleType] = {}
"""Modules that have finished importing. sys.modules shows other threads unfinished ones."""


def generated_module(key: str, write: Callable[[], str]) -> ModuleType:
    """Import the module that `write` generates. `key` names everything that it depends on.

    The generators' own text is part of the name too, so that no edit to a model or to calib
    can meet stale code. The lock also covers the import, so two processes compile only once.
    """
    name = "calib_" + _digest(key + _generator_digest())[:32]
    if name not in _ready:
        _ready[name] = _load(name, write)
    return _ready[name]


def _load(name: str, write: Callable[[], str]) -> ModuleType:
    path = cache_folder("kernels") / f"{name}.py"
    with FileLock(path.with_suffix(".lock")):
        if name in sys.modules:
            return sys.modules[name]
        if _is_intact(path):
            try:
                return _import(name, path)
            except Exception:
                # Damaged machine code fails in many ways; all are mended by compiling again.
                for compiled in path.parent.glob(f"__pycache__/{name}.*"):
                    compiled.unlink(missing_ok=True)
        source = write()
        write_atomically(path, f"{source}{_SEAL}{_digest(source)}\n")
        return _import(name, path)


def generated_size() -> int:
    """Return the bytes that generated modules and their machine code take up."""
    return sum(path.stat().st_size for path in _generated_files())


def clear_generated() -> None:
    for path in _generated_files():
        path.unlink(missing_ok=True)


def _generated_files() -> list[Path]:
    return [path for path in cache_folder("kernels").rglob("calib_*") if path.suffix != ".lock"]


def _import(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module  # Numba finds a cached function's globals through this.
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _is_intact(path: Path) -> bool:
    if not path.is_file():
        return False
    source, _, seal = path.read_text("utf-8", errors="replace").rpartition(_SEAL)
    return seal.strip() == _digest(source)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def _generator_digest() -> str:
    package = Path(__file__).parents[1]
    files = [package / "models" / f"{name}.py" for name in ("expressions", "symbolic", "numeric")]
    files += sorted((package / "solvers" / "codegen").glob("*.py*"))
    return _digest(__version__ + "".join(file.read_text("utf-8") for file in files))
