"""The voltage distortion limits of IEEE 519 (2014), at a point of common coupling."""

import numpy as np

from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Floats

HIGHEST_ORDER = 50

# Up to each voltage, the limits in percent on any one order and on the total.
_UP_TO_KV = np.array([1.0, 69.0, 161.0, np.inf])
_ORDER_PERCENT = np.array([5.0, 3.0, 1.5, 1.0])
_TOTAL_PERCENT = np.array([8.0, 5.0, 2.5, 1.5])


def judge(base_kv: Floats, thd_percent: Floats, worst_percent: Floats) -> dict[str, Array]:
    """With no base voltage, a bus is judged only if it passes every limit or fails every one."""
    known = base_kv > 0
    level = sorting.searchsorted(_UP_TO_KV, np.where(known, base_kv, 0))
    strictest = np.where(known, level, -1)
    within = (thd_percent <= _TOTAL_PERCENT[strictest]) & (worst_percent <= _ORDER_PERCENT[strictest])
    exceeded = (thd_percent > _TOTAL_PERCENT[level]) | (worst_percent > _ORDER_PERCENT[level])
    return {
        "thd_limit_percent": np.where(known, _TOTAL_PERCENT[level], np.nan),
        "order_limit_percent": np.where(known, _ORDER_PERCENT[level], np.nan),
        "ieee519": np.select([within, exceeded], ["within", "exceeded"], "unknown").astype(TEXT),
    }
