"""Building the kernels at first use, against the installed jaxlib and for this processor, and calling them."""

import ctypes
import hashlib
import os
import shlex
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Float

from jscft.core.arrays import namespace
from jscft.core.runtime import cache_folder, is_off
from jscft.core.types import AnyArray

_FOLDER = Path(__file__).parent
_FLAGS = ("-std=c++17", "-O2", "-march=native", "-ffp-contract=fast", "-fPIC", "-pthread")
_KERNELS = ("factorize", "substitute")


def is_available() -> bool:
    return not is_off("JSCFT_NATIVE") and jax.default_backend() == "cpu" and _library() is not None


def call(
    kernel: str, arguments: Sequence[AnyArray], sizes: Sequence[int]
) -> Sequence[Float[AnyArray, " size"]]:
    """A kernel's results, which are flat. It is a step of the compiled program, unless all arguments are NumPy's."""
    library = _library()
    if library is None:
        raise RuntimeError(
            "This space was made where the C++ kernels could be built. Make it again here."
        )
    if namespace(arguments) is not np:
        results = [jax.ShapeDtypeStruct((size,), float) for size in sizes]
        return jax.ffi.ffi_call(f"jscft_{kernel}", results, vmap_method="sequential")(*arguments)
    arrays = [*map(np.ascontiguousarray, arguments), *map(np.empty, sizes)]
    addresses, counts = np.array(
        [[array.ctypes.data, array.size] for array in arrays], np.int64
    ).T.copy()
    if getattr(library, f"{kernel}_on_host")(addresses.ctypes, counts.ctypes):
        raise MemoryError("The direct solver ran out of memory.")
    return arrays[len(arguments) :]


@cache
def _library() -> ctypes.CDLL | None:
    try:
        library = _load()
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        cause = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[0]
        warnings.warn(
            f"jscft could not build its C++ kernels ({cause}), so it uses its slower solver in plain JAX. "
            "Install a C++ compiler or name one in CXX; or set JSCFT_NATIVE=0 to choose that solver.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    for kernel in _KERNELS:
        jax.ffi.register_ffi_target(
            f"jscft_{kernel}", jax.ffi.pycapsule(getattr(library, f"{kernel}_in_xla"))
        )
    return library


def _load() -> ctypes.CDLL:
    compiler = [*shlex.split(os.environ.get("CXX") or "c++"), *_FLAGS]
    # The compiler's macros name its version and the processor's features, so machines can share a cache.
    key = hashlib.sha256(_run([*compiler, "-x", "c++", "-dM", "-E", os.devnull]).encode())
    for part in sorted([*_FOLDER.glob("*.h"), *_FOLDER.glob("*.cc")]):
        key.update(part.read_bytes())
    key.update(repr((compiler, jax.lib.__version__)).encode())
    folder, stem = cache_folder("kernels"), key.hexdigest()[:24]
    for stored in folder.glob(f"{stem}-*.so") if folder else ():
        with suppress(OSError):
            if stored.name == _name(stem, stored):
                return ctypes.CDLL(str(stored))
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
        built = Path(scratch, "kernels.so")
        _run(
            [
                *compiler,
                "-shared",
                "-I",
                jax.ffi.include_dir(),
                str(_FOLDER / "entries.cc"),
                "-o",
                str(built),
            ]
        )
        return ctypes.CDLL(str(built.replace(folder / _name(stem, built)) if folder else built))


def _name(stem: str, library: Path) -> str:
    """It holds a checksum, since loading a damaged library kills the process."""
    return f"{stem}-{hashlib.sha256(library.read_bytes()).hexdigest()[:16]}.so"


def _run(command: list[str]) -> str:
    return subprocess.run(
        command, capture_output=True, check=True, text=True, errors="replace"
    ).stdout
