"""A solver for sparse nonlinear programs. It knows nothing of power systems.

``program`` states the problem, and ``interior_point`` solves it. Each of its steps is a solution of the
linear system in ``kkt``, which ``ldl`` factorises.
"""
