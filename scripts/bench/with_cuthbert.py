"""cuthbert on JAX: single precision, compiled whole, and mapped over batches of runs."""

from functools import partial

import numpy as np
from harness import PARTICLES, THRESHOLD, serve

BATCH = 25


def filtering(name, data):
    # Only now, so that JAX sizes its thread pool for the one core of this process.
    import jax
    import jax.numpy as jnp
    from cuthbert import filter
    from cuthbert.smc.particle_filter import build_filter
    from cuthbertlib.resampling import adaptive, systematic

    m0 = jnp.array(data["m0"])
    spread = jnp.array(np.sqrt(np.diag(data["P0"])))

    def move(key, x, inputs):
        noise = jax.random.normal(key, x.shape)
        if name == "radar":
            return jnp.array(data["F"]) @ x + jnp.array(data["root"]) @ noise
        return x * (1 + 5 / (1 + x * x)) + 8 * jnp.cos(1.2 * inputs[0]) + noise

    def potential(_, x, inputs):
        y = inputs[1]
        if name == "growth":
            return -0.5 * (y[0] - 0.05 * x[0] ** 2) ** 2
        miss = y[1] - jnp.arctan2(x[2], x[0])
        miss -= 2 * np.pi * jnp.rint(miss / (2 * np.pi))
        return -((y[0] - jnp.hypot(x[0], x[2])) ** 2) / 50 - miss**2 / 2e-4

    resampling = adaptive.ess_decorator(systematic.resampling, THRESHOLD)
    pf = build_filter(
        lambda key: m0 + spread * jax.random.normal(key, m0.shape),
        move,
        potential,
        PARTICLES,
        resampling,
    )

    @jax.jit
    @jax.vmap
    def means(run, y):
        first, rest = jax.random.split(jax.random.key(run))
        states = filter(pf, (jnp.arange(1.0, len(y) + 1), y), pf.init_prepare(key=first), key=rest)
        return jnp.einsum("kn,kna->ka", jax.nn.softmax(states.log_weights), states.particles)[1:]

    def work(runs):
        batches = np.resize(runs, (-(-len(runs) // BATCH), BATCH))
        estimates = np.concatenate(
            [means(b, data["y"][..., b].transpose(2, 0, 1)) for b in batches]
        )
        errors = estimates[: len(runs)] - data["x"][1:, :, runs].transpose(2, 0, 1)
        return (errors[..., data["scored"]] ** 2).sum(2)

    return work


if __name__ == "__main__":
    serve({name: partial(filtering, name) for name in ("growth", "radar")})
