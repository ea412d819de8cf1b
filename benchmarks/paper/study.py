"""What the parts share: the folder of finished items, and the tally of checks."""

import hashlib
import json
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import jax

import jscft as js
from jscft.io.atomic import write_atomically
from jscft.io.checkpoint import Checkpoint, pack
from jscft.io.records import as_json

OK, DEVIATION, FAILED = "ok", "known deviation", "FAILED"
SOURCE_SUFFIXES = {".py", ".cc", ".h", ".toml", ".json"}  # code, kernels, examples and references


class Deviation(NamedTuple):
    """What is accepted where a claim does not hold: the outcome of a weaker test, and why."""

    accepted: bool
    reason: str


class Study:
    """One run of the benchmark. Figures go into `folder`, and finished items into `store`."""

    def __init__(self, folder, quick):
        self.folder = folder
        self.quick = quick
        self.outcomes = {OK: [], DEVIATION: [], FAILED: []}
        # Results of other code must not pass for this code's, nor toy results for full ones.
        digest = source_digest(Path(js.__file__).parent, Path(__file__).resolve().parents[1])
        self.store = folder / f"{'quick' if quick else 'full'}-{digest}"
        self.store.mkdir(parents=True, exist_ok=True)

    def sized(self, full, toy):
        """The setting for this run's size."""
        return toy if self.quick else full

    def stored(self, compute, *arguments, name=None):
        """`compute(*arguments)` as plain data, computed only if the store lacks it."""
        words = [name or compute.__name__, *map(str, arguments)]
        path = self.store / f"{'-'.join(words)}.json"
        if not path.exists():
            with _working(path.stem):
                write_atomically(path, as_json(compute(*arguments)).encode())
        return json.loads(path.read_text("utf-8"))

    def solution(self, name, compute, problem_on, surface):
        """As `stored`, for a solution. It is restored on `surface`, so that it can be adapted."""
        path = self.store / f"{name}.npz"
        if not path.exists():
            with _working(name):
                write_atomically(path, pack(compute(), {}))
        return Checkpoint.unpack(path.read_bytes()).restore(problem_on, surface)

    def run(self, name, changes=None):
        """A bundled example's result: the stored one, or else resumed from its last checkpoint."""
        case = js.load_case(name).with_values(changes or {})
        folder = self.store / name
        if (folder / "summary.json").exists():
            result = js.load(folder)
            if result.summary["converged"] and result.case.as_dict() == case.as_dict():
                return result
        with _working(name):
            return js.run(case, folder, resume=True)

    def check(self, holds, claim, *deviations):
        """Print "ok" only if the claim holds in full, and else the first accepted deviation."""
        reasons = [deviation.reason for deviation in deviations if deviation.accepted]
        if holds:
            outcome, text = OK, claim
        elif reasons:
            outcome, text = DEVIATION, f"not shown that {claim}. {reasons[0]}"
        else:
            outcome, text = FAILED, claim
        self.outcomes[outcome].append(text)
        print(f"- {outcome}: {text}", flush=True)

    def at_toy_size(self, accepted=True, reason="that is not checked"):
        """A deviation that only a quick run accepts."""
        return Deviation(self.quick and accepted, f"At toy size {reason}.")

    def save(self, figure, name):
        """Write a figure, and return its path."""
        path = self.folder / (f"quick-{name}.png" if self.quick else f"{name}.png")
        figure.savefig(path)
        return path


def source_digest(*folders):
    """A digest of the names and contents of the source files in these folders."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*")):
            if path.suffix in SOURCE_SUFFIXES and path.is_file():
                digest.update(path.relative_to(folder).as_posix().encode())
                digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]


@contextmanager
def _working(name):
    start = time.perf_counter()
    yield
    jax.clear_caches()  # the next item has other shapes
    print(f"[{name}: {time.perf_counter() - start:.0f} s]", file=sys.stderr, flush=True)
