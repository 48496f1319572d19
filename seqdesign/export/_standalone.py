"""A model of a simulator, fitted by seqdesign. This file needs only NumPy.

    from model import predict
    predict({"first input": [0.5, 0.7], "second input": [2, 3]})

`predict` takes the inputs in the simulator's own units. For each output it returns the prediction,
its standard deviation and its 95% bounds. `curves` does the same for a curve or a field. `about()`
names the inputs, and says what the study had to say of its answer. The fitted numbers are at the
end of the file. It runs on Python 3.9 and later.
"""

from __future__ import annotations

import json
import math
import warnings
from functools import cache, cached_property
from itertools import product
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple

import numpy as np

from seqdesign.space import REDUCTIONS, reduced

Array = np.ndarray

Z95 = 1.959963984540054
EPSILON = 2.0**-52
BLOCK = 512


def predict(X: Any) -> dict[str, Array]:
    """The columns of `Study.predict`, by name.

    ``X`` is a table with a column for each input, such as a dict or a DataFrame; or rows of values
    in the order of ``about()["inputs"]``. Fixed inputs may be left out, and so may a fidelity.
    """
    return _study().predict(X)


def curves(X: Any, output: str | None = None) -> dict[str, Array]:
    """A curve's ``axis``, ``mean``, ``sd``, ``lower`` and ``upper``, with a row for each point.

    If runs end at different places, ``end`` says where each point's would.
    """
    return _study().curve(X, output)


def about() -> dict[str, Any]:
    """The inputs with their ranges, the outputs, the study's answer and its caveats."""
    return dict(_study().about)


@cache
def _study() -> Study:
    return Study(json.loads(DATA))


class Points(NamedTuple):
    """Each input that varies: in the user's units, and on the scale from 0 to 1 of the models."""

    given: Array
    unit: Array


class Part:
    """Something built from its plain values, which become its attributes."""

    kinds: ClassVar[dict[str, type]] = {}
    pool: ClassVar[list[Any]] = []

    def __init_subclass__(cls) -> None:
        Part.kinds[cls.__name__] = cls

    def __init__(self, values: dict[str, Any]) -> None:
        vars(self).update({name: built(value) for name, value in values.items()})

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


def built(value: Any) -> Any:
    """A `Part`, an array of numbers, or a list of either. Large ones are in the pool."""
    if isinstance(value, dict) and "pooled" in value:
        return Part.pool[value["pooled"]]
    if isinstance(value, dict) and "part" in value:
        return Part.kinds[value["part"]](value)
    if isinstance(value, dict) and "array" in value:
        return np.array(value["array"], dtype=float)
    return [built(item) for item in value] if isinstance(value, list) else value


class Study:
    """The inputs, and a model of each output."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.about, self.warnings = data["about"], data["warnings"]
        for value in data["pool"]:
            Part.pool.append(built(value))
        self.inputs, self.outputs = built(data["inputs"]), built(data["outputs"])
        self.curves = {each.name: each for each in built(data["curves"])}
        self.varying = [each for each in self.inputs if each.fixed is None]

    def predict(self, X: Any) -> dict[str, Array]:
        outputs = self.outputs + [each for each in self.curves.values() if each.labels]
        return joined(
            [{k: v for o in outputs for k, v in o.columns(at).items()} for at in self.blocks(X)]
        )

    def curve(self, X: Any, name: str | None) -> dict[str, Array]:
        if name not in self.curves and (name is not None or len(self.curves) != 1):
            raise ValueError(f"The output must be one of the curves {list(self.curves)}.")
        own = self.curves[name or next(iter(self.curves))]
        found = {"axis": own.source.axis.copy(), **joined([*map(own.at, self.blocks(X))])}
        for key in {"axis", "end"} & found.keys() if own.origin else ():  # They are in seconds.
            found[key] = np.datetime64(own.origin) + (1e6 * found[key]).round().astype("m8[us]")
        return found

    def blocks(self, X: Any) -> list[Points]:
        table = self.by_name(X)
        for each in (each for each in self.inputs if each.is_fidelity and table):
            last = np.full(len(next(iter(table.values()))), each.categories[-1], dtype=object)
            table.setdefault(each.name, last)
        for each in self.inputs:
            each.check(table.get(each.name))
        given = np.column_stack([each.numbers(table[each.name]) for each in self.varying])
        unit = np.column_stack([each.unit(x) for each, x in zip(self.varying, given.T)])
        low, high = np.array([[each.low, each.high] for each in self.varying]).T
        slack = 1e-6 * (high - low)  # A table ends at the bounds, so it cannot show what is beyond.
        is_outside = (
            (np.abs(unit - 0.5) > 0.5 + 1e-6) | (given < low - slack) | (given > high + slack)
        )
        outside = is_outside.any(axis=1).sum()
        guessed = (
            f"{outside} of the points lie outside the bounds, so their predictions are guesses."
        )
        for warning in self.warnings + [guessed] * bool(outside):
            warnings.warn(warning, stacklevel=4)
        starts = range(0, max(len(unit), 1), BLOCK)
        return [Points(given[k : k + BLOCK], unit[k : k + BLOCK]) for k in starts]

    def by_name(self, X: Any) -> dict[str, Array]:
        fields = getattr(getattr(X, "dtype", None), "names", None)
        known = fields or getattr(X, "column_names", getattr(X, "columns", X))
        if known is not X or hasattr(X, "keys"):
            names = [each.name for each in self.inputs if each.name in known]
            columns = (np.array(X[name], dtype=object, ndmin=1) for name in names)
            return dict(zip(names, np.broadcast_arrays(*columns)))
        rows = np.array(X, dtype=object, ndmin=1)
        needed = [each for each in self.varying if not each.is_fidelity]
        rows = rows[:, None] if rows.ndim == len(needed) == 1 else np.atleast_2d(rows)
        for inputs in (self.inputs, self.varying, needed):
            if rows.shape[1:] == (len(inputs),):
                return {each.name: column for each, column in zip(inputs, rows.T)}
        raise ValueError(f"Each row needs a value for {[each.name for each in self.varying]}.")


class Input(Part):
    """One input: ``fixed``, with ``categories``, or scaled evenly, by its log or by a ``table``."""

    def check(self, values: Array | None) -> None:
        if values is None and self.fixed is None:
            raise ValueError(f"The input {self.name!r} is missing.")
        if values is not None and self.fixed is not None and {*map(text, values)} - {self.fixed}:
            raise ValueError(f"The input {self.name!r} was fixed at {self.fixed} in every run.")

    def numbers(self, values: Array) -> Array:
        if self.categories is not None:
            return np.array([self.category(text(value)) for value in values], dtype=float)
        numbers = values.astype(float)
        if not np.isfinite(numbers).all() or (self.log and (numbers <= 0).any()):
            raise ValueError(f"The input {self.name!r} must be finite{' and positive' * self.log}.")
        return numbers

    def category(self, label: str) -> int:
        for spelt in (str, str.casefold):
            if spelt(label) in (known := [*map(spelt, self.categories)]):
                return known.index(spelt(label))
        raise ValueError(f"The input {self.name!r} is one of {self.categories}, not {label!r}.")

    def unit(self, numbers: Array) -> Array:
        if self.table is not None:
            return self.table.at(numbers)
        if self.log:
            return np.log(numbers / self.low) / math.log(self.high / self.low)
        return (numbers - self.low) / (self.high - self.low)


class Output(Part):
    """A ``model`` on a ``scale``, with ``components`` that might be right instead.

    The last fidelity may have an output of its own, ``alone``, whose points lack that input.
    """

    def columns(self, points: Points) -> dict[str, Array]:
        found = self.own_columns(points)
        if self.alone is None:
            return found
        own = self.alone.columns(Points(*(np.delete(x, self.fidelity, axis=1) for x in points)))
        return {
            k: np.where(points.unit[:, self.fidelity] == 1, own[k], v) for k, v in found.items()
        }

    def own_columns(self, points: Points) -> dict[str, Array]:
        mean, sd = self.moments(points)
        lower, upper = self.scale.bounds(*self.bounds(points, mean, sd))
        found = {"": self.scale.value(mean), "_sd": self.scale.sd(mean, sd)}
        found |= {"_lower": lower, "_upper": upper}
        if self.is_noisy:
            found["_noise_sd"] = self.scale.spread * np.sqrt(self.model.noise(points))
        return {self.name + suffix: values for suffix, values in found.items()}

    def coefficients_at(self, points: Points, by_bounds: bool) -> tuple[Array, Array]:
        """As a model of a `Source`: its mean as a column, and its sd or what its bounds imply."""
        mean, sd = self.moments(points)
        if by_bounds:
            sd = np.ptp(self.bounds(points, mean, sd), axis=0) / (2 * Z95)
        return mean[:, None], sd

    def moments(self, points: Points) -> tuple[Array, Array]:
        """The mean and the standard deviation, on the model's scale."""
        mean, variance = self.model.moments(points)
        variance = variance * self.weight
        for component, weight in self.components:
            other_mean, other_variance = component.moments(points)
            variance = variance + weight * ((other_mean - mean) ** 2 + other_variance)
        nugget = self.model.noise(points) if self.includes_nugget else 0
        return mean, np.sqrt(variance + nugget)

    def bounds(self, points: Points, mean: Array, sd: Array) -> tuple[Array, Array]:
        if not hasattr(self.model, "cdf"):  # Its errors are normal.
            return mean - Z95 * sd, mean + Z95 * sd
        each = [(m.cdf(points), w) for m, w in [(self.model, self.weight), *self.components]]
        lower, upper = (
            quantile(lambda y: sum(weight * cdf(y) for cdf, weight in each), p, mean)
            for p in (0.025, 0.975)
        )
        return np.minimum(lower, mean), np.maximum(upper, mean)


class Composite(Part):
    """A formula's ``term`` of some ``sources``. Its uncertainty is that of fixed draws of them.

    Those are of the sources as ``drawn``, with long curves at fewer places. For each of their
    models, ``errors`` has normal numbers, which count with both signs, and a covariance's root.
    """

    def columns(self, points: Points) -> dict[str, Array]:
        scale, value = self.scale, self.values(points, self.sources, [[]] * len(self.sources))
        draws = self.values(points, self.drawn, self.errors) + np.zeros(1 + 2 * self.pairs)
        mean = (value[:, 0] - scale.centre) / scale.spread
        deviations = np.nan_to_num(draws[:, 1:] - draws[:, :1]) / scale.spread
        sd = np.sqrt((deviations**2).mean(axis=1)).clip(1e-14) + 0 * mean
        lower, upper = -Z95 * sd, Z95 * sd
        if not self.is_gaussian and len(mean):
            lower, upper = np.quantile(deviations, [0.025, 0.975], axis=1, method="hazen")
        lower, upper = scale.bounds(mean + np.minimum(lower, 0), mean + np.maximum(upper, 0))
        found = {"": scale.value(mean), "_sd": scale.spread * sd, "_lower": lower, "_upper": upper}
        if self.noise is not None:
            found["_noise_sd"] = self.noise.scale.spread * np.sqrt(self.noise.model.noise(points))
        return {self.name + suffix: values for suffix, values in found.items()}

    def values(self, points: Points, sources: list[Source], errors: list) -> Array:
        """For each point, a row: its value at the means, and then in each draw; or NaN."""
        moments, found = [source.moments(points) for source in sources], []
        size = 2**10 // sum(len(source.centre) for source in sources) + 1
        for start in range(0, max(len(points.unit), 1), size):
            rows, vectors = slice(start, start + size), []
            for (mean, sds), own in zip(moments, errors):
                vector = mean[rows, None]
                for sd, (half, root) in zip(sds, own):
                    normals = self.inflation * np.vstack([0 * half[0], half, -half])
                    vector = vector + np.tensordot(sd[rows, None, None] * normals, root, 1)
                vectors.append(vector)
            found.append(self.applied(points.given[rows, None], sources, vectors))
        return np.where(np.abs(values := np.concatenate(found)) < 1e100, values, np.nan)

    @np.errstate(all="ignore")
    def applied(self, given: Array, sources: list[Source], vectors: list[Array]) -> Array:
        """The term's value. Each of its parts is ``points x draws x places``, or broadcasts so."""

        def value(term: Any, axis: Array | None = None) -> Array:
            if not isinstance(term, list):
                return np.full((1, 1, 1), term)
            kind, first, *rest = term
            if kind == "given":
                return given[..., first, None]
            if kind == "output":
                return sources[first].scale.value(vectors[first][..., rest])
            if kind == "curve":
                return sources[first].scale.value(sources[first].read(vectors[first], axis))
            if kind not in REDUCTIONS:
                return getattr(np, kind)(*(value(part, axis) for part in term[1:]))
            *numbers, k = rest  # A reduction ends with the source at whose places it reads.
            axis, numbers = sources[k].places(vectors[k]), [value(n)[..., 0] for n in numbers]
            return reduced(term, axis, value(first, axis), *numbers)[..., None]

        return value(self.term)[..., 0]


class Source(Part):
    """Some outputs, or a curve on an ``axis``, as a vector: a ``centre`` plus weighted ``bases``.

    A curve's values may lie at ``aligned`` places. Then its ``marks`` follow them in the vector:
    an origin and a log unit. If it ``has_end``, the last is where it ends.
    """

    def moments(self, points: Points, by_bounds: bool = False) -> tuple[Array, list[Array]]:
        """The mean vectors, and the standard deviations of each of its ``models``."""
        each = [model.coefficients_at(points, by_bounds) for model in self.models]
        changes = (values @ basis for (values, _), basis in zip(each, self.bases))
        return sum(changes, np.tile(self.centre, (len(points.unit), 1))), [sd for _, sd in each]

    def places(self, vector: Array) -> Array | None:
        if self.is_array:
            return None
        return np.minimum(self.axis, vector[..., -1:]) if self.has_end else self.axis

    def read(self, vector: Array, places: Array | None, by: Array | None = None) -> Array:
        """The curves at ``places``, aligned ``by`` any other's marks. They end level."""
        own, places = self.axis, self.axis if places is None else places
        if self.marks:
            origin, unit = ((vector if by is None else by)[..., k, None] for k in self.marks)
            own, places = self.aligned, (places - origin) * np.exp(-unit.clip(-300, 300))
        if np.array_equal(places, own):
            return vector[..., : len(own)]
        order = own.argsort(kind="stable")
        index = np.interp(places, own[order], order) + 0 * vector[..., :1]
        row = np.nan_to_num(index).astype(int).clip(0, len(own) - 2)
        low, high = (np.take_along_axis(vector, r, axis=-1) for r in (row, row + 1))
        return low + (index - row) * (high - low)


class Curve(Part):
    """A ``source`` with bands. If it is short, its values have ``labels`` as columns."""

    def at(self, points: Points) -> dict[str, Array]:
        source, scale = self.source, self.source.scale
        vector, sds = source.moments(points, by_bounds=True)
        spread = sum(map(np.outer, np.square(sds), self.spreads), self.leftover + 0 * vector)
        mean, variance = (source.read(each, None, vector) for each in (vector, spread))
        for k in source.marks:  # A mark's error counts by how far it could move each value.
            step = Z95 * np.sqrt(spread) * (np.arange(spread.shape[1]) == k)
            gaps = [np.abs(source.read(vector + s * step, None) - mean) for s in (1, -1)]
            variance = variance + (np.max(gaps, axis=0) / Z95) ** 2
        reach = Z95 * np.sqrt(variance * self.inflation)
        lower, upper = scale.bounds(mean - reach, mean + reach)
        found = np.stack([scale.value(mean), (upper - lower) / (2 * Z95), lower, upper])
        found[:, :, self.absent] = np.nan
        arrays = dict(
            zip(["mean", "sd", "lower", "upper"], found.reshape(4, len(mean), *self.shape))
        )
        return {**arrays, "end": vector[:, -1]} if source.has_end else arrays

    def columns(self, points: Points) -> dict[str, Array]:
        arrays = [v.reshape(len(v), len(self.labels)) for v in [*self.at(points).values()][:4]]
        return {
            label + suffix: values[:, k]
            for k, label in enumerate(self.labels)
            for suffix, values in zip(["", "_sd", "_lower", "_upper"], arrays)
        }


class Shared(Part):
    """Many outputs with the kernel of one ``process``, and a column of ``weights`` each."""

    def coefficients_at(self, points: Points, by_bounds: bool) -> tuple[Array, Array]:
        terms, links = self.process.features(points)
        variance = self.process.moments(points)[1] + self.nugget
        return terms @ self.coefficients + links @ self.weights, np.sqrt(variance)


class Scale(Part):
    """From a model's standardised and transformed output to the user's units."""

    def value(self, z: Array) -> Array:
        is_link = self.resolution is not None
        y = z if is_link else self.sign * (self.centre + self.spread * z)
        if self.transform == "sqrt":
            y = np.maximum(y, 0) ** 2
        elif self.transform == "logit":
            y = logistic(y)
        elif self.transform != "none":
            y = (np.expm1 if self.transform == "log1p" else np.exp)(np.minimum(y, 700))
        y = np.maximum(np.ceil(y - 1e-9) - 1, 0) if self.is_whole else y
        value = self.centre + self.spread * y if is_link else self.origin + self.sign * y
        value = np.clip(value, *self.limits)
        for sign, limit in zip((1, -1), self.limits) if self.blur else ():
            # Noise that is cut off lifts a mean.
            gap = np.minimum(np.abs(y - limit) / self.blur, 30)
            value = value + sign * self.blur * (normal_density(gap) - gap * normal_cdf(-gap))
        return np.clip(value, *self.limits)

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Within its ``resolution`` of 0 or 1, the runs cannot tell a mean from that end."""
        lower, upper = self.value(lower), self.value(upper)
        if self.resolution is None:
            return lower, upper
        near, low, high = self.spread * self.resolution, self.centre, self.centre + self.spread
        if self.transform == "logit":
            upper = np.where(upper > high - near, min(high, self.limits[1]), upper)
        return np.where(lower < low + near, max(low, self.limits[0]), lower), upper

    def sd(self, mean: Array, sd: Array) -> Array:
        if self.resolution is not None or np.isfinite(self.limits).any():
            scores = np.array([NormalDist().inv_cdf((k + 0.5) / 64) for k in range(64)])
            return self.value(mean[:, None] + sd[:, None] * scores / scores.std()).std(axis=1)
        mean, sd = self.sign * (self.centre + self.spread * mean), self.spread * sd
        if self.transform == "sqrt":
            return sd * np.sqrt(4 * mean**2 + 2 * sd**2)
        if self.transform != "none":
            return np.exp(np.minimum(mean + sd**2, 700)) * np.sqrt(-np.expm1(-(sd**2)))
        return sd

    @cached_property
    def limits(self) -> tuple[float, float]:
        low, high = self.floor, self.ceiling
        return -np.inf if low is None else low, np.inf if high is None else high


class Process(Part):
    """Kriging: a trend plus a correlated deviation, given the ``runs`` and any derivatives."""

    def moments(self, points: Points) -> tuple[Array, Array]:
        """The mean and the variance."""
        terms, links = self.features(points)
        explained, of_trend = (
            solved(self.root, links.T),
            terms @ self.error_root - links @ self.trend_weights,
        )
        prior = self.kernel.at_itself(points.unit) + self.own
        share = prior - (explained**2).sum(0) + (of_trend**2).sum(1)
        mean = terms @ self.coefficients + links @ self.weights
        return mean, self.variance * np.maximum(share, EPSILON)

    def noise(self, points: Points) -> Array:
        return self.run_noise.at(points, self)

    def features(self, points: Points) -> tuple[Array, Array]:
        terms = np.column_stack([evaluated(term, points) for term in self.terms])
        return terms, self.links(points.unit)

    def links(self, unit: Array, along: Array | None = None) -> Array:
        """The correlations with the derivatives, and then with the runs."""
        links = self.kernel.between(unit, self.runs, along)
        if self.own:  # Each point has an effect of its own.
            links = links + self.own * (squares(unit, self.runs) < 1e-18)
        if self.sites is None:
            return links
        return np.hstack([self.kernel.between(unit, self.sites, along, self.directions), links])

    @cached_property
    def root(self) -> Array:
        rows = [] if self.sites is None else [self.links(self.sites, self.directions)]
        noise = np.diag(self.nuggets) + (0 if self.shared is None else self.shared)
        return cholesky(np.vstack([*rows, self.links(self.runs)]) + noise)


class Exact(Part):
    """A formula of the inputs."""

    def moments(self, points: Points) -> tuple[Array, Array]:
        return evaluated(self.term, points), np.zeros(len(points.unit))


class Kernel(Part):
    """A correlation that is a product of one factor an input."""

    def between(self, a: Array, b: Array, along_a: Any = None, along_b: Any = None) -> Array:
        """The correlations of the output at ``a`` and ``b``, or of its directional derivatives."""
        a, b, value = self.placed(a), self.placed(b), np.ones((len(a), len(b)))
        by_a = by_b = by_both = np.zeros(())
        for k, (rate, gaps) in enumerate(zip(self.rates, self.gaps)):
            gap = a[:, k, None] - b[:, k]
            gap = gap if gaps is None else gaps[np.ix_(a[:, k].astype(int), b[:, k].astype(int))]
            factor = self.factor(k, r := rate * np.abs(gap), 0)
            if along_a is not None or along_b is not None:  # The product rule.
                u = 0 if along_a is None else rate * along_a[:, k, None]
                v = 0 if along_b is None else -rate * along_b[:, k]
                slope, bend = np.sign(gap) * self.factor(k, r, 1), self.factor(k, r, 2)
                by_both = by_both * factor + slope * (by_a * v + by_b * u) + value * bend * u * v
                by_a, by_b = by_a * factor + value * slope * u, by_b * factor + value * slope * v
            value = value * factor
        if along_a is None:
            return value if along_b is None else by_b
        return by_a if along_b is None else by_both

    def at_itself(self, unit: Array) -> float:
        return 1.0

    def factor(self, k: int, r: Array, order: int) -> Array:
        """Input ``k``'s at scaled gaps, or its first or second derivative."""
        if self.powers is not None:
            return np.exp(-(r ** self.powers[k]))
        if self.polynomials is not None:
            terms = np.polynomial.Polynomial(self.polynomials[k])
            for _ in range(order):
                terms = terms.deriv() - self.decay * terms
            return terms(r) * np.exp(-self.decay * r)
        total = np.zeros_like(r)
        for height, c in self.gaussians:
            slope = 1 if not order else -2 * c * r if order == 1 else 4 * (c * r) ** 2 - 2 * c
            total += height * slope * np.exp(-c * r**2)
        return total

    def placed(self, unit: Array) -> Array:
        """Points held in any ``box``, stretched by any ``warp``, and with categories counted."""
        placed = unit.copy() if self.box is None else unit.clip(*self.box)
        if self.warp is not None:
            centre, span, bend = self.warp
            inside = (position := (unit - centre) / span).clip(-0.5, 0.5)
            growth = np.expm1(bend * inside)
            placed = span * (growth / bend + (growth + 1) * (position - inside))
        for k, steps in enumerate(self.steps):
            placed[:, k] = np.rint(unit[:, k] * steps) if steps else placed[:, k]
        return placed


class Radial(Part):
    """A correlation that depends on the distance along some ``axes``."""

    def between(self, a: Array, b: Array, along: None = None) -> Array:
        return radial(self.family, squares(a @ self.axes, b @ self.axes))

    def at_itself(self, unit: Array) -> float:
        return 1.0


class Fidelities(Part):
    """A covariance in which each fidelity is a multiple of the one below, plus a process."""

    def between(self, a: Array, b: Array, along: None = None) -> Array:
        parts = zip(self.shares(a).T, self.shares(b).T, self.sizes, self.kernels)
        total = self.shares(a) * self.offsets @ self.shares(b).T
        a, b = (np.delete(points, self.column, axis=1) for points in (a, b))
        return total + sum(np.outer(p, q) * s * k.between(a, b) for p, q, s, k in parts)

    def at_itself(self, unit: Array) -> Array:
        return self.shares(unit) ** 2 @ (self.offsets + self.sizes)

    def shares(self, unit: Array) -> Array:
        top = len(self.loadings) - 1
        return self.loadings[np.rint(unit[:, self.column] * top).clip(0, top).astype(int)]


class Noise(Part):
    """The variance of one run: a ``level``, or else a ``process`` for its log."""

    def at(self, points: Points, model: Any = None) -> Array:
        variance = np.full(len(points.unit), self.level)
        if self.process is not None:
            mean, doubt = self.process.moments(points)
            variance = np.maximum(np.exp(mean + np.tanh(doubt) / 2), self.level)
        for *site, own in self.samples:  # Sample variances stand in for it at these points.
            variance[(np.abs(points.unit - site) < 1e-12).all(axis=1)] = own
        return variance


class LinkedNoise(Part):
    """The variance of one pass or fail, count or amount, which depends on its mean."""

    def at(self, points: Points, model: Any) -> Array:
        mean, variance = model.moments(points)
        nodes, weights = np.polynomial.hermite_e.hermegauss(10)
        latent = mean[:, None] + np.sqrt(variance)[:, None] * nodes
        expected = self.shape(latent) @ weights / weights.sum()
        if self.powers is not None:
            expected = np.minimum(expected, self.most_excess * self.shape(mean))
        return self.dispersion.at(points) * expected

    def shape(self, f: Array) -> Array:
        if self.powers is None:
            return logistic(f) * logistic(-f)
        return np.sum([c * np.exp(power * f.clip(-150, 150)) for power, c in self.powers], axis=0)


class Mixture(Part):
    """The average of ``members`` whose parameters are drawn from their posterior."""

    def moments(self, points: Points) -> tuple[Array, Array]:
        means, variances = np.stack([member.moments(points) for member in self.members], axis=1)
        return means.mean(0), variances.mean(0) + means.var(0)

    def noise(self, points: Points) -> Array:
        return self.run_noise.at(points)


class Pieces(Part):
    """Two ``pieces``, one on each side of where the process ``boundary`` is zero."""

    def parts(self, points: Points) -> tuple[Array, Array, Array, Array]:
        mean, variance = self.boundary.moments(points)
        height = mean / np.sqrt(variance)
        means, variances = np.stack([piece.moments(points) for piece in self.pieces], axis=1)
        return height, means, variances, np.stack([piece.noise(points) for piece in self.pieces])

    def moments(self, points: Points) -> tuple[Array, Array]:
        height, means, variances, _ = self.parts(points)
        mean = means[0] + normal_cdf(self.sharpness * height) * (means[1] - means[0])
        within = (normal_cdf(np.stack([-height, height])) ** 2 * variances).sum(0)
        return mean, within + (normal_density(height) * (means[1] - means[0])) ** 2

    def noise(self, points: Points) -> Array:
        height, means, variances, nuggets = self.parts(points)
        doubt, jump = normal_cdf(height) * normal_cdf(-height), (means[1] - means[0]) ** 2
        unexplained = doubt * variances.sum(0) + (doubt - normal_density(height) ** 2) * jump
        own = np.where(height > 0, nuggets[1], nuggets[0])
        return own if self.is_noisy else own + np.maximum(unexplained, 0)

    def cdf(self, points: Points) -> Any:
        height, means, variances, nuggets = self.parts(points)
        sds = np.sqrt(variances if self.is_noisy else variances + nuggets)
        chances = normal_cdf(np.stack([-height, height]))
        return lambda values: (chances * normal_cdf((values - means) / sds)).sum(0)


class Front(Part):
    """``base + rise * (sigmoid(height) - 1/2)``, with a process for each of the three."""

    def priors(self, at: Array, terms: Array) -> Array:
        """The covariances of each between points, with the trend's terms there, and the runs."""
        (base, rise, tilt, bend, _), runs = self.sizes, self.runs
        smooth, curved = (radial(self.kernel, squares(at / v, runs / v)) for v in self.lengths)
        height = tilt * (self.offset + at @ runs.T) + bend * curved
        trend = self.level * terms @ self.run_terms.T
        return np.stack([trend + base * smooth, self.level + rise * smooth, height])

    @cached_property
    def root(self) -> Array:
        pairs = self.slopes[:, None] * self.slopes[:, :, None]
        own = self.noises + self.nugget + self.sizes[4] * self.slopes[2] ** 2
        return cholesky((self.priors(self.runs, self.run_terms) * pairs).sum(0) + np.diag(own))

    def quantiles(self, points: Points, z: Array) -> tuple[Array, Array]:
        """The output so many standard deviations up, in rows; and the tangent's deviation."""
        at, (of_base, of_rise, tilt, bend, _) = framed(self, points.unit), self.sizes
        terms = np.column_stack([evaluated(term, points) for term in self.terms])
        links = self.priors(at, terms) * self.slopes[:, None]
        of_base = of_base + self.level * (terms**2).sum(1)
        (base, rise, height), parts = links @ self.weights, [solved(self.root, v.T) for v in links]
        share = logistic(height) - 0.5
        slope = rise * logistic(height) * logistic(-height)
        of_height = tilt * (self.offset + (at**2).sum(1)) + bend
        prior = of_base + (self.level + of_rise) * share**2 + of_height * slope**2
        explained = ((parts[0] + share * parts[1] + slope * parts[2]) ** 2).sum(0)
        sd = np.sqrt(np.maximum(prior - explained, self.nugget / 10))
        doubt = np.sqrt(np.maximum(of_height - (parts[2] ** 2).sum(0), self.nugget))
        wobble = np.minimum(doubt, sd / np.maximum(np.abs(slope), 1e-15))
        moved = logistic(height + np.sign(rise) * wobble * z[:, None]) - 0.5
        found = base + rise * moved + (sd - np.abs(slope) * wobble) * z[:, None]
        return self.middle + self.spread * found, self.spread * sd

    def moments(self, points: Points) -> tuple[Array, Array]:
        (low, mean, high), sd = self.quantiles(points, np.array([-2.0, 0.0, 2.0]))
        return mean, np.maximum((high - low) / 4, sd / 8) ** 2

    def noise(self, points: Points) -> Array:
        return self.run_noise.at(points, self)

    def cdf(self, points: Points) -> Any:
        z = np.linspace(-8, 8, 65)
        table = self.quantiles(points, z)[0] + self.spread * self.blur**0.5 * z[:, None]
        return lambda values: normal_cdf(
            np.array([np.interp(v, column, z) for v, column in zip(values, table.T)])
        )


class Regression(Part):
    """A sum of products of Legendre polynomials, of waves, or of Haar's wavelets."""

    def moments(self, points: Points) -> tuple[Array, Array]:
        (low, high), powers = self.box, self.powers.astype(int)
        u, k = ((points.unit - low) / (high - low))[..., None], np.arange(powers.max() + 1)
        if self.basis == "legendre":
            table = np.polynomial.legendre.legvander(2 * u[..., 0] - 1, k[-1]) * np.sqrt(2 * k + 1)
        elif self.basis == "fourier":
            table = np.sqrt(2) * np.sin(np.pi * (2 * np.ceil(k / 2) * u + k % 2 / 2))
        else:
            cells = 2 ** np.floor(np.log2(np.maximum(k, 1)))
            half = np.floor(2 * cells * u).clip(0, 2 * cells - 1) - 2 * (k - cells)
            table = np.sqrt(cells) * (1.0 * (half == 0) - (half == 1))
        terms = np.where(k == 0, 1, table)[:, np.arange(len(low)), powers].prod(axis=-1)
        return terms @ self.coefficients, ((terms @ self.error_root) ** 2).sum(1) + self.misfit

    def noise(self, points: Points) -> Array:
        return self.run_noise.at(points)


class Neighbours(Part):
    """Kriging of each point from its nearest runs; with noise, about a smooth ``surface``."""

    def moments(self, points: Points) -> tuple[Array, Array]:
        at = framed(self, points.unit)
        found = np.reshape([self.near(point) for point in at / self.lengths], (-1, 4))
        mean, share, misfit, weight = found.T
        if self.surface is None:
            roughness = misfit + share * (np.maximum(misfit, 1) - misfit) + self.whole
            return self.mean + mean, share * self.variance * roughness * self.inflation
        first, latest, doubt = self.surface.at(at)
        mean = self.mean + mean + first + (1 - weight) * (latest - first)
        return mean, self.inflation * (share * self.variance + (1 - weight) ** 2 * doubt)

    def near(self, point: Array) -> tuple[float, ...]:
        distances = ((self.runs - point) ** 2).sum(1)
        rows = np.argpartition(distances, self.count - 1)[: self.count]
        matrix = radial(self.kernel, squares(self.runs[rows], self.runs[rows]))
        np.fill_diagonal(matrix, self.diagonal[rows])
        columns = [radial(self.kernel, distances[rows]), self.results[rows], np.ones(self.count)]
        explained, white, ones = solved(cholesky(matrix), np.column_stack(columns)).T
        share = max(1 - explained @ explained, EPSILON)
        return explained @ white, share, np.mean(white**2) / self.variance, explained @ ones

    def noise(self, points: Points) -> Array:
        return self.run_noise.at(Points(points.given, framed(self, points.unit)))


class Surface(Part):
    """A process that is known through its values at some ``knots``."""

    def at(self, points: Array) -> tuple[Array, Array, Array]:
        """At each point: the mean as first fitted, the mean given later runs, and the variance."""
        links = radial(self.kernel, squares(points / self.lengths, self.knots))
        features = solved(self.whitener, links.T)
        beyond = np.maximum(1 - (features**2).sum(0) - self.usual, 0)
        doubt = (solved(self.root, features) ** 2).sum(0) + beyond
        return links @ self.first, links @ self.latest, self.variance * doubt

    @cached_property
    def whitener(self) -> Array:
        return cholesky(radial(self.kernel, squares(self.knots, self.knots)))

    @cached_property
    def root(self) -> Array:
        root = np.zeros((len(self.knots), len(self.knots)))
        root[np.tril_indices(len(root))] = self.triangle
        return root


class Quantile(Part):
    """A quantile of one run. It is tabulated against the mean, the spread and the tail's weight."""

    def moments(self, points: Points) -> tuple[Array, Array]:
        zero = np.zeros(len(points.unit))
        parts = [(zero, zero + 1), *(each.moments(points) for each in self.processes)]
        means = [mean for mean, _ in parts]
        value, variance = self.value(*means), zero + 1e-14
        for k, (_, own) in enumerate(parts):
            moved = self.value(*(mean + 1e-4 * (j == k) for j, mean in enumerate(means)))
            variance = variance + ((moved - value) / 1e-4) ** 2 * own
        return value, variance

    def value(self, surprise: Array, mean: Array, spread: Any = 0.0, odds: Any = None) -> Array:
        score = np.full_like(mean, self.score)
        if odds is not None:
            score += [NormalDist().inv_cdf(p) for p in logistic(odds.clip(-12, 12))]
        height, error = (np.interp(score, self.scores, v) for v in (self.heights, self.errors))
        return mean + self.excess.at(height + surprise * error, mean, spread + 0 * mean)


class Table(Part):
    """``values`` on a grid of ``axes``, with cubic interpolation between them."""

    def at(self, *coordinates: Array) -> Array:
        total = np.zeros(len(coordinates[0]))
        for corner in product(*map(self.stencil, self.axes, coordinates)):
            rows, weights = zip(*corner)
            total += self.values[rows] * np.prod(weights, axis=0)
        return total

    @staticmethod
    def stencil(knots: Array, x: Array) -> list[tuple[Array, Array]]:
        x, count = x.clip(knots[0], knots[-1]), min(len(knots), 4)
        rows = (knots.searchsorted(x) - 2).clip(0, len(knots) - count) + np.arange(count)[:, None]
        found = []
        for k, row in enumerate(rows):
            others = knots[np.delete(rows, k, axis=0)]
            found.append((row, ((x - others) / (knots[row] - others)).prod(axis=0)))
        return found


def joined(blocks: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def evaluated(term: Any, points: Points) -> Array:
    """Of a trend or a formula: a number, an input, or an operation followed by its arguments."""
    if not isinstance(term, list):
        return np.full(len(points.unit), float(term))
    if term[0] in Points._fields:
        return getattr(points, term[0])[:, term[1]]
    return getattr(np, term[0])(*(evaluated(part, points) for part in term[1:]))


def framed(model: Any, unit: Array) -> Array:
    """Coordinates in which its runs span one unit, and each category has an axis."""
    parts = [(unit - model.centre) / model.span]
    for column, steps, axes in model.categories:
        parts[0][:, column] = 0
        parts.append(axes[np.rint(unit[:, column] * steps).astype(int)])
    return np.hstack(parts)


def radial(kernel: str, squares: Array) -> Array:
    """A correlation at squared distances."""
    if kernel == "gaussian":
        return np.exp(-squares / 2)
    order = ["exponential", "matern32", "matern52", "matern72"].index(kernel)
    terms = [[1.0], [1.0, 1.0], [1 / 3, 1, 1], [1 / 15, 2 / 5, 1, 1]][order]
    return np.polyval(terms, t := np.sqrt((2 * order + 1) * squares)) * np.exp(-t)


def squares(a: Array, b: Array) -> Array:
    """The squared distances between two sets of points."""
    return sum(((p[:, None] - q) ** 2 for p, q in zip(a.T, b.T)), np.zeros(()))


def cholesky(matrix: Array, jitter: float = 0.0) -> Array:
    """The lower factor, with only as much added to the diagonal as it takes."""
    try:
        return np.linalg.cholesky(matrix + jitter * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return cholesky(matrix, 10 * (jitter or 200 * EPSILON * len(matrix)))


def solved(root: Array, columns: Array) -> Array:
    """Forward substitution, a block of rows at a time."""
    found = np.empty_like(columns)
    for start in range(0, len(root), 64):
        rows = slice(start, start + 64)
        rest = columns[rows] - root[rows, :start] @ found[:start]
        found[rows] = np.linalg.solve(root[rows, rows], rest)
    return found


def quantile(cdf: Any, probability: float, like: Array) -> Array:
    """Where a distribution function reaches this probability, by bisection."""
    low, high = np.full_like(like, -1e9), np.full_like(like, 1e9)
    for _ in range(60):
        is_low = cdf(middle := (low + high) / 2) < probability
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low


def normal_cdf(z: Array) -> Array:
    return np.vectorize(math.erfc, otypes=[float])(-z / math.sqrt(2)) / 2


def normal_density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def logistic(x: Array) -> Array:
    return np.exp(-np.logaddexp(0, -x))


def text(value: Any) -> str:
    """A category as text, so that 304, 304.0 and "304" are one."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


DATA = "{}"
