"""Sample the posterior with emcee, a half-ensemble of walkers to each batched solve."""

import numpy as np

from calib import progress
from calib.inference.optimum import Optimum
from calib.inference.records import Sampling
from calib.models.model import Array

R_HAT_LIMIT = 1.05
LEAST_EFFECTIVE = 400
_DRAWS = 2000


def sample(optimum: Optimum) -> tuple[Array, Sampling]:
    """Return posterior draws, with the noise held at its estimate, and how well they mixed."""
    import emcee

    settings, size = optimum.design.settings, len(optimum.theta)
    low, high = optimum.design.bounds
    rng = np.random.default_rng(settings.seed)
    walkers = 32 * max(2, -(-3 * size // 32))

    def log_posterior(points: Array) -> Array:
        inside = np.all((points >= low) & (points <= high), axis=1)
        return np.where(inside, -0.5 * optimum.objective.cost(np.clip(points, low, high)), -np.inf)

    # Walkers start well inside the Laplace ellipsoid, whose far parts lie off a curved ridge.
    start = rng.multivariate_normal(
        optimum.theta, 0.01 * optimum.covariance, walkers, method="eigh"
    )
    start = np.clip(high - np.abs(high - (low + np.abs(start - low))), low, high)
    moves = [(emcee.moves.DEMove(gamma0=1.2 / np.sqrt(2 * size)), 0.7), (emcee.moves.DEMove(), 0.3)]
    sampler = emcee.EnsembleSampler(walkers, size, log_posterior, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(settings.seed).get_state())
    thin = max(1, settings.mcmc_steps // 1000)
    kept = settings.mcmc_steps // thin
    with np.errstate(invalid="ignore"):
        steps = sampler.sample(state, iterations=kept, thin_by=thin, skip_initial_state_check=True)
        for done, _ in enumerate(steps):
            progress.report("Sampling the posterior", done, kept)

        chain = sampler.get_chain(discard=kept // 3)
        time = float(np.nan_to_num(emcee.autocorr.integrated_time(chain, tol=0), nan=kept).max())
    effective, r_hat = len(chain) * walkers / max(time, 1.0), _split_r_hat(chain)
    flat = chain.reshape(-1, size)
    return flat[rng.choice(len(flat), min(_DRAWS, len(flat)), replace=False)], Sampling(
        walkers=walkers,
        steps=kept * thin,
        acceptance=float(sampler.acceptance_fraction.mean()),
        autocorrelation_time=time * thin,
        effective_samples=effective,
        r_hat=r_hat,
        converged=r_hat <= R_HAT_LIMIT and effective >= LEAST_EFFECTIVE,
    )


def _split_r_hat(chain: Array) -> float:
    """Return the worst Gelman-Rubin ratio, with each walker cut in two."""
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[half : 2 * half]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0) + 1e-300
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt((half - 1) / half + between / within).max())
