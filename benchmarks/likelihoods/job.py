"""What a solver is asked to do, and the start that the gradient methods are given."""

import math
from dataclasses import dataclass

import numpy as np
from peers.scoring import Model

from .cases import RANK
from .deviance import LOG_ODDS, Judge


@dataclass(frozen=True)
class Job:
    judge: Judge
    dense: bool
    seed: int
    cap: float
    """In seconds."""

    def start(self, link: str) -> Model:
        """A random model with the data's mean. The peers' own match its norm, which is far worse.

        For log-odds, one component holds the mean and the others are small.
        """
        tensor, rng = self.judge.tensor, np.random.default_rng(self.seed)
        mean, root = tensor.values.sum() / math.prod(tensor.shape), 1 / len(tensor.shape)
        if link != LOG_ODDS:
            return [2 * (mean / RANK) ** root * rng.random((n, RANK)) for n in tensor.shape]
        model = [0.1**root * rng.standard_normal((n, RANK)) for n in tensor.shape]
        log_odds = math.log(mean / (1 - mean))
        for factor in model:
            factor[:, 0] = abs(log_odds) ** root
        model[0][:, 0] *= np.sign(log_odds)
        return model
