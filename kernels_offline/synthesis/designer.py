"""From a model to checked kernels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from faultwave import Kernels
from faultwave.arrays import Floats
from faultwave.kernels.file import MOST_TAPS, MOST_UNPACKED_BYTES
from kernels_offline.errors import DesignError, ModelError
from kernels_offline.model.model import LinearModel, MarchingModel, Model
from kernels_offline.numerics.panels import travel_times
from kernels_offline.synthesis.assembly import assemble
from kernels_offline.synthesis.conditions import Obstacle, culprits, signal_conditions
from kernels_offline.synthesis.kernel_map import KernelMap
from kernels_offline.synthesis.marching import design_marching
from kernels_offline.synthesis.planners.base import Plan, PlanningTask
from kernels_offline.synthesis.planners.gramian import plan_gramian
from kernels_offline.synthesis.planners.optimal import plan_optimal
from kernels_offline.synthesis.self_check import CheckResult, SelfCheck, probe
from kernels_offline.synthesis.solvers.backstepping.solver import BacksteppingSolver
from kernels_offline.synthesis.solvers.base import Progress, Solver
from kernels_offline.synthesis.solvers.direct import DirectSolver
from kernels_offline.synthesis.thresholds import Uncertainty, trapezoid
from kernels_offline.synthesis.tolerances.allowance import with_allowance

SOLVERS: dict[str, type[Solver]] = {"direct": DirectSolver, "backstepping": BacksteppingSolver}
PLANNERS: dict[str, Callable[[PlanningTask], Plan]] = {"optimal": plan_optimal, "gramian": plan_gramian}

Choice = TypeVar("Choice")


def design(
    model: Model,
    *,
    window: float | None = None,
    planner: str | None = None,
    solver: str | None = None,
    progress: Progress | None = None,
) -> Kernels:
    """The model's kernels, taps and thresholds, checked against the plant's forward response.

    `window`, `planner` and `solver` override the model's own. The window is rounded to a whole number
    of steps. `progress` is called with a short text as each stage begins. Raises DesignError rather than
    return kernels that fail the check. A pipeline with the marching estimator has no filters to be checked.
    """
    given = {"window": window, "planner": planner, "solver": solver}
    overrides: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if isinstance(model, MarchingModel) and not overrides:
        return design_marching(model)
    linear = model.as_linear(
        f"choosing the {' or '.join(overrides)}", "marching has only design.windows to choose"
    )
    return _design_filters(linear, overrides, progress or (lambda _: None))


def _design_filters(model: LinearModel, overrides: dict[str, Any], report: Progress) -> Kernels:
    settings = replace(model.design, **overrides)
    plan_with = _choose(PLANNERS, settings.planner, "design.planner")
    solve_with = _choose(SOLVERS, settings.solver, "design.solver")
    tau_plus, tau_minus = travel_times(model.plant)
    T0 = tau_plus + tau_minus
    model = replace(model, design=replace(settings, window=_whole_steps(settings.window, settings.step, T0)))
    _check_sampling(model)
    _check_size(model)

    # The matrices are small: more threads only compete with whatever else the machine does.
    with threadpool_limits(1):
        report("Testing which faults can be identified")
        ports = [*(signal.ports for signal in model.signals), probe(model.plant)]
        kernel_map = KernelMap(model.plant, ports, solve_with, report)
        conditions, obstacles = signal_conditions(kernel_map, model)
        names, weights = tuple(each.name for each in model.estimates), model.weights
        _check_identifiable(names, weights, obstacles)
        check = SelfCheck(model, ports, T0)
        task = PlanningTask(
            model=model,
            kernel_map=kernel_map,
            tau_plus=tau_plus,
            tau_minus=tau_minus,
            conditions=conditions,
            names=names,
            weights=weights,
            uncertainty=Uncertainty.of(model, model.plant.n_minus + len(ports)),
            sizes=check.sizes,
            progress=report,
        )
        plan = plan_with(task)
        plan = replace(plan, tolerance=max(plan.tolerance, solve_with.tolerance))
        report("Checking the filters against the plant")
        findings = check.run(trapezoid(plan.kernels, model.design.step), weights, plan.passband)
    _require_pass(task, plan, findings)
    kernels = assemble(task, plan, check, findings)
    if not model.tolerances:
        return kernels
    with threadpool_limits(1):
        return with_allowance(kernels, task, plan, check.estimate_sizes(weights))


def _choose(options: Mapping[str, Choice], name: str, key: str) -> Choice:
    if name not in options:
        raise ModelError(f"{name!r} is not one of {', '.join(options)}", key)
    return options[name]


def _whole_steps(window: float, step: float, T0: float) -> float:
    if not math.isfinite(window) or window <= T0:
        raise DesignError(
            f"the window of {window:g} s must be longer than T0 = {T0:g} s, the time that the slowest waves "
            "take through the plant and back. Raise design.window"
        )
    if window / step > MOST_TAPS:
        raise DesignError(
            f"a window of {window:g} s at a step of {step:g} s needs more than {MOST_TAPS:,} taps. "
            "Shorten design.window, or lengthen design.step"
        )
    return max(1, round(window / step)) * step


def _check_size(model: LinearModel) -> None:
    """Kernels that could not be read back are not worth designing."""
    filters = len(model.channels) * (1 + len(model.tolerances))
    columns = (filters + model.plant.n_minus + len(model.signals)) * len(model.estimates) + 1
    if (size := 8 * columns * model.design.window / model.design.step) > 0.99 * MOST_UNPACKED_BYTES:
        raise DesignError(
            f"the kernels would take {size / 2**20:,.0f} MiB, and the limit is "
            f"{MOST_UNPACKED_BYTES >> 20:,} MiB. Shorten design.window, or lengthen design.step"
            + (", or give fewer tolerances" if model.tolerances else "")
        )


def _check_sampling(model: LinearModel) -> None:
    nyquist = math.pi / model.design.step
    for fault in model.faults:
        if (frequency := max(abs(mode.s) for mode in fault.modes)) >= nyquist:
            raise DesignError(
                f"fault {fault.name} moves at {frequency:g} rad/s, but a step of {model.design.step:g} s "
                f"shows only frequencies below {nyquist:g} rad/s. Shorten design.step"
            )


def _check_identifiable(names: tuple[str, ...], weights: Floats, obstacles: list[Obstacle]) -> None:
    problems = []
    for name, wanted in zip(names, weights.T, strict=True):
        if found := culprits(obstacles, wanted):
            others = ", ".join(sorted(found - {name}))
            cause = (
                f"it cannot be told from {others}" if others else "it leaves no lasting trace in the outputs"
            )
            problems.append(f"{name} cannot be identified: {cause}")
    if problems:
        raise DesignError(
            "; ".join(problems) + ". Merge these signals or add a sensor; `faultwave check` tells more"
        )


def _require_pass(task: PlanningTask, plan: Plan, findings: CheckResult) -> None:
    residuals = np.nan_to_num(findings.residuals, nan=np.inf)
    if residuals.max() > plan.tolerance:
        signal, estimate = np.unravel_index(np.argmax(residuals), residuals.shape)
        cause = [*(signal.name for signal in task.model.signals), "the plant's free motion"][signal]
        raise DesignError(
            f"the kernels fail their self-check: {cause} leaves a relative error of {residuals.max():.2g} in "
            f"the estimate of {task.names[estimate]}, and the limit is {plan.tolerance:g}. Lengthen "
            "design.window or shorten design.step; D must have no step along a slanted line"
        )
