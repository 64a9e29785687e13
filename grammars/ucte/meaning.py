"""What the cards of UCTE-DEF mean. This folder uses only pfkit's public names, as a user's folder must."""

from pfkit.lowering import Meaning

from .emitting import emit
from .lowering import lower

MEANING = Meaning(lower=lower, emit=emit)
