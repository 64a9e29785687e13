"""Line-commutated converter (LCC) DC systems, with two terminals or more.

From the bottom up:

- ``converter_equations`` relates one converter's AC voltage, angle, DC voltage, current and Mvar.
- ``converters`` reads the data, and solves Kirchhoff's laws for each DC circuit.
- ``operating_point`` finds the DC voltages and currents that meet the converters' orders.
- ``converter_taps`` moves the taps that keep the angles in range.
- ``links`` combines these into the power that a circuit draws at given AC voltages.
- ``systems`` is the ``Control`` that the solver calls, and makes the result tables.
"""
