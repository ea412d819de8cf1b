"""The five surfaces of the paper, at unit size. Enlarge them with `scaled`."""

from jax.tree_util import Partial

from jscft.geometry.surface import Surface
from jscft.geometry.surfaces.graph import Graph
from jscft.geometry.surfaces.level_set import LevelSet

# One function for all the instances of a surface, which then share its compiled code.
_SQUARED = Partial(lambda x, y, z: x**8 + y**8 + z**8 - 1)
_QUARTICS = Partial(lambda x, y, z: (x**2 - 1) ** 2 + (y**2 - 1) ** 2 + (z**2 - 1) ** 2 - 1.05)
_HEART = Partial(lambda x, y, z: (x - z**2) ** 2 + y**2 + z**2 - 1)
_SADDLE = Partial(lambda x, y: x**2 - y**2)
_PARABOLIC = Partial(lambda x, y: x**2 + y**2)


def _name_alone(surface: Surface) -> str:
    return f"{type(surface).__name__}()"


class Squared(LevelSet):
    """A cube with rounded edges: x⁸ + y⁸ + z⁸ = 1.

    One of the paper's five surfaces, at unit size. Enlarge it with `scaled`.

    Example:
        >>> js.Squared().scaled(3)
        Squared().scaled(3)
    """

    __repr__ = _name_alone

    def __init__(self) -> None:
        super().__init__(_SQUARED, ((-1.2, 1.2),) * 3)


class Quartics(LevelSet):
    """Eight bulbs joined by twelve necks, of genus 5: Σ(xᵢ² − 1)² = 1.05.

    One of the paper's five surfaces, at unit size. Enlarge it with `scaled`.

    Example:
        >>> js.Quartics().scaled(3)
        Quartics().scaled(3)
    """

    __repr__ = _name_alone

    def __init__(self) -> None:
        super().__init__(_QUARTICS, ((-1.6, 1.6),) * 3)


class Heart(LevelSet):
    """A bent sphere: (x − z²)² + y² + z² = 1.

    One of the paper's five surfaces, at unit size. Enlarge it with `scaled`.

    Example:
        >>> js.Heart().scaled(3)
        Heart().scaled(3)
    """

    __repr__ = _name_alone

    def __init__(self) -> None:
        super().__init__(_HEART, ((-1.5, 1.5),) * 3)


class Saddle(Graph):
    """A saddle: z = x² − y² over [−1, 1]².

    One of the paper's five surfaces, at unit size. Enlarge it with `scaled`.

    Example:
        >>> js.Saddle().scaled(3)
        Saddle().scaled(3)
    """

    __repr__ = _name_alone

    def __init__(self) -> None:
        super().__init__(_SADDLE, box=((-1.0, 1.0),) * 2)


class Parabolic(Graph):
    """A bowl: z = x² + y² over the unit disc.

    One of the paper's five surfaces, at unit size. Enlarge it with `scaled`.

    Example:
        >>> js.Parabolic().scaled(3)
        Parabolic().scaled(3)
    """

    __repr__ = _name_alone

    def __init__(self) -> None:
        super().__init__(_PARABOLIC, radius=1.0)
