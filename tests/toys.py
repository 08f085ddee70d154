"""Small problems that several test files use."""

import jax.numpy as jnp

import ncs_jax as ncs


def line(spec, *, step=0.02, inputs=(-1, 0, 1), tau=0.13, disturbance=None, **more):
    """dx/dt = u on [-1, 1]."""
    plant = ncs.Plant(lambda x, u: u, tau, disturbance=disturbance)
    return ncs.Problem(plant, ncs.Grid([-1], [1], step), list(inputs), spec, **more)


def plane(spec, *, tau=0.27, **more):
    """dx/dt = u on [0, 4] × [0, 4]."""
    plant, states = ncs.Plant(lambda x, u: u, tau), ncs.Grid([0, 0], [4, 4], 0.1)
    return ncs.Problem(plant, states, ncs.Grid([-2, -2], [2, 2], 1), spec, **more)


def unstable(network=None, **more):
    """dx/dt = x + u, to be kept within [-0.5, 0.5] from 0."""
    plant = ncs.Plant(lambda x, u: x + u, 0.05, disturbance=0.02)
    more = {"initial": ncs.Box([0], [0])} | more
    spec = ncs.specs.stay(ncs.Box([-0.5], [0.5]))
    return ncs.Problem(plant, ncs.Grid([-1], [1], 0.005), ncs.Grid([-1], [1], 0.25), spec, network=network, **more)


def pendulum(x, u):
    return jnp.array([x[1], u[0] - 9.81 * jnp.sin(x[0])])
