"""Shift factors and transfer limits, by the DC method. ``docs/transfers.md`` describes them."""
