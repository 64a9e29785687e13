"""The sparse linear solver behind Newton's method, for matrices of 2x2 blocks.

``system`` is the entry point, and defines *vertex* and *border*. ``ordering`` chooses the elimination order
and finds the pattern of the factors. ``block_lu`` does the arithmetic.
"""
