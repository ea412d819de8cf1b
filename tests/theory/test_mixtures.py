import numpy as np
import pytest

import jscft as js
from jscft.theory.propagation import schedule_of


def melt(blocks, chi_n=12):
    return js.Mixture([js.Chain(blocks)], {"A-B": chi_n})


@pytest.mark.parametrize(
    "blocks",
    [
        [("A", 0.1), ("A", 0.2), ("B", 0.7)],
        [("A", 0.3, 0, 1), ("B", 0.7, 0, 2)],
        [("A", 0.3), ("B", 1e-6), ("B", 0.7 - 1e-6)],
    ],
    ids=["a block cut in two", "a two-arm star", "a very short block"],
)
def test_other_descriptions_of_the_diblock(patch, wavy, blocks):
    found, wanted = (
        js.evaluate(js.Problem(patch, one), wavy(patch))
        for one in (melt(blocks), js.Diblock(12, 0.3))
    )
    assert float(found.H) == pytest.approx(float(wanted.H), abs=1e-9)
    np.testing.assert_allclose(found.densities, wanted.densities, atol=1e-6)


STAR = [block for arm in range(1, 4) for block in (("A", 0.5, 0, arm), ("B", 0.5, arm, 10 + arm))]


@pytest.mark.parametrize(
    ("blocks", "period", "wanted"),
    [([("A", 0.5), ("B", 1), ("A", 0.5)], 1.38, 1.1201978), (STAR, 1.5, 1.2195802)],
)
def test_partition_functions_of_polymerfts(strip, blocks, period, wanted):
    space = strip.scaled(period * np.sqrt(6) / 2 / np.asarray(strip.nodes)[:, 0].max())
    problem = js.Problem(space, melt(blocks))
    fields = js.starts.from_fields(
        problem, lambda x, y, z: -np.cos(2 * np.pi * x / (period * np.sqrt(6)))
    )
    assert float(js.evaluate(problem, fields).Q) == pytest.approx(wanted, abs=2e-7)


def test_identical_arms_are_swept_once(patch):
    assert len(schedule_of(js.Problem(patch, melt(STAR))).directed_blocks) == 4
    assert (
        len(
            schedule_of(js.Problem(patch, melt([("A", 0.5), ("B", 1), ("A", 0.5)]))).directed_blocks
        )
        == 3
    )


def test_the_uniform_state_has_the_flory_huggins_free_energy(patch):
    chains = [
        js.Chain([("A", 0.5), ("B", 1.5)], 0.6),
        js.Chain([("C", 0.4)], 0.3),
        js.Chain([("A", 0.4)], 0.0),
    ]
    chi_n = {"A-B": 3, "A-C": 1, "B-C": 2, "A-D": 5}
    problem = js.Problem(patch, js.Mixture(chains, chi_n, [js.Solvent("D", 0.1, 0.1)]))
    rho = {"A": 0.15, "B": 0.45, "C": 0.3, "D": 0.1}
    state = js.evaluate(problem, js.starts.from_densities(problem, rho))
    entropy = sum(
        phi / size * (np.log(phi) - 1) for phi, size in ((0.6, 2), (0.3, 0.4), (0.1, 0.1))
    )
    enthalpy = sum(chi * rho[pair[0]] * rho[pair[2]] for pair, chi in chi_n.items())
    assert float(state.free_energy) == pytest.approx(entropy + enthalpy, abs=1e-8)
    assert float(state.pressure) == pytest.approx(
        0.6 / 2 + 0.3 / 0.4 + 0.1 / 0.1 + enthalpy, abs=1e-8
    )
    assert state.residual < 1e-9 and state.mu[2] == -np.inf


def test_relabelling_half_of_a_changes_nothing(strip):
    plain = js.Problem(strip, js.Diblock(15, 0.5))
    twin = js.Problem(
        strip,
        js.Mixture([js.Chain([("A", 0.25), ("C", 0.25), ("B", 0.5)])], {"A-B": 15, "C-B": 15}),
    )
    wanted = js.solve(plain, js.starts.stripes(plain), tolerance=1e-7)
    a, b = np.asarray(wanted.densities)
    found = js.solve(
        twin, js.starts.from_densities(twin, {"A": a, "B": 3 * b + 0.1, "C": a}), tolerance=1e-7
    )
    assert found.converged and float(found.free_energy) == pytest.approx(
        float(wanted.free_energy), abs=1e-9
    )
    np.testing.assert_allclose(found.densities[1], b, atol=1e-6)


def test_an_open_run_at_a_closed_runs_mu_returns_its_phi(strip):
    def solved(copolymer, solvent):
        chain = js.Chain([("A", 0.55), ("B", 0.45)], **copolymer)
        problem = js.Problem(
            strip,
            js.Mixture([chain], {"A-B": 18}, [js.Solvent("B", 0.05, **solvent)]),
            js.Rational(32),
        )
        return js.solve(problem, js.starts.stripes(problem), tolerance=1e-9)

    closed = solved({"phi": 0.85}, {"phi": 0.15})
    opened = solved(*({"mu": float(mu)} for mu in closed.state.mu))
    assert closed.converged and opened.converged and np.ptp(closed.densities[0]) > 0.3
    np.testing.assert_allclose(opened.state.phi, [0.85, 0.15], atol=1e-7)
    assert (opened.free_energy, opened.pressure) == pytest.approx(
        (float(closed.free_energy), float(closed.pressure))
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: js.Mixture([js.Chain([("A", 1)], 0.5), js.Chain([("B", 1)], 0.4)], {}),
            "sum to 0.9",
        ),
        (lambda: js.Mixture([js.Chain([("A", 1), ("B", 1)])], {"A-X": 3}), "unknown monomer 'X'"),
        (lambda: js.Mixture([js.Chain([("A", 1), ("B", 1)])], {"A-B": 3, "B-A": 4}), "twice"),
        (
            lambda: js.Chain([("A", 1, 0, 1), ("B", 1, 1, 2), ("A", 1, 2, 0)]),
            "Block 3 .* closes a cycle",
        ),
        (lambda: js.Chain([("A", 1, 0, 1), ("B", 1, 2, 3)]), "2 pieces"),
        (lambda: js.Chain([("A", 0)]), "length of block 1"),
        (lambda: js.Chain([("A", 1)], phi=1, mu=0), "not both"),
    ],
)
def test_impossible_mixtures_are_refused_by_name(build, message):
    with pytest.raises(js.InputError, match=message):
        build()


def test_the_longest_chain_allowed_can_be_scheduled(patch):
    blocks = [("AB"[number % 2], 0.001 * (number + 1)) for number in range(250)]
    assert len(schedule_of(js.Problem(patch, melt(blocks))).directed_blocks) == 500
