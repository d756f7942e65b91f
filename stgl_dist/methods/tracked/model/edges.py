"""The term for the edges: how much likelier a cell's are than in a graph with no communities.

A cell sends V observations, K of them to its partner, where chance would send the share s. With a
beta prior on the true share, its log-likelihood ratio is

    log BetaBinomial(K, V - K) - K log s - (V - K) log(1 - s)

It is a degree-corrected planted partition, with a rate for each cell. Scores, moves and merges all
write the cells that they weigh as columns of *terms*, for :func:`log_ratios`.
"""

import numpy as np

from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.methods.tracked.model.cells import AGAINST, IN, KEPT, LOOPS, OUT, Cells, cell_of
from stgl_dist.methods.tracked.model.fit import Fit
from stgl_dist.methods.tracked.model.ownership import Loan, Spans
from stgl_dist.methods.tracked.model.special import log, log_beta_binomial
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.threads import in_threads, shares

HITS, SENT, SHARE = range(3)  # the rows of a table of terms: K and V, as weights, and s


@helper
def write_term(
    terms: np.ndarray,
    at: int,
    kept: float,
    out: float,
    against: float,
    target: float,
    loops: float,
    is_plain: bool,
    total: float,
) -> None:
    """Write column ``at`` for a cell with these weights. Its partner has the in-weight ``target``.

    ``loops`` is in squared weight, and ``total`` is the snapshot's weight. A vertex cannot pick
    itself, so a typical sender's own weight is left out. Negative weight that avoids the partner
    more than by chance adds to K.
    """
    itself = loops / max(out, 1.0)
    share = (target - is_plain * itself) / max(total - itself, 1.0)
    share = min(max(share, 1e-12), 1 - 1e-12)
    terms[HITS, at] = min(max(kept + share * against, 0.0), max(out, 0.0))
    terms[SENT, at] = max(out, 0.0)
    terms[SHARE, at] = share


@inner_kernel
def _terms(
    owned: Cells, partners: Cells, totals: np.ndarray, loop_unit: float, terms: np.ndarray
) -> None:
    for c in range(len(owned.born)):
        partner = owned.partner[c]
        for row in range(owned.start[c], owned.start[c + 1]):
            t = owned.since[c] + row - owned.start[c]
            counts = owned.counts[row]
            target = float(partners.counts[cell_of(partners, partner, t), IN])
            weights = float(counts[KEPT]), float(counts[OUT]), float(counts[AGAINST]), target
            loops = loop_unit * counts[LOOPS]
            write_term(terms, row, *weights, loops, partner == c, float(totals[t]))


def terms_of(comm: Communicator, cells: Cells, totals: np.ndarray, loop_unit: float) -> np.ndarray:
    """The terms of the owned cells and of the empty one, shape (3, rows). Collective."""
    partners, k = cells, len(cells.born)
    if not cells.plain.all():
        partners = Loan(comm, cells, lambda: Spans(k).add_held(cells, np.arange(k))).fetched()
    terms = np.empty((3, len(cells.counts)))
    terms[:, -1] = 0, 0, 0.5
    _terms(cells, partners, totals, loop_unit, terms)
    return terms


def cohesion_sums(terms: np.ndarray) -> list[int]:
    """The weight that is kept beyond chance, and the most that could be."""
    by_chance = int((terms[SHARE] * terms[SENT]).astype(np.int64).sum())
    return [int(terms[row].astype(np.int64).sum()) - by_chance for row in (HITS, SENT)]


def fitted_cohesion(excess: int, room: int, evidence: float) -> float:
    """From all ranks' :func:`cohesion_sums`. Half an observation keeps it from 0 and 1."""
    return (evidence * max(excess, 0) + 0.5) / (evidence * room + 1)


@inner_kernel
def _log_ratios(
    hits: np.ndarray,
    sent: np.ndarray,
    shares: np.ndarray,
    evidence: float,
    cohesion: float,
    prior: float,
    found: np.ndarray,
) -> None:
    for at in range(len(found)):
        share = shares[at]
        inside = evidence * hits[at]
        outside = evidence * (sent[at] - hits[at])
        mean = min(share + (1 - share) * cohesion, 1 - 1e-12)
        nats = log_beta_binomial(inside, outside, mean, prior)
        nats -= inside * log(share) + outside * log(1 - share)
        # To shun its partner makes no community.
        most = np.inf if hits[at] >= share * sent[at] else 0.0
        found[at] = min(nats, most) if sent[at] > 0 else 0.0


def log_ratios(terms: np.ndarray, fit: Fit) -> np.ndarray:
    """The nats by which each term's cell shortens the description of its out-edges."""
    found = np.empty(terms.shape[1])
    hits, sent, share = terms
    rates = fit.evidence, fit.cohesion, fit.prior
    in_threads(
        lambda some: _log_ratios(hits[some], sent[some], share[some], *rates, found[some]),
        shares(len(found), 10 * len(found)),
    )
    return found
