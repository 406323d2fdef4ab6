"""A compiled, serial model that offers only tangent-linear, adjoint and gradient routines.

cc -O2 -shared -fPIC channel.c -o channel.so
python solve.py ./channel.so
"""

import ctypes
import sys

import numpy as np
from mpi4py import MPI

import hrr_slepc as hrr

library = ctypes.CDLL(sys.argv[1])
layout = hrr.Layout.even(MPI.COMM_WORLD, 50)


def distributed(routine):
    """The routines are serial, so each rank runs the whole of one and keeps its own part."""
    routine.argtypes, routine.restype = (ctypes.c_int, np.ctypeslib.ndpointer(np.float64, flags="C")), None

    def apply(part):
        whole = layout.gather(part)
        routine(layout.size, whole)
        return whole[layout.owned]

    return apply


problem = hrr.Problem(
    propagator=(distributed(library.tangent), distributed(library.adjoint)),
    hessian=hrr.GradientHessian(distributed(library.gradient), np.zeros(layout.local_size)),
)
svs = hrr.singular_vectors(problem, n=4, tol=1e-8)
if problem.comm.rank == 0:
    print("sigma", *svs.sigma)
