"""The model: its data, its fit, and what criteria ask of it."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import torch
from botorch.models.model import Model
from scipy.special import ndtri
from torch import Tensor

from seqdesign._errors import InputError, unknown, whole_number
from seqdesign._limits import MAX_POINTS, within_limit
from seqdesign.models._composite import Composite
from seqdesign.models._data import known_variances, training_data
from seqdesign.models._kernels._frame import Frame
from seqdesign.models._linearised import as_array
from seqdesign.models._noise import Scatter
from seqdesign.models._portable import (
    Plain,
    constant_noise,
    part,
)
from seqdesign.models._replicates import Replicates, summarise, summarise_weighted
from seqdesign.models._vecchia._basis import Basis
from seqdesign.models._vecchia._cells import fit_noise, noise_field
from seqdesign.models._vecchia._covariance import Errors
from seqdesign.models._vecchia._likelihood import (
    NEIGHBOURS,
    Sample,
    first_guess,
    likeliest_scale,
    maximise,
)
from seqdesign.models._vecchia._local import LocalKriging, Near
from seqdesign.models._vecchia._radial import RADIAL_KERNELS, Radial

NOISE_KINDS = ("auto", "constant", "varying")
# So many runs are predicted from the others: to check the intervals, and to learn the noise.
_CHECKED, _FOR_THE_NOISE = 2000, 30_000
# The smooth surface of a noisy model is fitted to the likelihood of this many runs.
_FOR_THE_SURFACE = 4000
# Replicates give the first estimate of the noise if they have this many degrees of freedom.
_ENOUGH_DOF = 30
# In judging how rough an exact output is near a point, the whole counts as this share.
WHOLE = 0.05
# A noisy model's parameters come from a part of the runs, and left-out runs are too noisy to check
# its variances. This factor brought their coverage to about 95% on the functions tuned on.
NOISY_ALLOWANCE = 1.6
_BLOCK = 2048


class VecchiaKriging(Composite):
    r"""Kriging of very many runs, by the scaled Vecchia method (Katzfuss et al., 2022).

    Each point is predicted from its nearest runs, with distance measured in fitted length scales.
    So the time and memory grow in proportion to the runs. An exact output's variance follows how
    rough those runs are, and is widened until it holds for runs that are left out. A noisy one
    first gets a smooth surface through all the runs, and its noise may vary.

    The covariance between two points' errors is an approximation that is never negative for an
    exact output. The model computes in float64, and takes no batch of experiments.

    Args:
        train_X: ``n x d`` inputs. Rows may repeat.
        train_Y: ``n x 1`` outputs.
        train_Yvar: ``n x 1`` known noise variances. They imply ``noisy``.
        noisy: Whether runs at one point differ.
        kernel: ``"exponential"``, ``"matern32"``, ``"matern52"``, ``"matern72"`` or ``"gaussian"``,
            as a function of the distance. By default the likeliest.
        neighbours: How many runs a prediction uses. By default twelve an input, from 40 to 100.
        noise: ``"auto"``, ``"constant"`` or ``"varying"``, as for `StochasticKriging`.
        categories: As for `Kriging`.

    Example:
        >>> model = VecchiaKriging(train_X, train_Y).fit()
        >>> model.posterior(X).variance
    """

    train_targets: Tensor

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        noisy: bool = False,
        kernel: str | None = None,
        neighbours: int | None = None,
        noise: str = "auto",
        categories: Mapping[int, int] | None = None,
    ) -> None:
        super().__init__()
        if kernel not in (None, *RADIAL_KERNELS):
            raise InputError(unknown("kernel", kernel, RADIAL_KERNELS))
        if noise not in NOISE_KINDS:
            raise InputError(unknown("noise", noise, NOISE_KINDS))
        X, y = training_data(train_X, train_Y)
        self._dtype, X, y = X.dtype, X.double(), y.double()
        sites, known = summarise(X, y), None
        if train_Yvar is not None:
            sites, known = summarise_weighted(X, y, known_variances(train_Yvar, y))
        within_limit("The model", len(sites.X), MAX_POINTS, "distinct points")
        order = torch.as_tensor(np.random.default_rng(0).permutation(len(sites.X)), device=X.device)
        self._sites = Replicates(*(values[order] for values in sites))
        self._known = None if known is None else known[order]
        self._is_noisy, self._kernel, self._noise_kind = noisy or known is not None, kernel, noise
        self._frame = Frame(X, categories or {})
        usual = min(max(12 * X.shape[1], 40), 100)
        self._neighbours = usual if neighbours is None else whole_number("neighbours", neighbours)
        self.register_buffer("train_targets", self._sites.mean)
        self._centre = self.train_targets.mean().item()
        self._values: dict[str, Any] = {}
        self._built: tuple[LocalKriging, Basis | None, Basis | None] | None = None
        self._checked: tuple[Tensor, Tensor] | None = None

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """The distinct points, in the order of ``train_targets``, which is random."""
        return (self._sites.X,)

    @property
    def replicates(self) -> Replicates:
        """Each point with its count, mean and scatter."""
        return self._sites

    @property
    def kernel(self) -> str:
        """The name of the kernel in use."""
        return self._process.kernel

    @property
    def lengthscale(self) -> Tensor:
        """One length scale an input, in the units of ``train_X``."""
        span = self._frame.span
        return span * span.new_tensor(self._process.lengths[: len(span)])

    @property
    def variance(self) -> Tensor:
        """The variance of the process about its constant mean.

        :meta private:
        """
        return self.train_targets.new_tensor(self._process.variance)

    @property
    def nugget(self) -> Tensor:
        """What an exact model adds to the diagonal of its correlation matrices.

        :meta private:
        """
        return self.train_targets.new_tensor(0.0 if self._is_noisy else self._process.ratio)

    @property
    def trend(self) -> Tensor:
        """The constant mean.

        :meta private:
        """
        return self.train_targets.new_tensor(self._centre)

    @torch.no_grad()
    def fit(self) -> Self:
        """Maximise the likelihood, check the intervals, and return the model."""
        sample = self._sample()
        if self._is_noisy:
            self._fit_noisy(sample)
        else:
            process = maximise(sample, first_guess(sample, self._kernel), self._kernel)
            self.restore({"local": process._asdict()})
        observed, mean, variance = self.held_out()
        if len(observed) > 2 * NEIGHBOURS and not self._is_noisy:
            reached = ((observed - mean).abs() / variance.sqrt()).quantile(0.95).item()
            self._values["widening"] = max(1.0, float(reached / ndtri(0.975)) ** 2)
        return self

    def snapshot(self) -> dict[str, Any]:
        """The parameters as plain values.

        :meta private:
        """
        return dict(self._fitted)

    def restore(self, snapshot: Mapping[str, Any]) -> Self:
        """Take the parameters of a `snapshot` without fitting.

        :meta private:
        """
        if len(snapshot["local"]["lengths"]) != self._frame(self._sites.X[:1]).shape[1]:
            raise InputError("The snapshot is of a model with other inputs or categories.")
        self._values, self._built, self._checked = dict(snapshot), None, None
        self._field = noise_field(snapshot["noise"], self._sites.X) if self._is_noisy else None
        return self

    def noise_variance(self, X: Tensor) -> Tensor:
        """The variance of one run about the mean at ``... x d`` points; returns ``...``."""
        process = self._process
        if self._field is None:
            return X.new_full(X.shape[:-1], process.ratio * process.variance * self._widening)
        points = self._frame(X.double()).flatten(0, -2) if X.dim() > 1 else self._frame(X)[None]
        return self._field.expected(points).view(X.shape[:-1])

    def covariance_with(self, points: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """A function from ``m x d`` points to their variances and ``m x k`` covariances."""
        fixed = self._predict(points)[1]

        def moments(X: Tensor) -> tuple[Tensor, Tensor]:
            errors = self._predict(X)[1]
            return errors.total, errors.covariance(fixed)

        return moments

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The mean and variance of each of ``train_targets`` given the others."""
        mean, variance, noise = self._left_out(len(self.train_targets))
        return mean, variance + noise

    def held_out(self) -> tuple[Tensor, Tensor, Tensor]:
        """A sample of ``train_targets``, with their `leave_one_out`. :meta private:"""
        if self._checked is None:
            mean, variance, noise = self._left_out(_CHECKED)
            self._checked = mean, (variance + noise) / self._widening
        return self.train_targets[:_CHECKED], self._checked[0], self._checked[1] * self._widening

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Model:
        """A copy that has also seen ``Y`` (``... x q x 1``) at ``X``, with the same parameters."""
        if X.dim() > 2 or Y.dim() > 2 or X.requires_grad:
            return super().condition_on_observations(X, Y, **options)
        (local, basis, latest), y, points = self._parts, Y.double().view(-1), self._frame(X)
        noise = self.noise_variance(X) / self._widening
        count = torch.ones_like(y)
        if (given := options.get("noise")) is not None:
            count, noise = (noise / given.view(-1)).round().clamp(1, 1e9), given.view(-1)
        residual = y - self._centre - (0 if basis is None else basis.mean(points))
        other = copy.copy(self)
        other._buffers = {"train_targets": torch.cat([self.train_targets, y])}
        pairs = zip(self._sites, (X.double(), count, y, 0 * y), strict=True)
        other._sites = Replicates(*(torch.cat(pair) for pair in pairs))
        other._known = None if self._known is None else torch.cat([self._known, noise])
        latest = latest and latest.extended(points, y - self._centre, noise)
        other._built, other._checked = (
            (local.extended(points, residual, noise), basis, latest),
            None,
        )
        return other

    def coarse(self) -> Self:
        """A copy that predicts from few neighbours, and so much faster. :meta private:"""
        (local, basis, latest), other = self._parts, copy.copy(self)
        other._built = local.coarse(), basis, latest
        return other

    def with_runs(self, X: Tensor, y: Tensor) -> Model:
        """A copy that has also seen these single runs. :meta private:"""
        sites = summarise(X, y)
        noise = self.noise_variance(sites.X) / self._widening / sites.count
        return self.condition_on_observations(sites.X, sites.mean[:, None], noise=noise)

    @property
    def _runs(self) -> Tensor:
        return self._sites.X

    @property
    def _fitted(self) -> dict[str, Any]:
        """Before a fit, those that it would start from."""
        if not self._values:
            guess = first_guess(self._sample()._replace(noise=None), self._kernel)._asdict()
            noisy = {"smooth": guess, "noise": {"level": guess["variance"] / 10}}
            self.restore({"local": guess} | (noisy if self._is_noisy else {}))
        return self._values

    @property
    def _process(self) -> Radial:
        return Radial(**self._fitted["smooth" if self._is_noisy else "local"])

    @property
    def _widening(self) -> float:
        return self._fitted.get("widening", 1.0)

    @property
    def _parts(self) -> tuple[LocalKriging, Basis | None, Basis | None]:
        """The neighbours; the surface whose residuals they hold; and that with all runs since."""
        if self._built is None:
            process, (points, y, *_), basis = Radial(**self._fitted["local"]), self._sample(), None
            noise = torch.full_like(y, process.ratio * process.variance)
            if self._is_noisy:
                noise = self._noise_of_means(points)
                basis = Basis(self._process, points, y, noise)
                y = y - basis.fitted
            self._built = LocalKriging(process, points, y, noise, self._neighbours), basis, basis
        return self._built

    def _sample(self) -> Sample:
        return Sample(self._frame(self._sites.X), self._sites.mean - self._centre)

    def _noise_of_means(self, points: Tensor) -> Tensor:
        assert self._field is not None
        found = self._field(points) / self._sites.count if self._known is None else self._known
        return found.clamp_min(self._least_noise)

    @property
    def _least_noise(self) -> float:
        return 1e-10 * (self._sites.mean.var(correction=0).item() or self._centre**2 or 1.0)

    def _fit_noisy(self, sample: Sample) -> None:
        """Fit under even noise, learn the noise from what is left, and fit again."""
        sites, dof = self._sites, (self._sites.count - 1).sum()
        noise, is_known = 1 / sites.count, bool(dof >= _ENOUGH_DOF and sites.scatter.any())
        noise = noise * sites.scatter.sum() / dof if is_known else noise
        if self._known is not None:
            noise, is_known = self._known.clamp_min(self._least_noise), True
        self._fit_processes(sample._replace(noise=noise, is_known=is_known), None)
        field = fit_noise(self._scatter(sample.points), self._noise_kind, self._least_noise)
        earlier = self.restore(self._values | {"noise": field}).snapshot()
        self._fit_processes(Sample(*sample[:2], self._noise_of_means(sample.points), True), earlier)

    def _fit_processes(self, sample: Sample, earlier: Mapping[str, Any] | None) -> None:
        assert sample.noise is not None

        def fitted(name: str, sample: Sample, kernel: str | None) -> Radial:
            if earlier is None and name == "local":
                start = likeliest_scale(sample, first_guess(sample, kernel))
                return maximise(sample, start, kernel, is_warm=True)
            if earlier is None:
                return maximise(sample, first_guess(sample, kernel), kernel or "matern52")
            start = Radial(**earlier[name])
            return maximise(sample, start._replace(ratio=1 / start.variance), kernel, is_warm=True)

        smooth = fitted("smooth", sample.leading(_FOR_THE_SURFACE), self._kernel)
        noise = sample.noise * (1 if sample.is_known else smooth.ratio * smooth.variance)
        basis = Basis(smooth, sample.points, sample.y, noise)
        rest = sample._replace(y=sample.y - basis.fitted)
        local = fitted("local", rest, self._kernel or "matern32")
        noise = sample.noise * (1 if sample.is_known else local.ratio * local.variance)
        field = {"level": (noise * self._sites.count).mean().item()}
        values = {"smooth": smooth._asdict(), "local": local._asdict()}
        self.restore(values | {"noise": earlier["noise"] if earlier else field})
        self._built = LocalKriging(local, *rest[:2], noise, self._neighbours), basis, basis

    def _scatter(self, points: Tensor) -> Scatter:
        """A residual counts only as far as it was not fitted."""
        sites = Replicates(*(values[:_FOR_THE_NOISE] for values in self._sites))
        if self._known is not None:
            dof = torch.full_like(self._known, _ENOUGH_DOF)
            return Scatter(points, dof * self._known * self._sites.count, dof)
        mean, variance, noise = self._left_out(_FOR_THE_NOISE, NEIGHBOURS)
        unfitted = (noise / (variance + noise)).clamp_min(1e-6)
        deviance = sites.scatter + sites.count * (unfitted * (sites.mean - mean)).square()
        return Scatter(points[:_FOR_THE_NOISE], deviance, sites.count - 1 + unfitted)

    @torch.no_grad()
    def _left_out(self, runs: int, neighbours: int | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """At the first so many runs: the mean and variance given the others, and the noise."""
        local, y = self._parts[0], self.train_targets[:runs]
        noise = local.noise[:runs] * self._widening
        if len(local.y) < 2:
            return y, torch.full_like(y, self._process.variance), noise
        near = local.without_themselves(runs, neighbours)
        blocks = zip(*(v.split(_BLOCK) for v in (local.points[:runs], *near)), strict=True)
        found = (self._combined(points, Near(*rest)) for points, *rest in blocks)
        rows = [(mean, errors.variance, errors.total - errors.variance) for mean, errors in found]
        mean, own, shared = map(torch.cat, zip(*rows, strict=True))
        if self._is_noisy:
            own, shared = own / NOISY_ALLOWANCE, shared / NOISY_ALLOWANCE
        # The smooth surface has seen each run, and has followed it by this share.
        leverage = (shared / (own + noise)).clamp_max(0.9)
        return y - (y - mean) / (1 - leverage), own + shared / (1 - leverage), noise

    def _predict(self, X: Tensor) -> tuple[Tensor, Errors]:
        points, shape = self._frame(X.double()).flatten(0, -2), X.shape[:-1]
        mean, errors = self._combined(points, self._parts[0].at(points))
        return mean.view(shape), Errors(*(v.reshape(*shape, *v.shape[1:]) for v in errors))

    def _combined(self, points: Tensor, near: Near) -> tuple[Tensor, Errors]:
        local, basis, latest = self._parts
        mean, variance = self._centre + near.mean, near.share * local.process.variance
        scaled = local.process.scaled(points)
        if basis is None or latest is None:
            # Far from every run, the nearest ones say nothing of the roughness.
            roughness = torch.lerp(near.misfit, near.misfit.clamp_min(1), near.share) + WHOLE
            variance = variance * roughness * self._widening / (1 + WHOLE)
            return mean, Errors(scaled, variance, near.reach, points[:, :0])
        # As far as the neighbours carry the mean, they also mend the smooth surface's error.
        (loadings, beyond), left = latest.errors(points), 1 - near.weight
        mean = mean + (smooth := basis.mean(points))
        if latest is not basis:
            mean = mean + left * (latest.mean(points) - smooth)
        variance = NOISY_ALLOWANCE * (variance + left.square() * beyond)
        loadings = NOISY_ALLOWANCE**0.5 * left.unsqueeze(-1) * loadings
        return mean, Errors(scaled, variance, near.reach, loadings)

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        found = map(self._predict, X.flatten(0, -2).split(_BLOCK))
        means, variances = zip(*((mean, errors.total) for mean, errors in found), strict=True)
        mean, variance = (
            torch.cat(v).view(X.shape[:-1]).to(self._dtype) for v in (means, variances)
        )
        return mean, variance

    def _covariance(self, X: Tensor) -> Tensor:
        errors = self._predict(X)[1]
        jitter = max(1e-10, 10 * torch.finfo(self._dtype).eps) * errors.total
        return (errors.covariance(errors) + torch.diag_embed(jitter)).to(self._dtype)

    def _portable(self) -> Plain:
        (local, first, latest), frame, surface = self._parts, self._frame, None
        if first is not None and latest is not None:
            rows, columns = np.tril_indices(len(first.knots))
            surface = part(
                "Surface",
                **first.process._asdict() | {"lengths": np.array(first.process.lengths)},
                knots=first.knots,
                usual=first._usual,
                first=first.weights[:, 0],
                latest=latest.weights[:, 0],
                triangle=as_array(latest._root)[rows, columns],
            )
        return part(
            "Neighbours",
            **frame.plain(),
            kernel=local.process.kernel,
            lengths=np.array(local.process.lengths),
            variance=local.process.variance,
            mean=self.trend,
            count=min(local.neighbours, len(local.y)),
            whole=WHOLE,
            widening=NOISY_ALLOWANCE if surface else self._widening / (1 + WHOLE),
            run_noise=self._field.portable(0.0)
            if self._field
            else constant_noise(self.noise_variance(self._runs[:1]).item()),
            surface=surface,
            runs=local._scaled,
            results=local.y,
            diagonal=local._diagonal,
        )

    def _save_to_state_dict(self, state: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(state, prefix, keep_vars)
        for group, values in (self._fitted | {"widening": {"factor": self._widening}}).items():
            for name, value in values.items():
                number = RADIAL_KERNELS.index(value) if name == "kernel" else value
                state[f"{prefix}{group}_{name}"] = self.train_targets.new_tensor(number)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        values: dict[str, Any] = {}
        for key in [k for k in state if k.startswith(prefix) and k != prefix + "train_targets"]:
            (group, name), value = key[len(prefix) :].split("_"), state.pop(key).tolist()
            own = values.setdefault(group, {})
            own[name] = RADIAL_KERNELS[int(value)] if name == "kernel" else value
        if values:
            self.restore(values | {"widening": values["widening"]["factor"]})
        super()._load_from_state_dict(state, prefix, *rest)

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        """Only a move to another device changes anything."""
        device = fn(self.train_targets[:1]).device
        if device != self.train_targets.device:
            values = self.snapshot()
            self._sites = Replicates(*(part.to(device) for part in self._sites))
            self._known = None if self._known is None else self._known.to(device)
            self.train_targets = self._sites.mean
            self._frame = self._frame.to(device)
            self.restore(values)
        return self
