"""The controls of the AC network.

- Continuous var sources: ``plants``, ``droop``, ``terminal_limits`` and the continuous ``switched_shunts``.
  ``voltage_control`` operates them, with ``set_point_groups`` and ``var_sharing``.
- Settings that the outer loop moves: ``taps`` and the stepped ``switched_shunts``. ``actuators`` is their
  base, and ``sensitivity`` computes their moves.
- Area interchange and distributed slack: ``active_power``.
"""
