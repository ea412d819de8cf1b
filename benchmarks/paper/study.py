"""What the parts share: the folder of finished items, and the tally of checks."""

import json
import sys
import time
from contextlib import contextmanager

import jax

import jscft as js
from jscft.io.atomic import write_atomically
from jscft.io.checkpoint import Checkpoint, pack
from jscft.io.records import as_json


class Study:
    def __init__(self, folder, quick):
        self.folder, self.quick, self.checks, self.failures = folder, quick, 0, []
        folder.mkdir(parents=True, exist_ok=True)

    def sized(self, full, toy):
        return toy if self.quick else full

    def stored(self, compute, *arguments, name=None):
        """`compute(*arguments)` as plain data, computed only if the folder lacks it."""
        path = self._path([name or compute.__name__, *arguments], ".json")
        if not path.exists():
            with _working(path.stem):
                write_atomically(path, as_json(compute(*arguments)).encode())
        return json.loads(path.read_text("utf-8"))

    def solution(self, name, compute, problem_on, surface):
        """As `stored`, for a solution. It is restored on `surface`, so that its mesh can be adapted further."""
        path = self._path([name], ".npz")
        if not path.exists():
            with _working(path.stem):
                write_atomically(path, pack(compute(), {}))
        return Checkpoint.unpack(path.read_bytes()).restore(problem_on, surface)

    def run(self, name, changes=None):
        """A bundled example's result, from its folder if it is finished, or else from its last checkpoint."""
        case, folder = js.load_case(name).with_values(changes or {}), self._path([name], "")
        if (folder / "summary.json").exists():
            result = js.load(folder)
            if result.summary["converged"] and result.case.as_dict() == case.as_dict():
                return result
        with _working(folder.name):
            return js.run(case, folder, resume=True)

    def check(self, holds, claim):
        self.checks += 1
        if not holds:
            self.failures.append(claim)
        print(f"- {'ok' if holds else 'FAILED'}: {claim}", flush=True)

    def save(self, figure, name):
        figure.savefig(self.folder / f"{'quick-' * self.quick}{name}.png")

    def _path(self, words, suffix):
        # Toy results must not pass for full ones, even in one folder.
        return self.folder / ("-".join(map(str, ["quick"] * self.quick + words)) + suffix)


@contextmanager
def _working(name):
    start = time.perf_counter()
    yield
    jax.clear_caches()  # the next item has other shapes
    print(f"[{name}: {time.perf_counter() - start:.0f} s]", file=sys.stderr, flush=True)
