"""The fast path, which solves eight cases at once by Newton's method, from the base case's solution.

An opened branch or a bus that changes between PV and PQ alters the numbers in the Jacobian, but not its
pattern. So all cases share the base case's ordering and pattern of factors, and their solution takes the same
sequence of operations. Eight are solved together with vector (SIMD) instructions. A case's position in the
vectors is its *lane*. The mismatch is in double precision, and meets the usual tolerance.

The modules, in the order in which to read them:

    path              puts cases into lanes, and decides which results to accept
    newton            the iteration, as one kernel that calls the next three modules
    network_kernels   the mismatch, the Jacobian and the step
    control_kernels   reactive limits, the distributed slack and the devices' injections
    lu_kernels        factorisation and substitution
    base_case         the base case's equations, in the form that the kernels take
    controls          the same for its controls, and the check that no tap or shunt must move
    devices           polynomials that stand in for DC links, FACTS and other devices
    reader            the results, for the monitor
    flow_kernels      branch loadings, losses and angles
    simd              the vector type that the kernels use

A case that the fast path cannot model, or on which it does not converge, is left to ``pfkit.solve``.
"""
