"""What is left of a number on a card."""

import numpy as np

from pfkit.compiler.catalogue import entry_named
from pfkit.formats.ipf.revision import IPF
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats
from pfkit.syntax.spelling import fit_number


def as_printed(kind: str, name: str, values: Floats) -> Floats:
    """The values that a reader will find in this field of this record kind."""
    run = entry_named("ipf").grammar(IPF).layouts[kind].runs[0]
    field, column = next(pair for pair in zip(run.fields, run.columns, strict=True) if pair[0].name == name)
    distinct, inverse = sorting.unique(values, return_inverse=True)
    words = (fit_number(value, field, column.end - column.start)[0] for value in distinct.tolist())
    read = (word if "." in word else f"{word}e-{field.decimals}" if word else "nan" for word in words)
    return np.array(list(map(float, read)))[inverse]
