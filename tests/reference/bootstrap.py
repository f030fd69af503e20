"""The wild cluster bootstrap, with the reduced form refitted at every vector of signs."""

from itertools import product

import numpy as np

from .model import dummies


def pvalue(reference, clusters, beta):
    members, z = dummies(clusters), reference.z
    signs = np.array(list(product([1, -1], repeat=members.shape[1])))
    drawn = signs @ members.T * (reference.y - beta * reference.x)
    scores = np.einsum("di,ic,ij->dcj", drawn - drawn @ reference.hat, members, z, optimize=True)
    moments = (drawn @ z)[..., None]
    found = (moments * np.linalg.solve(scores.swapaxes(1, 2) @ scores, moments)).sum((1, 2))
    return np.mean(found >= (1 - 1e-9) * found[0])
