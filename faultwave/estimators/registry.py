"""Which estimator runs which kernels."""

from weakref import WeakKeyDictionary

from faultwave.estimators.fir.estimator import FirEstimator
from faultwave.estimators.marching.estimator import MarchingEstimator
from faultwave.estimators.protocol import Estimator, Timing
from faultwave.kernels.kernels import Kernels

ESTIMATORS: dict[str, type[Estimator]] = {"fir": FirEstimator, "marching": MarchingEstimator}


_timings: WeakKeyDictionary[Kernels, Timing] = WeakKeyDictionary()  # a service asks at every commit


def estimator_for(kernels: Kernels) -> type[Estimator]:
    return ESTIMATORS[kernels.estimator]


def timing_of(kernels: Kernels) -> Timing:
    if (timing := _timings.get(kernels)) is None:
        timing = _timings[kernels] = estimator_for(kernels).timing(kernels)
    return timing
