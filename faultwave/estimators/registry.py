"""Which estimator runs which kernels."""

from faultwave.estimators.fir.estimator import FirEstimator
from faultwave.estimators.marching.estimator import MarchingEstimator
from faultwave.estimators.protocol import Estimator, Timing
from faultwave.kernels.kernels import Kernels

ESTIMATORS: dict[str, type[Estimator]] = {"fir": FirEstimator, "marching": MarchingEstimator}


def estimator_for(kernels: Kernels) -> type[Estimator]:
    return ESTIMATORS[kernels.estimator]


def timing_of(kernels: Kernels) -> Timing:
    return estimator_for(kernels).timing(kernels)
