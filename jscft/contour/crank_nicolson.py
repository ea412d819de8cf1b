"""The Crank–Nicolson sweep."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.contour.stepping import Stepping
from jscft.core.limits import require_count


class CrankNicolson(Stepping):
    """Equal second-order steps, `steps` of them to a unit of contour length, with fourth-order quadrature."""

    steps: int = eqx.field(static=True, default=200)

    def __check_init__(self) -> None:
        require_count("The number of contour steps", self.steps, 2, self.most_steps)

    def for_block(self, length: float) -> "CrankNicolson":
        return CrankNicolson(max(2, round(self.steps * length)))

    @property
    def intervals(self) -> int:
        return 1

    @property
    def weights(self) -> Float[np.ndarray, " nodes"]:
        end = np.zeros(self.steps + 1)
        end[:3] = -5 / 8, 1 / 6, -1 / 24  # Gregory's correction
        return (1 + end + end[::-1]) / self.steps
