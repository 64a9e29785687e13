"""Optimal power flow. ``docs/opf.md`` gives the formulation.

``study`` runs it. ``case`` reads the network, and ``model`` holds the program that the parts in ``ac``,
``dc``, ``generators`` and ``costs`` add to. ``method`` solves that program, and ``results`` reads the answer.
The data of an OPF file have their parts in ``dispatch``, ``machine_limits``, ``adjustable``,
``operating_limits`` and ``linear_constraints``.
Three modules solve a model several times: ``stepped_settings`` to round taps and shunts, ``security`` to add
the constraints of outages, and ``ties`` to limit the flows of ties.
"""

from pfkit.studies.opf.study import Optimum, opf

__all__ = ["Optimum", "opf"]
