"""Pictures of results. They need matplotlib, the "plot" extra.

Each function but `report` returns a matplotlib ``Figure`` that pyplot knows nothing of: call its
``savefig``, or let a notebook display it. For a window, pass ``figure=plt.figure()`` and call
``plt.show()``.
"""

from ascpd.plot._components import components
from ascpd.plot._convergence import convergence
from ascpd.plot._factors import factors
from ascpd.plot._outliers import outliers
from ascpd.plot._rank_sweep import rank_sweep
from ascpd.plot._report import report
from ascpd.plot._scores import scores

__all__ = ["components", "convergence", "factors", "outliers", "rank_sweep", "report", "scores"]
