"""A nonlinear model written in JAX. The adapter derives its tangent-linear and adjoint models."""

import jax
import jax.numpy as jnp

import hrr_slepc as hrr
from hrr_slepc.jax import linearise

jax.config.update("jax_enable_x64", True)


def forecast(state):
    def step(x, _):
        return x + 0.01 * ((jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + 8), None

    return jax.lax.scan(step, state, length=40)[0]


state = 2 + 4 * jnp.sin(jnp.arange(40.0) ** 2)
problem = hrr.Problem(
    propagator=linearise(forecast, state),
    background=0.2,
    observations=hrr.Observations(linearise(lambda x: x[::4] ** 2, state), 1.0),
)
svs = hrr.singular_vectors(problem, n=4, tol=1e-8)
if problem.comm.rank == 0:
    print("sigma", *svs.sigma)
