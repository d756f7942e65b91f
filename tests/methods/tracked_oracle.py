"""The description length, dense, straight from the formulas in docs/tracked.md."""

import itertools
from collections import Counter

import numpy as np
from scipy.special import betaln, gammaln


def saturated(W):
    x = W / np.exp(np.log(W[W > 0]).mean())
    return 3 * x / (2 + x) * (1 - np.eye(W.shape[1]))


def beta_binomial(hits, misses, mean, prior):
    a, b = prior * mean, prior * (1 - mean)
    return betaln(a + hits, b + misses) - betaln(a, b)


def label_cost(z):
    (M, n), k = z.shape, z.max() + 1
    size = np.array([np.bincount(row[row >= 0], minlength=k) for row in z])
    draws, changes, returns, last = np.zeros((M, k)), np.zeros(M), np.zeros(M), np.full(n, -1)
    for t, i in zip(*np.nonzero(z >= 0), strict=True):
        returns[t] += last[i] >= 0
        changes[t] += last[i] not in (-1, z[t, i])
        draws[t, z[t, i]] += last[i] != z[t, i]
        last[i] = z[t, i]
    mean = (changes.sum() + 0.5) / (returns.sum() + 1)
    cost = -max(beta_binomial(changes, returns - changes, mean, 4.0**p).sum() for p in range(-2, 9))
    lives = [tuple(np.flatnonzero(size[:, c])[[0, -1]]) for c in range(k)]
    for t in range(M):
        if alive := sum(born <= t <= end for born, end in lives):
            cost += gammaln(draws[t].sum() + alive) - gammaln(alive) - gammaln(draws[t] + 1).sum()
    spans = M * (M + 1) / 2
    cost -= sum(
        gammaln(count + 1 / spans) - gammaln(1 / spans) for count in Counter(lives).values()
    )
    for t, c in zip(*np.nonzero(4 * draws > 3 * size), strict=True):
        if t > lives[c][0]:
            present = size[t].sum()
            surprise = draws[t, c] * np.log((present + 1) / (present - returns[t] + 1))
            afresh = 2 * np.log(spans) + (1 + size[t, c] - draws[t, c]) * np.log(present)
            cost += min(surprise, afresh)
    return cost


def description_length(W, z, partner, directed, dispersion, memory, priors):
    """Less the baseline. `W` has shape (M, n, n), and `z` (M, n), with -1 for the inactive."""
    W, (M, _), k = saturated(W), z.shape, z.max() + 1
    evidence = 1 / (dispersion * memory * (1 if directed else 2))
    extra = max(memory / priors.horizon - 1, 0)
    member = (z[:, :, None] == np.arange(k)).astype(float)
    flow = member.transpose(0, 2, 1) @ W @ member
    out, into, total = flow.sum(axis=2), flow.sum(axis=1), flow.sum(axis=(1, 2))
    loops = np.einsum("ti,ti,tic->tc", W.sum(axis=2), W.sum(axis=1), member)
    cells = {}
    for t, c in zip(*np.nonzero(out), strict=True):
        itself, d = loops[t, c] / out[t, c], partner[c]
        share = (into[t, d] - itself * (d == c)) / max(total[t] - itself, 1e-3)
        cells[t, c] = np.clip(share, 1e-12, 1 - 1e-12), flow[t, c, d], out[t, c]
    excess = sum(kept - share * sent for share, kept, sent in cells.values())
    room = sum((1 - share) * sent for share, _, sent in cells.values())
    cohesion = (evidence * max(excess, 0) + 0.5) / (evidence * room + 1)
    length, evident = label_cost(z), np.zeros((M, k), bool)
    for (t, c), (share, kept, sent) in cells.items():
        hits, misses = evidence * kept, evidence * max(sent - kept, 0)
        mean = min(share + (1 - share) * cohesion, 1 - 1e-12)
        saving = beta_binomial(hits, misses, mean, priors.cohesion_prior)
        saving -= hits * np.log(share) + misses * np.log(1 - share)
        saving = saving if kept >= share * sent else min(saving, 0)
        size = member[t, :, c].sum()
        surplus = max(saving - size * np.log(member[t].sum() / size) / memory, min(saving, 0))
        length, evident[t, c] = length - saving - extra * surplus, surplus > 0
    plain = [c for c in range(k) if partner[c] == c]
    for c, d in itertools.combinations(plain, 2):
        gain = (flow[:, c, d] + flow[:, d, c]) * np.log(priors.kinship)
        for a, b in ((c, d), (d, c)):
            share = into[:, b] / np.maximum(total - into[:, a], 1e-3)
            gain -= (out[:, a] - flow[:, a, a]) * np.log1p((priors.kinship - 1) * share)
        own = [
            flow[:, a, a] / np.maximum(1 - loops[:, a] / (out[:, a] * into[:, a] + 1e-9), 1e-9)
            for a in (c, d)
        ]
        alike = (flow[:, c, d] + flow[:, d, c]) / (2 * np.sqrt(own[0] * own[1]) + 1e-12)
        gain *= np.where(
            gain > 0,
            1 - (1 - np.clip(priors.kinship * (1 - alike), 0, 1)) * max(2 - memory**2, 0),
            1,
        )
        gain *= evidence * (1 + extra * (evident[:, c] & evident[:, d]))
        length -= max(
            gain @ kin - np.log(k * M * (M + 1) / 2) * np.sum(np.diff(kin, prepend=0) > 0)
            for kin in map(np.array, itertools.product((0, 1), repeat=M))
        )
    return length
