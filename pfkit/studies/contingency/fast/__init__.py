"""The fast path, which solves eight cases at once on the factors of the base case's Jacobian.

It rests on three ideas:

- Chord iteration. Newton's method factorises a new Jacobian at each step. Here the base case's Jacobian is
  factorised once, and serves for every step of every case. That takes more steps, but each is cheap. The
  mismatch is computed exactly, so the solution meets the usual tolerance.
- Compensation. The base Jacobian is badly wrong in a few equations: those at the ends of an opened branch,
  and those of a bus that changes between PV and PQ. A small dense system corrects each step for them.
- SIMD. All cases use the same sparse factors, and so the same sequence of operations. Eight are solved
  together with vector instructions. A case's position in the vectors is its *lane*.

The modules, in the order in which to read them:

    path           puts cases into lanes, switches reactive limits, and decides which results to accept
    compensation   the equations and the iteration
    base_case      the base case's matrices and factors
    flow_kernels   branch loadings, losses and angles, for all lanes
    simd           the vector type that the kernels use

A case that the fast path cannot model exactly, or on which it does not converge, is left to ``pfkit.solve``.
"""
