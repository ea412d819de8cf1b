"""Moving fields from one space to another."""

from jscft.fem.space import Space
from jscft.fem.transfer import transfer
from jscft.theory.fields import Fields


def moved(fields: Fields, source: Space, target: Space) -> Fields:
    """The fields of the space `source`, interpolated at the nodes of `target`."""
    return Fields.unstack(transfer(source, fields.on_host().stacked(), target))
