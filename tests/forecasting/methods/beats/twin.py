"""The paper's filter with dense matrices, as in a textbook. Imports none of the code it checks."""

from collections import deque

import numpy as np


def dense_filter(regressors, measured, own_lag, restarts, *, q, r, window, blow_up_ratio):
    targets, lags = measured.shape[1], regressors.shape[1]
    x, p = np.zeros(targets * lags), np.zeros((targets * lags,) * 2)
    steps, errors, naive_errors = (deque(maxlen=window) for _ in range(3))

    def restart(k):
        block = slice(k * lags, (k + 1) * lags)
        x[block] = np.eye(lags)[own_lag[k]]
        p[block, :] = p[:, block] = 0
        p[block, block] = np.eye(lags) / lags
        for step in steps:
            step[block] = 0
        for error in (*errors, *naive_errors):
            error[k] = np.nan

    for k in range(targets):
        restart(k)
    forecasts = []
    for row, z, restarting in zip(regressors, measured, restarts, strict=True):
        c = np.kron(np.eye(targets), row)
        forecasts.append(c @ x)
        seen = ~np.isnan(z) & ~restarting
        if seen.any():
            errors.append(np.where(seen, z - c @ x, np.nan))
            naive_errors.append(np.where(seen, z - row[own_lag], np.nan))
            p += sum(np.outer(d, d) for d in steps) / window if q is None else q * np.eye(len(x))
            noise = _noise(np.array(errors)[:, seen], r)
            gain = p @ c[seen].T @ np.linalg.inv(c[seen] @ p @ c[seen].T + noise)
            steps.append(gain @ errors[-1][seen])
            x += steps[-1]
            p -= gain @ c[seen] @ p
        for k in range(targets):
            own, naive = (np.nansum([e[k] ** 2 for e in ring]) for ring in (errors, naive_errors))
            if restarting[k] or own > blow_up_ratio**2 * (naive + 1e-6):
                restart(k)
    return np.array(forecasts)


def _noise(errors, r):
    if r is not None:
        return (r + 1e-6) * np.eye(errors.shape[1])
    each = np.nan_to_num(errors) / np.sqrt((~np.isnan(errors)).sum(axis=0))
    mean = each.T @ each
    return mean + np.diag(1e-6 * (1 + np.diag(mean)))


def plain_mixture(moves, changes):
    """The blend's weights and trust, each summed afresh from the whole past."""
    mixtures, mixed = np.zeros((2, len(changes)))
    for beat in range(len(changes)):
        past = np.flatnonzero(~np.isnan(changes[:beat]))
        age, change, move = np.arange(len(past))[::-1], changes[past], mixtures[past]
        losses = 0.99**age @ (change[:, None] - moves[past]) ** 2
        mixtures[beat] = np.average(moves[beat], weights=losses**-8 if len(past) else None)
        if len(past):
            weighted = 0.998**age * move
            proven = weighted @ change - np.linalg.norm(weighted * (change - move))
            trust, stake = np.clip(proven / (weighted @ move), 0, 1), np.sqrt(max(proven, 0))
            mixed[beat] = np.clip(trust * mixtures[beat], -stake, stake)
    return mixed
