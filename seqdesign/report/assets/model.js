// Predicts from a study's plain values, one point at a time. It mirrors export/_standalone.py,
// whose docstrings say what each part is. With `point.quick`, variances may be left at zero.
"use strict";

const buildStudy = (() => {
  const { abs, exp, log, max, min, sign, sqrt, round } = Math;
  const Z95 = 1.959963984540054;
  const EPSILON = 2 ** -52;

  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const clip = (x, low, high) => min(max(x, low), high);
  const logistic = (x) => 1 / (1 + exp(-x));
  const density = (z) => exp((-z * z) / 2) / sqrt(2 * Math.PI);
  const polynomial = (terms, x) => terms.reduceRight((total, term) => total * x + term, 0);
  const scaled = (point, lengths) => point.map((x, k) => x / lengths[k]);

  // A row times a matrix, which is added to any `total`.
  function timesMatrix(row, matrix, total = matrix[0].map(() => 0)) {
    for (let i = 0; i < matrix.length; i++) {
      const [weight, line] = [row[i], matrix[i]];
      for (let j = 0; j < line.length; j++) total[j] += weight * line[j];
    }
    return total;
  }

  function dot(a, b, count = a.length) {
    let total = 0;
    for (let k = 0; k < count; k++) total += a[k] * b[k];
    return total;
  }

  function squares(a, b) {
    let total = 0;
    for (let k = 0; k < a.length; k++) total += (a[k] - b[k]) ** 2;
    return total;
  }

  function framed({ centre, span, categories }, unit) {
    const at = unit.map((x, k) => (x - centre[k]) / span[k]);
    for (const [column, steps, axes] of categories) {
      at[column] = 0;
      at.push(...axes[round(unit[column] * steps)]);
    }
    return at;
  }

  function cdf(z) {
    if (abs(z) > 8) return z > 0 ? 1 : 0;
    let [term, total] = [z, z];
    for (let k = 3; abs(term) > 1e-17 * abs(total); k += 2) total += term *= (z * z) / k;
    return clip(0.5 + total * density(z), 0, 1);
  }

  function inverse(rising, probability, reach = 1e9) {
    let [low, high] = [-reach, reach];
    for (let step = 0; step < 60; step++) {
      const middle = (low + high) / 2;
      if (rising(middle) < probability) low = middle;
      else high = middle;
    }
    return low;
  }

  function interpolate(x, knots, values) {
    const k = clip(d3.bisectLeft(knots, x), 1, knots.length - 1);
    const share = clip((x - knots[k - 1]) / (knots[k] - knots[k - 1]), 0, 1);
    return values[k - 1] + share * (values[k] - values[k - 1]);
  }

  // The lower factor of the matrix whose rows are `rows`, as rows of growing length.
  function cholesky(rows, jitter = 0) {
    const root = [];
    for (const [i, row] of rows.entries()) {
      const own = new Float64Array(i + 1);
      for (let j = 0; j < i; j++) own[j] = (row[j] - dot(own, root[j], j)) / root[j][j];
      own[i] = sqrt(row[i] + jitter - dot(own, own, i));
      if (!(own[i] > 0) && jitter < 1) {
        return cholesky(rows, 10 * (jitter || 200 * EPSILON * rows.length));
      }
      root.push(own);
    }
    return root;
  }

  function solved(root, column) {
    const found = new Float64Array(root.length);
    root.forEach((row, i) => (found[i] = (column[i] - dot(row, found, i)) / row[i]));
    return found;
  }

  const RADIAL = {
    exponential: [1],
    matern32: [1, 1],
    matern52: [1, 1, 1 / 3],
    matern72: [1, 1, 2 / 5, 1 / 15],
  };

  function radial(kernel, squared) {
    if (kernel === "gaussian") return exp(-squared / 2);
    const t = sqrt((2 * RADIAL[kernel].length - 1) * squared);
    return polynomial(RADIAL[kernel], t) * exp(-t);
  }

  const OPERATIONS = {
    add: (a, b) => a + b,
    subtract: (a, b) => a - b,
    multiply: (a, b) => a * b,
    divide: (a, b) => a / b,
    power: Math.pow,
    positive: (a) => a,
    negative: (a) => -a,
    absolute: abs,
    maximum: max,
    minimum: min,
  };

  function evaluated(term, point) {
    if (!Array.isArray(term)) return term;
    const [name, ...parts] = term;
    if (name === "given" || name === "unit") return point[name][parts[0]];
    return (OPERATIONS[name] ?? Math[name])(...parts.map((part) => evaluated(part, point)));
  }

  // The reductions of a curve, as in space/_reductions.py.
  const REDUCTIONS = {
    max(axis, values, side = 1) {
      let found = -Infinity;
      for (let k = 0; k < values.length; k++) found = max(found, side * values[k]);
      return side * found;
    },
    min: (axis, values) => REDUCTIONS.max(axis, values, -1),
    last: (axis, values) => values.at(-1),
    integral(axis, values, isMean = false) {
      let [total, length] = [0, 0];
      for (let k = 1; k < axis.length; k++) {
        const step = isMean ? abs(axis[k] - axis[k - 1]) : axis[k] - axis[k - 1];
        total += (step * (values[k] + values[k - 1])) / 2;
        length += step;
      }
      return !isMean ? total : length > 0 ? total / length : sum(values) / values.length;
    },
    mean: (axis, values) => REDUCTIONS.integral(axis, values, true),
    at(axis, values, place) {
      if (axis.length === 1) return axis[0] === place ? values[0] : NaN;
      const step = axis.findIndex((x, k) => k && (x - place) * (axis[k - 1] - place) <= 0);
      return within(step, axis, place, values);
    },
    first_crossing(axis, values, level, find = "findIndex") {
      const step = values[find]((y, k) => k && sign(y - level) !== sign(values[k - 1] - level));
      return within(step, values, level, axis);
    },
    last_crossing: (...given) => REDUCTIONS.first_crossing(...given, "findLastIndex"),
    settling(axis, values, level) {
      if (!(values.at(-1) > level)) return this.last_crossing(axis, values, level);
      return axis.at(-1) + (axis.at(-1) - axis[0]) * (1 - level / values.at(-1));
    },
  };

  // `other` where `values` reach `level`, in the step that ends at row k; NaN if there is none.
  function within(k, values, level, other) {
    const share = (level - values[k - 1]) / (values[k] - values[k - 1]) || 0;
    return (1 - share) * other[k - 1] + share * other[k];
  }

  function reduced([kind, part], axis, values, number) {
    if (kind === "mean" && !axis) return sum(values) / values.length;
    const isSettling = kind === "last_crossing" && part[0] === "absolute";
    return REDUCTIONS[isSettling ? "settling" : kind](axis ?? d3.range(values.length), values, number);
  }

  const UNDO = {
    none: (y) => y,
    sqrt: (y) => max(y, 0) ** 2,
    log: (y) => exp(min(y, 700)),
    log1p: (y) => Math.expm1(min(y, 700)),
    logit: logistic,
  };

  const PARTS = {
    Input: {
      unit(x) {
        if (this.table) return this.table.at(x);
        if (this.log) return log(x / this.low) / log(this.high / this.low);
        return (x - this.low) / (this.high - this.low);
      },
    },

    Output: {
      value(point) {
        return this.scale.value(this.model.moments({ ...point, quick: true })[0]);
      },
      predict(point) {
        const [mean, sd] = this.moments(point);
        return { value: this.scale.value(mean), ...this.scale.bounds(...this.bounds(point, mean, sd)) };
      },
      coefficientsAt(point, byBounds) {
        const [mean, sd] = point.quick ? this.model.moments(point) : this.moments(point);
        const [lower, upper] = byBounds ? this.bounds(point, mean, sd) : [];
        return [[mean], byBounds ? (upper - lower) / (2 * Z95) : sd];
      },
      moments(point) {
        let [mean, variance] = this.model.moments(point);
        variance *= this.weight;
        for (const [component, weight] of this.components) {
          const [otherMean, otherVariance] = component.moments(point);
          variance += weight * ((otherMean - mean) ** 2 + otherVariance);
        }
        if (this.includes_nugget) variance += this.model.nuggetAt?.(point) ?? this.model.run_noise.level;
        return [mean, sqrt(variance)];
      },
      bounds(point, mean, sd) {
        if (!this.model.cdf) return [mean - Z95 * sd, mean + Z95 * sd];
        const parts = [[this.model, this.weight], ...this.components];
        const each = parts.map(([model, weight]) => [model.cdf(point), weight]);
        const own = (y) => each.reduce((total, [below, weight]) => total + weight * below(y), 0);
        return [min(inverse(own, 0.025), mean), max(inverse(own, 0.975), mean)];
      },
    },

    Composite: {
      value(point) {
        return this.scale.value(this.moments(point)[0]);
      },
      // Only the mean is asked for, as by a quantile of single runs.
      moments(point) {
        const means = this.sources.map((source) => source.moments({ ...point, quick: true })[0]);
        return [(this.applied(point, this.sources, means) - this.scale.centre) / this.scale.spread, 0];
      },
      predict(point) {
        const [[mean], deviations] = [this.moments(point), this.deviations(point)];
        const sd = sqrt(dot(deviations, deviations) / deviations.length);
        const [lower, upper] = [0.025, 0.975].map((p) => {
          const share = (p * deviations.length - 0.5) / (deviations.length - 1); // Hazen's rule.
          return this.is_gaussian ? sign(p - 0.5) * Z95 * sd : d3.quantile(deviations, share);
        });
        const bounds = this.scale.bounds(mean + min(lower, 0), mean + max(upper, 0));
        return { value: this.scale.value(mean), ...bounds };
      },
      deviations(point) {
        // For each pair of draws, source and model: the error in the vector, for an sd of one.
        this.steps ??= d3.range(this.pairs).map((pair) =>
          this.errors.map((own) => own.map(([normals, root]) => timesMatrix(normals[pair], root))),
        );
        const moments = this.drawn.map((source) => source.moments(point));
        const centre = this.applied(point, this.drawn, moments.map(([mean]) => mean));
        return [this.inflation, -this.inflation].flatMap((size) => {
          const weights = moments.map(([, sds]) => sds.map((sd) => size * sd));
          return this.steps.map((steps) => {
            const vectors = moments.map(([mean], k) => timesMatrix(weights[k], steps[k], mean.slice()));
            return (this.applied(point, this.drawn, vectors) - centre) / this.scale.spread || 0;
          });
        });
      },
      applied({ given }, sources, vectors) {
        const value = (term, axis) => {
          if (!Array.isArray(term)) return term;
          const [kind, first, second] = term;
          if (kind === "given") return given[first];
          if (kind === "output") return sources[first].scale.value(vectors[first][second]);
          if (kind === "curve") return sources[first].scale.undo(sources[first].read(vectors[first], axis));
          if (kind in REDUCTIONS) {
            const places = sources[term.at(-1)].places(vectors[term.at(-1)]);
            return reduced(term, places, value(first, places), term.length > 3 ? value(second) : undefined);
          }
          const [operation, a, b] = [OPERATIONS[kind] ?? Math[kind], value(first, axis), value(second, axis)];
          const [isA, isB] = [a, b].map(Array.isArray);
          if (!isA && !isB) return operation(a, b);
          const values = isA ? a : b; // Each curve is read anew, so it may be overwritten.
          for (let k = 0; k < values.length; k++) values[k] = operation(isA ? a[k] : a, isB ? b[k] : b);
          return values;
        };
        const found = value(this.term);
        return abs(found) < 1e100 ? found : NaN;
      },
    },

    Source: {
      moments(point, byBounds) {
        const [mean, each] = [this.centre.slice(), this.models.map((m) => m.coefficientsAt(point, byBounds))];
        each.forEach(([values], k) => timesMatrix(values, this.bases[k], mean));
        return [mean, each.map(([, sd]) => sd)];
      },
      places(vector) {
        if (this.is_array) return null;
        return this.has_end ? this.axis.map((x) => min(x, vector.at(-1))) : this.axis;
      },
      read(vector, places, by = vector) {
        const own = this.aligned ?? this.axis;
        places ??= this.axis;
        if (!this.aligned && (places === own || (places.length === own.length && !squares(places, own)))) {
          return vector.slice(0, own.length);
        }
        const [origin, unit] = this.aligned ? this.marks.map((k) => by[k]) : [0, 0];
        const [rate, found] = [exp(-clip(unit, -300, 300)), places.slice()];
        const order = (this.order ??= d3.range(own.length).sort((i, j) => own[i] - own[j]));
        for (let j = 0, k = 1; j < found.length; j++) {
          const x = (places[j] - origin) * rate;
          while (k < own.length - 1 && own[order[k]] < x) k++;
          while (k > 1 && own[order[k - 1]] >= x) k--;
          const [low, high] = [order[k - 1], order[k]];
          const index = low + clip((x - own[low]) / (own[high] - own[low]), 0, 1) * (high - low);
          const row = min(Math.floor(index), own.length - 2);
          found[j] = vector[row] + (index - row) * (vector[row + 1] - vector[row]);
        }
        return found;
      },
    },

    Curve: {
      predict(point) {
        const [{ source }, absent] = [this, new Set(this.absent)];
        const [vector, sds] = source.moments(point, true);
        const spread = timesMatrix(sds.map((sd) => sd * sd), this.spreads, this.leftover.slice());
        const [means, variances] = [vector, spread].map((each) => source.read(each, null, vector));
        for (const k of source.marks) {
          const [up, down] = [Z95, -Z95].map((z) => source.read(vector.map((y, j) => y + (j === k) * z * sqrt(spread[k]))));
          means.forEach((y, j) => (variances[j] += (max(abs(up[j] - y), abs(down[j] - y)) / Z95) ** 2));
        }
        return source.axis.map((x, k) => {
          const [mean, reach] = [absent.has(k) ? NaN : means[k], Z95 * sqrt(variances[k] * this.inflation)];
          const isPast = source.has_end && x > vector.at(-1);
          return { x, value: source.scale.value(mean), ...source.scale.bounds(mean - reach, mean + reach), isPast };
        });
      },
    },

    Shared: {
      coefficientsAt(point) {
        const features = this.process.features(point);
        const values = timesMatrix(features[1], this.weights, timesMatrix(features[0], this.coefficients));
        return [values, sqrt(this.process.moments(point, features)[1] + this.nugget)];
      },
    },

    Scale: {
      value(z) {
        const isLink = this.resolution !== null;
        const y = UNDO[this.transform](isLink ? z : this.sign * (this.centre + this.spread * z));
        const whole = this.is_whole ? max(Math.ceil(y - 1e-9) - 1, 0) : y;
        const [low, high] = [this.floor ?? -Infinity, this.ceiling ?? Infinity];
        const value = isLink ? this.centre + this.spread * whole : this.origin + this.sign * whole;
        return clip(clip(value, low, high) + (this.blur && this.lift(y - low) - this.lift(y - high)), low, high);
      },
      // `value` for a whole curve, in place. A curve's scale has no link and no blur.
      undo(values) {
        const { centre, spread, sign, origin } = this;
        const [undo, low, high] = [UNDO[this.transform], this.floor ?? -Infinity, this.ceiling ?? Infinity];
        for (let k = 0; k < values.length; k++) {
          values[k] = clip(origin + sign * undo(sign * (centre + spread * values[k])), low, high);
        }
        return values;
      },
      lift(distance) {
        const gap = min(abs(distance) / this.blur, 30);
        return this.blur * (density(gap) - gap * cdf(-gap));
      },
      bounds(low, high) {
        let [lower, upper] = [this.value(low), this.value(high)];
        if (this.resolution === null) return { lower, upper };
        const [near, least] = [this.spread * this.resolution, this.centre];
        const most = least + this.spread;
        if (this.transform === "logit" && upper > most - near) upper = min(most, this.ceiling ?? most);
        if (lower < least + near) lower = max(least, this.floor ?? least);
        return { lower, upper };
      },
    },

    Process: {
      moments(point, [terms, links] = this.features(point)) {
        const mean = dot(terms, this.coefficients) + dot(links, this.weights);
        if (point.quick) return [mean, 0];
        this.root ??= cholesky(
          this.observed.map(([at, along], k) => {
            const row = this.links(at, along);
            row[k] += this.nuggets[k];
            return this.shared ? row.map((link, j) => link + this.shared[k][j]) : row;
          }),
        );
        const explained = solved(this.root, links);
        const ofTrend = squares(timesMatrix(terms, this.error_root), timesMatrix(links, this.trend_weights));
        const share = this.kernel.atItself(point.unit) + this.own - dot(explained, explained) + ofTrend;
        return [mean, this.variance * max(share, EPSILON)];
      },
      features(point) {
        const terms = this.terms.map((term) => evaluated(term, point));
        return [terms, this.links(this.kernel.placed(point.unit))];
      },
      links(at, along) {
        this.observed ??= [
          ...(this.sites ?? []).map((site, k) => [this.kernel.placed(site), this.directions[k]]),
          ...this.runs.map((run) => [this.kernel.placed(run)]),
        ];
        return this.observed.map(([other, its]) => {
          const own = this.own && squares(at, other) < 1e-18 ? this.own : 0;
          return this.kernel.between(at, other, along, its) + own;
        });
      },
    },

    Exact: {
      moments(point) {
        return [evaluated(this.term, point), 0];
      },
    },

    Kernel: {
      between(a, b, alongA, alongB) {
        let [value, byA, byB, byBoth] = [1, 0, 0, 0];
        for (let k = 0; k < a.length; k++) {
          const gap = this.gaps[k] ? this.gaps[k][a[k]][b[k]] : a[k] - b[k];
          const r = this.rates[k] * abs(gap);
          const factor = this.factor(k, r, 0);
          if (alongA || alongB) {
            const u = this.rates[k] * (alongA?.[k] ?? 0);
            const v = -this.rates[k] * (alongB?.[k] ?? 0);
            const [slope, bend] = [sign(gap) * this.factor(k, r, 1), this.factor(k, r, 2)];
            byBoth = byBoth * factor + slope * (byA * v + byB * u) + value * bend * u * v;
            [byA, byB] = [byA * factor + value * slope * u, byB * factor + value * slope * v];
          }
          value *= factor;
        }
        if (!alongA) return alongB ? byB : value;
        return alongB ? byBoth : byA;
      },
      atItself: () => 1,
      factor(k, r, order) {
        if (this.powers) return exp(-(r ** this.powers[k]));
        if (this.polynomials) {
          let terms = this.polynomials[k];
          for (let done = 0; done < order; done++) {
            terms = terms.map((term, j, all) => (j + 1) * (all[j + 1] ?? 0) - this.decay * term);
          }
          return polynomial(terms, r) * exp(-this.decay * r);
        }
        let total = 0;
        for (const [height, c] of this.gaussians) {
          const slope = !order ? 1 : order === 1 ? -2 * c * r : 4 * (c * r) ** 2 - 2 * c;
          total += height * slope * exp(-c * r * r);
        }
        return total;
      },
      placed(unit) {
        return unit.map((x, k) => {
          if (this.steps[k]) return round(x * this.steps[k]);
          if (this.box) return clip(x, this.box[0][k], this.box[1][k]);
          if (!this.warp) return x;
          const [centre, span, bend] = this.warp.map((row) => row[k]);
          const position = (x - centre) / span;
          const inside = clip(position, -0.5, 0.5);
          const growth = Math.expm1(bend * inside);
          return span * (growth / bend + (growth + 1) * (position - inside));
        });
      },
    },

    Radial: {
      placed(unit) {
        return timesMatrix(unit, this.axes);
      },
      between(a, b) {
        return radial(this.family, squares(a, b));
      },
      atItself: () => 1,
    },

    Fidelities: {
      placed(unit) {
        const others = unit.filter((_, k) => k !== this.column);
        return [this.shares(unit), this.kernels.map((kernel) => kernel.placed(others))];
      },
      between([p, a], [q, b]) {
        const own = (kernel, k) => this.offsets[k] + this.sizes[k] * kernel.between(a[k], b[k]);
        return sum(this.kernels.map((kernel, k) => p[k] * q[k] * own(kernel, k)));
      },
      atItself(unit) {
        return sum(this.shares(unit).map((p, k) => p * p * (this.offsets[k] + this.sizes[k])));
      },
      shares(unit) {
        const top = this.loadings.length - 1;
        return this.loadings[clip(round(unit[this.column] * top), 0, top)];
      },
    },

    Mixture: {
      moments(point) {
        const each = this.members.map((member) => member.moments(point));
        const mean = d3.mean(each, ([own]) => own);
        return [mean, d3.mean(each, ([own, variance]) => variance + (own - mean) ** 2)];
      },
    },

    Pieces: {
      parts(point) {
        const [mean, variance] = this.boundary.moments({ ...point, quick: false });
        return [mean / sqrt(variance), this.pieces.map((piece) => piece.moments(point))];
      },
      moments(point) {
        const [height, [[first, own], [last, other]]] = this.parts(point);
        const within = cdf(-height) ** 2 * own + cdf(height) ** 2 * other;
        const mean = first + cdf(this.sharpness * height) * (last - first);
        return [mean, within + (density(height) * (last - first)) ** 2];
      },
      nuggetAt(point) {
        const [height, [[first, own], [last, other]]] = this.parts(point);
        const doubt = cdf(height) * cdf(-height);
        const unexplained = doubt * (own + other) + (doubt - density(height) ** 2) * (last - first) ** 2;
        return this.pieces[+(height > 0)].run_noise.level + max(unexplained, 0);
      },
      cdf(point) {
        const [height, pieces] = this.parts(point);
        const below = (y, [mean, variance], k) =>
          cdf(k ? height : -height) *
          cdf((y - mean) / sqrt(variance + (this.is_noisy ? 0 : this.pieces[k].run_noise.level)));
        return (y) => sum(pieces.map((piece, k) => below(y, piece, k)));
      },
    },

    Front: {
      links(at, terms) {
        const [base, rise, tilt, bend] = this.sizes;
        const each = this.runs.map((run, j) => {
          const [smooth, curved] = this.lengths.map((size) =>
            radial(this.kernel, squares(scaled(at, size), scaled(run, size))),
          );
          const height = tilt * (this.offset + dot(at, run)) + bend * curved;
          const trend = this.level * dot(terms, this.run_terms[j]);
          return [trend + base * smooth, this.level + rise * smooth, height];
        });
        return this.slopes.map((slopes, k) => slopes.map((slope, j) => slope * each[j][k]));
      },
      place(point) {
        const at = framed(this, point.unit);
        const terms = this.terms.map((term) => evaluated(term, point));
        const links = this.links(at, terms);
        return [at, terms, links, ...links.map((row) => dot(row, this.weights))];
      },
      moments(point) {
        const [, , , base, rise, height] = this.place(point);
        const mean = this.middle + this.spread * (base + rise * (logistic(height) - 0.5));
        if (point.quick) return [mean, 0];
        const [[low, high], sd] = this.quantiles(point, [-2, 2], 0);
        return [mean, max((high - low) / 4, sd / 8) ** 2];
      },
      cdf(point) {
        const scores = d3.range(-8, 8.1, 0.25);
        const [table] = this.quantiles(point, scores, this.blur);
        return (y) => cdf(interpolate(y, table, scores));
      },
      quantiles(point, scores, blur) {
        this.root ??= cholesky(
          this.runs.map((run, i) => {
            const links = this.links(run, this.run_terms[i]);
            const row = timesMatrix(d3.map(this.slopes, (slopes) => slopes[i]), links);
            row[i] += this.noises[i] + this.nugget + this.sizes[4] * this.slopes[2][i] ** 2;
            return row;
          }),
        );
        const [ofBase, ofRise, tilt, bend] = this.sizes;
        const [at, terms, links, base, rise, height] = this.place(point);
        const parts = links.map((row) => Array.from(solved(this.root, row)));
        const share = logistic(height) - 0.5;
        const slope = rise * logistic(height) * logistic(-height);
        const ofHeight = tilt * (this.offset + dot(at, at)) + bend;
        const ofTrend = this.level * dot(terms, terms);
        const prior = ofTrend + ofBase + (this.level + ofRise) * share ** 2 + ofHeight * slope ** 2;
        const explained = timesMatrix([1, share, slope], parts);
        const sd = sqrt(max(prior - dot(explained, explained), this.nugget / 10));
        const doubt = sqrt(max(ofHeight - dot(parts[2], parts[2]), this.nugget));
        const wobble = min(doubt, sd / max(abs(slope), 1e-15));
        const straight = sd - abs(slope) * wobble + sqrt(blur);
        const table = scores.map((z) => {
          const moved = logistic(height + sign(rise) * wobble * z) - 0.5;
          return this.middle + this.spread * (base + rise * moved + straight * z);
        });
        return [table, this.spread * sd];
      },
    },

    Regression: {
      moments({ unit }) {
        const places = unit.map((x, k) => (x - this.box[0][k]) / (this.box[1][k] - this.box[0][k]));
        const term = (all, n, k) => (n ? all * this[this.basis](n, places[k]) : all);
        const terms = this.powers.map((row) => row.reduce(term, 1));
        const errors = timesMatrix(terms, this.error_root);
        return [dot(terms, this.coefficients), dot(errors, errors) + this.misfit];
      },
      legendre(degree, u) {
        let [last, now] = [1, 2 * u - 1];
        for (let n = 1; n < degree; n++) {
          [last, now] = [now, ((2 * n + 1) * (2 * u - 1) * now - n * last) / (n + 1)];
        }
        return now * sqrt(2 * degree + 1);
      },
      fourier: (k, u) => sqrt(2) * Math.sin(Math.PI * (2 * Math.ceil(k / 2) * u + (k % 2) / 2)),
      wavelet(k, u) {
        const cells = 2 ** Math.floor(Math.log2(k));
        const half = clip(Math.floor(2 * cells * u), 0, 2 * cells - 1) - 2 * (k - cells);
        return sqrt(cells) * ((half === 0) - (half === 1));
      },
    },

    Neighbours: {
      moments({ unit }) {
        const at = framed(this, unit);
        const [mean, share, misfit, weight] = this.near(scaled(at, this.lengths));
        if (!this.surface) {
          const roughness = misfit + share * (max(misfit, 1) - misfit) + this.whole;
          return [this.mean + mean, share * this.variance * roughness * this.inflation];
        }
        const [first, latest, doubt] = this.surface.at(at);
        return [
          this.mean + mean + first + (1 - weight) * (latest - first),
          this.inflation * (share * this.variance + (1 - weight) ** 2 * doubt),
        ];
      },
      near(at) {
        const distances = this.runs.map((run) => squares(run, at));
        const order = d3.range(distances.length);
        d3.quickselect(order, this.count - 1, 0, Infinity, (i, j) => distances[i] - distances[j]);
        const rows = order.slice(0, this.count);
        const among = (i, j) =>
          i === j ? this.diagonal[i] : radial(this.kernel, squares(this.runs[i], this.runs[j]));
        const root = cholesky(rows.map((i, k) => rows.slice(0, k + 1).map((j) => among(i, j))));
        const [explained, white, ones] = [
          (i) => radial(this.kernel, distances[i]),
          (i) => this.results[i],
          () => 1,
        ].map((column) => solved(root, rows.map(column)));
        const share = max(1 - dot(explained, explained), EPSILON);
        const misfit = dot(white, white) / this.count / this.variance;
        return [dot(explained, white), share, misfit, dot(explained, ones)];
      },
    },

    Surface: {
      at(point) {
        const linksOf = (at) => this.knots.map((knot) => radial(this.kernel, squares(at, knot)));
        this.whitener ??= cholesky(this.knots.map(linksOf));
        this.root ??= this.knots.map((_, i) =>
          this.triangle.slice((i * (i + 1)) / 2, ((i + 1) * (i + 2)) / 2),
        );
        const links = linksOf(scaled(point, this.lengths));
        const features = solved(this.whitener, links);
        const loadings = solved(this.root, features);
        const doubt = dot(loadings, loadings) + max(1 - dot(features, features) - this.usual, 0);
        return [dot(links, this.first), dot(links, this.latest), this.variance * doubt];
      },
    },

    Quantile: {
      moments(point) {
        const parts = [[0, 1], ...this.processes.map((each) => each.moments(point))];
        const moved = (k) => this.value(...parts.map(([mean], j) => mean + (j === k) * 1e-4));
        const value = moved(-1);
        if (point.quick) return [value, 0];
        return [value, sum(parts.map(([, own], k) => ((moved(k) - value) / 1e-4) ** 2 * own))];
      },
      value(surprise, mean, spread = 0, odds = null) {
        const shift = odds === null ? 0 : inverse(cdf, logistic(clip(odds, -12, 12)), 8);
        const at = (values) => interpolate(this.score + shift, this.scores, values);
        return mean + this.excess.at(at(this.heights) + surprise * at(this.errors), mean, spread);
      },
    },

    Table: {
      at(...coordinates) {
        const along = (values, axis) => {
          if (axis === this.axes.length) return values;
          const [knots, count] = [this.axes[axis], min(this.axes[axis].length, 4)];
          const x = clip(coordinates[axis], knots[0], knots.at(-1));
          const first = clip(d3.bisectLeft(knots, x) - 2, 0, knots.length - count);
          const rows = d3.range(first, first + count);
          const weight = (i) =>
            rows.reduce((w, j) => (j === i ? w : (w * (x - knots[j])) / (knots[i] - knots[j])), 1);
          return sum(rows.map((i) => weight(i) * along(values[i], axis + 1)));
        };
        return along(this.values, 0);
      },
    },
  };

  // A point is `given` as the inputs that vary, with each category as its place in the list.
  return (data) => {
    function built(value) {
      if (Array.isArray(value)) return value.map(built);
      if (value?.array) return value.array;
      if (!value?.part) return pool[value?.pooled] ?? value;
      const fields = Object.entries(value).map(([name, field]) => [name, built(field)]);
      return Object.assign(Object.create(PARTS[value.part] ?? null), Object.fromEntries(fields));
    }

    const pool = [];
    for (const value of data.pool) pool.push(built(value));
    const inputs = built(data.inputs).filter((input) => input.fixed === null);
    const outputs = new Map(built(data.outputs).map((output) => [output.name, output]));
    const pointAt = (given) => ({ given, unit: given.map((x, k) => inputs[k].unit(x)) });
    const ask = (method) => (column, given) => {
      const [output, point] = [outputs.get(column), pointAt(given)];
      if (!output.alone || point.unit[output.fidelity] !== 1) return output[method](point);
      const without = (values) => values.filter((_, k) => k !== output.fidelity);
      return output.alone[method]({ given: without(given), unit: without(point.unit) });
    };
    const curves = built(data.curves);
    const curve = (k, given) => curves[k].predict(pointAt(given));
    const [has, unit] = [(column) => outputs.has(column), (given) => pointAt(given).unit];
    return { value: ask("value"), predict: ask("predict"), curves, curve, has, unit };
  };
})();
