"""What a kernel computes does not depend on the order in which the kernels were compiled."""

import os
import pickle
import subprocess
import sys

import pfkit
from pfkit.solver import jacobian_kernels
from pfkit.solver.linear import block_lu

FUSED_KERNELS_FIRST = """
import importlib, pickle, random, sys
from pfkit.core.jit import kernel

for module, name, signature in pickle.load(sys.stdin.buffer):
    getattr(importlib.import_module(module), name).compile(signature)

product = kernel(lambda a, b: a * b)
random.seed(1)
for _ in range(100):
    a, b, c, d = (random.random() for _ in range(4))
    assert product(complex(a, b), complex(c, d)) == complex(a * c - b * d, a * d + b * c)
"""


def test_a_plain_kernel_rounds_every_product_although_the_fused_ones_were_compiled_first(tmp_path):
    assert pfkit.solve(pfkit.read("corpus/raw/five_bus.raw")).losses_mw > 0  # This gives them signatures.
    fused = [
        (module.__name__, name, function.signatures[0])
        for module in (jacobian_kernels, block_lu)
        for name, function in vars(module).items()
        if "fastmath" in getattr(function, "targetoptions", ())
    ]
    assert len(fused) == 6
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", FUSED_KERNELS_FIRST]
    subprocess.run(command, input=pickle.dumps(fused), env=empty_cache, check=True)
