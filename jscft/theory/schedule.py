"""Which sweeps a mixture needs, and in what order. Identical arms are swept once."""

from collections import Counter
from functools import cache
from typing import NamedTuple

from jscft.contour.sweep import Sweep
from jscft.theory.species import Block


class Kind(NamedTuple):
    """Blocks that share their factors."""

    chain: int
    length: int  # the place in that chain's `lengths`
    monomer: str
    sweep: Sweep


class Message(NamedTuple):
    """One sweep along a block, from the product of the messages that arrive at its start."""

    kind: Kind
    inputs: tuple[int, ...]


class Schedule(NamedTuple):
    messages: tuple[Message, ...]
    runs: tuple[
        tuple[int, ...], ...
    ]  # in order; the messages of a run share a sweep, and so one traced loop
    pairs: tuple[
        tuple[tuple[int, int], ...], ...
    ]  # for each block of each chain, its message in each direction

    @property
    def distinct_blocks(self) -> Counter[tuple[int, int]]:
        return Counter((min(pair), max(pair)) for chain in self.pairs for pair in chain)


@cache
def schedule(
    chains: tuple[tuple[Block, ...], ...], sweeps: tuple[tuple[Sweep, ...], ...]
) -> Schedule:
    numbers: dict[Message, int] = {}

    @cache
    def number(chain: int, index: int, start: int) -> int:
        blocks, inputs = chains[chain], []
        for other, block in enumerate(blocks):
            if other != index and start in block.ends:
                inputs.append(number(chain, other, block.ends[block.ends[0] == start]))
        kind = Kind(chain, blocks[index].kind, blocks[index].monomer, sweeps[chain][index])
        return numbers.setdefault(Message(kind, tuple(sorted(inputs))), len(numbers))

    pairs = tuple(
        tuple(
            (number(chain, index, b.ends[0]), number(chain, index, b.ends[1]))
            for index, b in enumerate(blocks)
        )
        for chain, blocks in enumerate(chains)
    )
    return Schedule(tuple(numbers), _runs(tuple(numbers)), pairs)


def _runs(messages: tuple[Message, ...]) -> tuple[tuple[int, ...], ...]:
    """Stay with one sweep for as long as it has a message ready. Inputs have lower numbers than their message."""
    waiting, runs = dict(enumerate(messages)), []
    while waiting:
        sweep, run = next(iter(waiting.values())).kind.sweep, []
        for number, message in list(waiting.items()):
            if message.kind.sweep == sweep and not any(
                source in waiting for source in message.inputs
            ):
                run.append(number)
                del waiting[number]
        runs.append(tuple(run))
    return tuple(runs)
