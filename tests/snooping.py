"""Reading who rated whom from the inverse of a fit's covariance."""

import numpy as np


def share_found(scores, is_there):
    """The share of the pairs that are among their sender's highest scores, given her count."""
    scores = np.where(np.eye(len(scores), dtype=bool), -np.inf, scores)
    place = np.argsort(np.argsort(-scores, axis=1, kind="stable"), axis=1)
    return (is_there & (place < is_there.sum(axis=1, keepdims=True))).sum() / is_there.sum()


def by_counts(is_there):
    """`share_found` by guessing that all choose those who are chosen most, which is no secret."""
    return share_found(np.tile(is_there.sum(axis=0), (len(is_there), 1)), is_there)


def rated_links(results, nodes):
    """A rating links its sender's status to its receiver's."""
    names = [f"{block}[{node}]" for block in ("out_status", "in_status") for node in nodes]
    names += [x for x in results.params.index if x.startswith(("Intercept", "threshold"))]
    return np.linalg.inv(results.cov_params(column=names))[
        : len(nodes), len(nodes) : 2 * len(nodes)
    ]


def like_links(results, nodes):
    """A like has no row on whether it is a dislike, and so lacks the link of those two effects."""
    names = [
        f"{block}[{node}]" for block in ("activity", "out_status", "disliked") for node in nodes
    ]
    effects = np.kron([[0.5, -0.5, 0], [0, 0, 1]], np.eye(len(nodes)))
    covariance = effects @ results.cov_params(column=names).to_numpy() @ effects.T
    links = np.linalg.inv(covariance)[: len(nodes), len(nodes) :]
    return -links / np.abs(links).mean(axis=0)
