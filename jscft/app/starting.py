"""The fields that a case starts from."""

from jscft.app.case.expressions import Expression
from jscft.app.case.inputs import Inputs
from jscft.app.case.model import Case, naming
from jscft.app.result import Result
from jscft.drivers.carrying import carry_over
from jscft.solvers import starts
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem


def build_start(case: Case, problem: Problem, inputs: Inputs) -> Fields:
    table = case.initial
    if inputs.start is not None:
        with naming(f"initial.from: {table.source}"):
            return carry_over(Result.unpack(inputs.start).solution, problem)
    with naming("initial"):
        if table.w_minus is not None:
            return starts.from_fields(
                problem, Expression(table.w_minus), Expression(table.w_plus or "0")
            )
        if table.density is not None:
            return starts.from_densities(
                problem, {name: Expression(text) for name, text in table.density.items()}
            )
        return getattr(starts, str(table.pattern))(
            problem, **table.model_dump(include={"seed", "count"}, exclude_none=True)
        )
