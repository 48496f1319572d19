"""Put a whole model together from a checkpoint. A search and a resumed study both come here."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import log_ndtr

from seqdesign.models import (
    BayesianKriging,
    Boundary,
    FrontKriging,
    FrontSearch,
    Normal,
    PiecewiseKriging,
    as_array,
    assumed_piece,
    fit_of,
    moments_at,
    on_streams,
)
from seqdesign.selection import _policy as policy
from seqdesign.selection._scale import OutputScale
from seqdesign.selection._spec import Checkpoint, ModelSpec
from seqdesign.selection._surface import Candidate, restore_surface
from seqdesign.selection._task import Task


def assemble(task: Task, checkpoint: Checkpoint) -> Candidate:
    """The model of a task's results with the form and the parameters of ``checkpoint``."""
    spec, kept = checkpoint.spec, task.results.among(checkpoint.spec.outliers, invert=True)
    X, y = kept.X, kept.X.new_tensor(kept.y)
    if spec.structure == "front":
        smooth, search = front_search(task, spec, checkpoint.parts["beaten"])
        model = FrontKriging(X, y, noisy=task.is_noisy, smooth=smooth.model, search=search)
        model.restore({"smooth": smooth.model.snapshot(), "front": checkpoint.parameters})
        evidence = checkpoint.parameters["evidence"]
        return Candidate(task, checkpoint, model, smooth.scale, lambda: evidence + smooth.jacobian)
    surfaces = [restore_surface(task.without([*spec.outliers, *spec.regime]), checkpoint)]
    boundary = None
    scale, others = surfaces[0].scale, checkpoint.shortfall
    if spec.regime:
        surfaces.append(restore_surface(task.regime(spec.regime, scale), checkpoint.parts["other"]))
        boundary = Boundary(X, np.isin(kept.numbers, spec.regime), task.config.categories)
        others = boundary.log_probability
    pieces = [_finished(surface, checkpoint) for surface in surfaces]
    if task.censored is not None:
        pieces, boundary, gain = _with_censored(task, pieces, boundary, scale)
        others += gain
    model = pieces[0]
    if boundary is not None:
        model = PiecewiseKriging(X, y, noisy=task.is_noisy, pieces=pieces, boundary=boundary)
    return Candidate(
        task, checkpoint, model, scale, lambda: sum(s.evidence for s in surfaces) + others
    )


def front_search(task: Task, spec: ModelSpec, beaten: Checkpoint) -> tuple[Candidate, FrontSearch]:
    """The smooth model whose trend and noise a front takes, and a search in its results."""
    part, source = task.without(spec.outliers), beaten if beaten.parameters else beaten.smooth
    scale = part.scale_of(spec)
    model = part.build(source.spec, scale).restore(source.parameters)
    censored = [task.censored_on(scale, model)] if task.censored else []
    search = FrontSearch(model.fitted, task.config.front_kernel, censored)
    return Candidate(part, Checkpoint(spec, {}), model, scale), search


def _finished(surface: Candidate, checkpoint: Checkpoint) -> Any:
    """A surface's model with its variances inflated, on any streams, or averaged over draws."""
    model, task, factor = surface.model, surface.task, checkpoint.inflation
    if task.config.draws:
        X, Y = task.results.X, task.results.outputs(surface.scale)
        return BayesianKriging(X, Y, mode=model, **task.config.draws)
    if (streams := task.results.streams) is not None and "streams" in checkpoint.parts:
        parameters = checkpoint.parts["streams"].parameters
        return on_streams(surface.unextended, streams, parameters, factor)
    if factor == 1:
        return model
    return (model.with_fit(model.fitted) if fit_of(model) else copy.deepcopy(model)).widen(factor)


def _with_censored(
    task: Task, pieces: list[Any], boundary: Boundary | None, scale: OutputScale
) -> tuple[list[Any], Boundary | None, float]:
    """The pieces and the boundary given the censored results too, and the log evidence gained."""
    ties = [task.censored_on(scale, piece) for piece in pieces]
    X, side, gain = ties[0].X, np.zeros(len(ties[0].X)), 0.0
    if boundary is not None:
        # Each goes to the likelier regime. One that only one regime can explain moves the boundary.
        latent = (Normal(*map(as_array, moments_at(piece, X))) for piece in pieces)
        first, last = (own.log_probabilities(each) for own, each in zip(ties, latent, strict=True))
        before, rows = boundary, np.flatnonzero(np.abs(last - first) > policy.CHANGE_PENALTY)
        boundary = boundary.given(X[rows], (last > first)[rows]) if len(rows) else boundary
        z, gain = as_array(boundary.z_score(X)), boundary.log_probability - before.log_probability
        side = last + log_ndtr(z) > first + log_ndtr(-z)
    told = [
        piece.with_censored(ties[k].among(np.flatnonzero(side == k)))
        for k, piece in enumerate(pieces)
    ]
    gain += sum(log_probability for _, log_probability in told)
    is_unlikely = gain < policy.UNLIKELY_TIES and not np.ptp(ties[0].sign)
    may_jump = may_have_structure(task) and task.allows("regimes") and not task.learns_noise
    if is_unlikely and may_jump and boundary is None:
        # The output may jump to its limit, so that the censored results are a regime of their own.
        every = torch.cat([pieces[0].train_inputs[0], X])
        edge = Boundary(every, np.arange(len(every)) >= len(every) - len(X), task.config.categories)
        if edge.log_probability > gain:
            beyond = X.new_tensor(ties[0].limit + ties[0].sign)
            kernel = task.config.options.get("kernel")
            flat = assumed_piece(X, beyond, every, policy.FLAT_PIECE, None, kernel)
            flat = flat.with_fit(replace(flat.fitted, censored=len(flat.train_targets)))
            return [pieces[0], flat], edge, edge.log_probability
    return [model for model, _ in told], boundary, gain


def may_have_structure(task: Task) -> bool:
    """Whether regimes or a front may take the place of one smooth surface."""
    config, results = task.config, task.results
    is_fixed = config.is_named or config.is_unrelated or config.is_sparse
    is_plain = results.derivatives is None and results.streams is None
    return config.has_parts and is_plain and not is_fixed
