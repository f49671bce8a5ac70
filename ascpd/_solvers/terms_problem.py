"""What the starts of a fit work on, when the model is a sum of terms."""

import math
from dataclasses import dataclass, field

import numpy as np

from ascpd._data.terms import TermsData
from ascpd._model.similarity import inner_product
from ascpd._solvers.base import Factors, Measurement, Problem
from ascpd._util.norms import safe_norms
from ascpd.constraints._terms import TermsPlan
from ascpd.losses import Loss, Squared


@dataclass(frozen=True)
class TermsProblem(Problem):
    """`Problem` describes the methods. `parts` has each term's own problem."""

    data: TermsData  # type: ignore[assignment]
    plan: TermsPlan
    parts: list[Problem] = field(kw_only=True)
    prunes: bool = field(kw_only=True)  # whether a term may drop components that others hold

    @property
    def loss(self) -> Loss:
        return self.parts[0].loss if len(self.parts) == 1 else Squared()

    def loss_for(self, factors: Factors) -> Loss:
        if len(self.parts) > 1:
            return self.loss
        return self.parts[0].loss_for(self.data.terms[0].model(factors))

    @property
    def is_of_squares(self) -> bool:
        return all(part.is_plain for part in self.parts)

    @property
    def loss_energy(self) -> float:
        pairs = zip(self.data.terms, self.parts, strict=True)
        return sum(term.weight * part.loss_energy for term, part in pairs)

    @property
    def clipped_loss(self) -> float:
        pairs = zip(self.data.terms, self.parts, strict=True)
        return sum(term.weight * part.clipped_loss for term, part in pairs)

    def leveled(self, factors: Factors) -> Factors:
        """Each term of a start gets the size of its own data."""
        factors = [factor / safe_norms(factor) for factor in factors]
        for term, part in zip(self.data.terms, self.parts, strict=True):
            own = term.model(factors)
            if (energy := inner_product(own, own)) > 0:
                gain = math.sqrt(part.mean_square * part.data.size) / math.sqrt(energy)
                factors[term.modes[term.carrier]] *= gain
        return factors

    def measure(self, factors: Factors, estimate: float | None) -> Measurement:
        estimate = estimate if len(self.parts) == 1 else None
        pairs = zip(self.data.terms, self.parts, strict=True)
        return self.total([part.measure(term.model(factors), estimate) for term, part in pairs])

    def total(self, measured: list[Measurement]) -> Measurement:
        """Of the terms' own."""
        weights = [(term.weight, term.error_weight) for term in self.data.terms]
        loss, squared_error = np.sum(np.multiply(weights, [own[:2] for own in measured]), axis=0)
        return Measurement(float(loss), float(squared_error))
