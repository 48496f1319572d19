// The profiler: a control and a profile for each input, a slice of any two, and all the runs.
// Names come from the user, so they are only ever set as text.
"use strict";

(() => {
  const [INK, MODEL, ANSWER, FAILED, GREY] = ["#1f2933", "#1d6fa5", "#c2410c", "#b91c1c", "#d9dee4"];
  const PROFILE_POINTS = 41;
  const SLICE_CELLS = 48;
  const PARALLEL_FROM = 3;
  const LINE = 11;
  // In milliseconds: how long the profiles may keep a slider waiting.
  const PATIENCE = 100;

  const data = JSON.parse(document.getElementById("study").textContent);
  const [study, { axes, runs }] = [buildStudy(data), data];
  const { number, digitsFor, widthOf, wrapped } = labels;
  const root = d3.select("#profiler").attr("hidden", null);

  // An input with a menu is drawn by the places of its values in that menu.
  const placeOf = (axis, x) => (axis.labels ? d3.minIndex(axis.values, (v) => Math.abs(v - x)) : x);
  const valueAt = (axis, place) => (axis.labels ? axis.values[Math.round(place)] : place);
  const endsOf = (axis) => (axis.labels ? [-0.5, axis.values.length - 0.5] : d3.extent(axis.values));
  const isLog = (axis) => axis.isLog && !axis.labels;
  const unitScale = (axis) => (isLog(axis) ? d3.scaleLog() : d3.scaleLinear()).domain(endsOf(axis));
  const isWithin = (axis, x, [low, high] = d3.extent(axis.values)) =>
    Math.abs(2 * x - low - high) <= (high - low) * (1 + 1e-9);
  const heightOf = (texts) => LINE * d3.max(texts, (text) => text.split("\n").length);

  // Only what the reader has changed is kept, so the rest follows the answer of a running study.
  const key = JSON.stringify([axes.map((axis) => [axis.name, axis.labels]), data.shown.length]);
  const kept = memory.get(key) ?? { given: {} };
  const state = {
    given: axes.map((axis, k) => (isWithin(axis, kept.given[k]) ? kept.given[k] : axis.start)),
    shown: data.shown[kept.shown ?? 0],
    pair: kept.pair ?? data.pair,
  };
  const implied = new Map(data.implied);
  const resultOf = (row) => row[runs.names.indexOf(state.shown.name)];
  const weighted = (terms, point) => point.map((x, k) => terms[k] * x);

  // The point with some changes, and with each input that an equality sets.
  function changed(changes) {
    const point = Object.assign([...state.given], changes);
    for (const [k, terms] of implied) point[k] = d3.sum(weighted(terms, point)) + terms.at(-1);
    return point;
  }

  // What a point breaks, in words; or nothing.
  function broken(point) {
    for (const { text, terms, bound, isEquality } of data.rules) {
      const parts = weighted(terms, point);
      const [excess, size] = [d3.sum(parts) - bound, d3.sum(parts, Math.abs)];
      if ((isEquality ? Math.abs(excess) : excess) > 1e-8 * size) return text;
    }
    for (const k of implied.keys()) {
      if (!isWithin(axes[k], point[k])) return `the range of ${axes[k].name}`;
    }
    if (!data.sample) return "";
    const [unit, [points, isAllowed]] = [study.unit(point), data.sample];
    const distance = (other) => other.reduce((total, x, k) => total + (x - unit[k]) ** 2, 0);
    return isAllowed[d3.minIndex(points, distance)] ? "" : "a rule on the inputs";
  }

  // With the values between which nine single runs in ten fall, if the study is noisy.
  function predicted(point) {
    const ends = [0.05, 0.95].map((p) => `${state.shown.name} ${p}_quantile`).filter(study.has);
    const [least, most] = ends.map((column) => study.value(column, point));
    return { ...study.predict(state.shown.column, point), least, most };
  }

  function placeOfRun(row, k) {
    const axis = axes[k];
    return axis.isCategory ? axis.labels.indexOf(String(row[k])) : placeOf(axis, row[k]);
  }

  // The options of an input's scale, and the margin that its ticks need.
  function scaleOf(axis, room, isUpright = false) {
    if (!axis.labels) {
      const { options, widest } = labels.ticks(endsOf(axis), room, { isLog: axis.isLog, isUpright });
      return { options, margin: isUpright ? widest : LINE, overhang: widest / 2 };
    }
    const each = room / axis.labels.length;
    const isTurned = !isUpright && d3.max(axis.labels, widthOf) + 6 > each;
    const size = isUpright || isTurned ? LINE + 1 : 0;
    const lines = Math.max(Math.floor(each / LINE), 1);
    const names = axis.labels.map((name) => wrapped(name, Math.max(90, (1.3 * widthOf(name)) / lines)));
    const ticks = d3.range(0, names.length, Math.max(Math.ceil(size / each), 1));
    const tickFormat = (k) => (size ? names : axis.labels)[k];
    return {
      options: { domain: endsOf(axis), ticks, tickFormat, tickRotate: isTurned ? -90 : 0 },
      margin: size ? d3.max(names, widthOf) : LINE,
      overhang: 0,
    };
  }

  function describeRun(row, index) {
    const text = (cell) => (typeof cell === "number" ? number(cell, 10) : (cell ?? "no result"));
    const lines = row.map((cell, k) => `${runs.names[k]} = ${text(cell)}`);
    return [`Run ${runs.numbers[index]}`, ...lines].join("\n");
  }

  function menu(parent, names, chosen, onChange) {
    const select = parent.append("select").on("input", ({ target }) => onChange(target.selectedIndex));
    select.selectAll("option").data(names).join("option").text(String);
    return select.property("selectedIndex", chosen);
  }

  function addControl(axis, k) {
    const card = profiles.append("div");
    const label = card.append("label");
    label.append("span").text(axis.name + (implied.has(k) ? ", set by the others" : ""));
    const chart = card.append("div");
    const set = (x) => {
      kept.given = { ...state.given, [k]: (state.given[k] = x) };
      update();
    };
    if (axis.labels && !implied.has(k)) {
      menu(label, axis.labels, placeOf(axis, state.given[k]), (place) => set(axis.values[place]));
      return { chart };
    }
    const box = label.append("input").attr("type", "number").attr("step", "any");
    if (implied.has(k)) return { box: box.attr("disabled", true) };
    const nearest = (x) => d3.bisectCenter(axis.values, x);
    const slider = card.append("input").attr("type", "range").attr("aria-label", axis.name);
    slider.attr("max", axis.values.length - 1).property("value", nearest(state.given[k]));
    slider.on("input", ({ target }) => {
      box.property("value", axis.values[target.value]);
      set(axis.values[target.value]);
    });
    box.property("value", state.given[k]).on("change", ({ target }) => {
      // Beyond its range the model is a guess, so a typed value stays within it.
      const [low, high] = endsOf(axis);
      target.value = Math.min(Math.max(target.value || state.given[k], low), high);
      slider.property("value", nearest(+target.value));
      set(+target.value);
    });
    return { chart };
  }

  function showPrediction() {
    const point = changed({});
    for (const k of implied.keys()) controls[k].box.property("value", number(point[k], 8));
    const fault = broken(point);
    readout.classed("forbidden", !!fault);
    if (fault) return readout.text(`These inputs are not allowed: they break ${fault}.`);
    const { value, lower, upper, least, most } = predicted(point);
    if (isNaN(value)) return readout.text(`${state.shown.label} has no value here.`);
    const digits = Math.max(6, digitsFor(state.shown.edges, 1) + 3);
    const shown = (x) => number(x, digits);
    readout.text(`${state.shown.label} = `).append("b").attr("id", "predicted").text(shown(value));
    readout.append("span").text(` (95% bounds ${shown(lower)} to ${shown(upper)})`);
    if (most === undefined) return;
    const [from, to] = [least, most].map((x) => number(x, digits - 3));
    readout.append("span").text(`. Nine single runs in ten give from ${from} to ${to}.`);
  }

  function profileOf(axis, k) {
    const stride = axis.labels ? 1 : Math.ceil(axis.values.length / PROFILE_POINTS);
    const values = axis.values.filter((_, j, all) => j % stride === 0 || j === all.length - 1);
    return d3.sort(new Set([...values, state.given[k]])).map((x) => {
      const point = changed({ [k]: x });
      return { x: placeOf(axis, x), ...(broken(point) ? {} : predicted(point)) };
    });
  }

  // Slow profiles are worked out in turns, and given up for newer ones. Meanwhile the old fade.
  let latest;
  async function drawProfiles() {
    const lines = (latest = []);
    let since = performance.now();
    for (const [k, axis] of axes.entries()) {
      if (performance.now() - since > PATIENCE) {
        profiles.selectAll("svg").style("opacity", 0.3);
        await new Promise((resume) => setTimeout(resume));
        if (lines !== latest) return;
        since = performance.now();
      }
      lines.push(implied.has(k) ? [] : profileOf(axis, k));
    }
    // All share one scale, which no single wide band may stretch too far.
    const all = lines.flat();
    const seen = [...all.flatMap((at) => [at.value, at.least, at.most]), ...state.shown.levels];
    const [low, high] = d3.extent(d3.count(seen) ? seen : state.shown.edges);
    const reach = (high - low) / 2 || Infinity;
    const domain = [
      Math.max(low - reach, d3.min([low, ...all.map((at) => at.lower)])),
      Math.min(high + reach, d3.max([high, ...all.map((at) => at.upper)])),
    ];
    const y = labels.ticks(domain, 110, { isUpright: true });
    lines.forEach((line, k) => {
      if (implied.has(k)) return;
      const [axis, node] = [axes[k], controls[k].chart.node()];
      const [band, single] = [["lower", "upper"], ["least", "most"]].map(([y1, y2]) => (
        { x: "x", y1, y2, clip: true }
      ));
      const marks = axis.labels
        ? [
            Plot.ruleX(line, { ...single, stroke: MODEL, strokeDasharray: "1 2" }),
            Plot.ruleX(line, { ...band, stroke: MODEL, strokeOpacity: 0.3, strokeWidth: 8 }),
            Plot.dot(line, { x: "x", y: "value", fill: MODEL }),
          ]
        : [
            Plot.areaY(line, { ...single, fill: MODEL, fillOpacity: 0.08 }),
            ...["least", "most"].map((y) => Plot.lineY(line, { x: "x", y, stroke: MODEL, strokeDasharray: "1 3" })),
            Plot.areaY(line, { ...band, fill: MODEL, fillOpacity: 0.25 }),
            Plot.lineY(line, { x: "x", y: "value", stroke: MODEL }),
          ];
      const edge = (j, side) => (line[j + side] ? (line[j].x + line[j + side].x) / 2 : endsOf(axis)[+(side > 0)]);
      const forbidden = d3.range(line.length).filter((j) => isNaN(line[j].value));
      const marginLeft = y.widest + 12;
      const x = scaleOf(axis, node.clientWidth - marginLeft - 24);
      const chart = Plot.plot({
        width: node.clientWidth,
        height: 136 + x.margin,
        marginLeft: Math.max(marginLeft, x.overhang),
        marginRight: Math.max(12, x.overhang),
        marginTop: 10,
        marginBottom: 14 + x.margin,
        x: { ...x.options, label: null },
        y: { ...y.options, grid: true, label: null, insetTop: 4, insetBottom: 4 },
        marks: [
          Plot.rect(forbidden, { x1: (j) => edge(j, -1), x2: (j) => edge(j, 1), fill: GREY, stroke: GREY, className: "forbidden" }),
          ...marks,
          Plot.ruleY(state.shown.levels, { stroke: ANSWER }),
          Plot.ruleX([placeOf(axis, state.given[k])], { stroke: INK, strokeDasharray: "3 3" }),
        ],
      });
      node.replaceChildren(chart);
    });
  }

  function drawCurve(node, k) {
    const { name, shape, source } = study.curves[k];
    const rows = study.curve(k, changed({})).filter((row) => !row.isPast);
    const [values, width] = [rows.map((row) => row.value), Math.min(node.clientWidth, 640)];
    const y = labels.ticks(d3.extent([...data.curveRanges[k], ...values]), 200, { isUpright: true });
    const line = () => ({
      marginLeft: y.widest + 12,
      x: { ...labels.ticks(d3.extent(source.axis), width - 100).options, label: null },
      y: { ...y.options, label: name, grid: true },
      marks: [
        Plot.areaY(rows, { x: "x", y1: "lower", y2: "upper", fill: MODEL, fillOpacity: 0.25, clip: true }),
        Plot.lineY(rows, { x: "x", y: "value", stroke: MODEL }),
      ],
    });
    const field = () => ({
      width: Math.min(width, Math.max((260 * shape[1]) / shape[0], 120)),
      axis: null,
      y: { reverse: true },
      color: { label: name, scheme: "viridis", domain: data.curveRanges[k], legend: true },
      marks: [Plot.raster(values, { width: shape[1], height: shape[0] })],
    });
    const frame = { width, height: 260, marginTop: 28, marginRight: 24 };
    node.replaceChildren(Plot.plot({ ...frame, ...(shape.length === 2 ? field() : line()) }));
  }

  function drawSlice() {
    const [i, j] = state.pair;
    const [across, up] = [axes[i], axes[j]];
    const { column, edges, colours, levels } = state.shown;
    // Plot spreads a grid evenly between its ends, even along a log scale. So the whole map is
    // drawn on the unit square, and only its ticks are in the inputs' own units.
    const [toX, toY] = [across, up].map(unitScale);
    const onUnit = (scale, { ticks, tickFormat, tickRotate }) => (
      { domain: [0, 1], ticks: ticks.map(scale), tickFormat: (_, k) => tickFormat(ticks[k]), tickRotate }
    );
    const middles = d3.range(SLICE_CELLS).map((cell) => (cell + 0.5) / SLICE_CELLS);
    const points = d3.cross(middles, middles, (v, u) =>
      changed({ [i]: valueAt(across, toX.invert(u)), [j]: valueAt(up, toY.invert(v)) }),
    );
    const values = points.map((point) => study.value(column, point));
    const faults = points.map((point, k) => +(!!broken(point) || isNaN(values[k])));
    const grid = { width: SLICE_CELLS, height: SLICE_CELLS, x1: 0, x2: 1, y1: 0, y2: 1 };
    const lowest = d3.min([...values, edges[0]]) - 1;
    const place = { x: (row) => toX(placeOfRun(row, i)), y: (row) => toY(placeOfRun(row, j)) };
    const width = Math.min(slice.node().clientWidth, 640);
    const height = Math.max(0.65 * width, 240);
    const y = scaleOf(up, height, true);
    const x = scaleOf(across, width - y.margin - 50);
    const chart = Plot.plot({
      width,
      height: height + x.margin + 60,
      marginLeft: Math.max(y.margin + 12, x.overhang),
      marginRight: Math.max(12, x.overhang),
      marginBottom: x.margin + 32,
      marginTop: 28,
      x: { ...onUnit(toX, x.options), label: across.name, labelAnchor: "right" },
      y: { ...onUnit(toY, y.options), label: up.name, labelAnchor: "top" },
      color: { type: "threshold", domain: edges.slice(1, -1), range: colours },
      marks: [
        Plot.contour(values, { ...grid, fill: Plot.identity, thresholds: [lowest, ...edges.slice(1, -1)] }),
        levels.length ? Plot.contour(values, { ...grid, thresholds: levels, stroke: INK, clip: true }) : null,
        d3.sum(faults) ? Plot.contour(faults, { ...grid, thresholds: [0.5], fill: GREY, className: "forbidden" }) : null,
        Plot.dot(runs.rows, {
          ...place,
          r: runs.rows.length > 200 ? 2 : 3.5,
          fill: "white",
          stroke: INK,
          filter: (row) => resultOf(row) !== null,
        }),
        Plot.dot(runs.rows, {
          ...place,
          symbol: "times",
          stroke: FAILED,
          filter: (row) => resultOf(row) === null,
        }),
        Plot.dot([[toX(placeOf(across, state.given[i])), toY(placeOf(up, state.given[j]))]], {
          className: "marker",
          symbol: "plus",
          r: 8,
          stroke: INK,
          strokeWidth: 2.5,
        }),
        Plot.tip(runs.rows, Plot.pointer({ ...place, title: describeRun })),
      ],
    });
    slice.node().replaceChildren(chart);
    drawKey(width);
    if (values.some(isNaN)) colourKey.append("p").text(`In grey parts, ${state.shown.label} has no value.`);
  }

  function drawKey(width) {
    const { edges, colours } = state.shown;
    const digits = Math.max(3, digitsFor(edges, 1) + 1);
    const names = edges.map((edge) => number(edge, digits));
    const widest = d3.max(names, widthOf) + 8;
    const stride = Math.ceil((widest * colours.length) / (width - widest));
    const ticks = d3.range(0, edges.length, stride);
    const chart = Plot.plot({
      width,
      height: 36,
      marginTop: 0,
      marginBottom: 22,
      marginLeft: widest / 2,
      marginRight: widest / 2,
      x: { domain: [0, colours.length], ticks, tickFormat: (k) => names[k], label: null },
      marks: [Plot.rect(colours, { x1: (_, k) => k, x2: (_, k) => k + 1, fill: String })],
    });
    colourKey.node().replaceChildren(chart);
  }

  function drawRuns() {
    const rows = runs.rows.map((row, index) => ({ row, index }));
    const done = rows.filter(({ row }) => resultOf(row) !== null);
    const output = { name: state.shown.name, values: done.map(({ row }) => resultOf(row)) };
    const columns = [...axes, output];
    const scales = columns.map(unitScale);
    const width = Math.max(parallel.node().clientWidth, 100 * columns.length);
    const room = width / columns.length - 8;
    const points = d3.cross(done, d3.range(columns.length), ({ row, index }, k) => ({
      row,
      index,
      k,
      height: scales[k](k < axes.length ? placeOfRun(row, k) : resultOf(row)),
    }));
    const ticks = columns.flatMap((axis, k) =>
      (axis.labels ? d3.range(axis.labels.length) : endsOf(axis)).map((x, _, all) => ({
        k,
        height: scales[k](x),
        text: axis.labels ? wrapped(axis.labels[x], room) : number(x, digitsFor(all, 1) + 2),
      })),
    );
    const names = columns.map(({ name }) => wrapped(name, room));
    const at = { x: "k", y: "height" };
    const { edges, colours } = state.shown;
    const chart = Plot.plot({
      width,
      height: 290 + heightOf(names),
      marginLeft: room / 2,
      marginRight: room / 2,
      marginBottom: 14 + heightOf(names),
      x: { type: "point", padding: 0, label: null, tickFormat: (k) => names[k] },
      y: { axis: null, domain: [-0.03, 1.03] },
      color: { type: "threshold", domain: edges.slice(1, -1), range: colours },
      marks: [
        Plot.line(points, { ...at, z: "index", stroke: ({ row }) => resultOf(row), clip: true }),
        Plot.ruleX(d3.range(columns.length), { stroke: INK }),
        Plot.text(ticks, { ...at, text: "text", fill: INK, stroke: "white" }),
        Plot.tip(points, Plot.pointer({ ...at, title: ({ row, index }) => describeRun(row, index) })),
      ],
    });
    parallel.node().replaceChildren(chart);
  }

  function drawCharts() {
    isDrawing = false;
    curves.nodes().forEach(drawCurve);
    drawProfiles();
    if (slice) drawSlice();
  }

  // The number follows a slider at once, and the charts as fast as they can be drawn.
  let isDrawing = false;
  function update() {
    memory.set(key, kept);
    showPrediction();
    if (!isDrawing) setTimeout(drawCharts);
    isDrawing = true;
  }

  function redraw() {
    showPrediction();
    drawCharts();
    if (parallel) drawRuns();
  }

  if (data.shown.length > 1) {
    const names = data.shown.map((each) => each.label);
    menu(root.append("p").append("label").text("Output "), names, kept.shown ?? 0, (k) => {
      state.shown = data.shown[(kept.shown = k)];
      memory.set(key, kept);
      redraw();
    });
  }
  const readout = root.append("p").attr("class", "prediction").attr("role", "status");
  const curves = root.selectAll().data(study.curves).join("div").attr("class", "curve");
  const profiles = root.append("div").attr("class", "profiles");
  const controls = axes.map(addControl);

  let slice, colourKey, parallel;
  if (state.pair.length === 2) {
    root.append("h3").text("A slice through that point");
    const line = root.append("p");
    const free = d3.range(axes.length).filter((k) => !implied.has(k));
    const menus = ["Across ", " and up "].map((words, side) =>
      menu(line.append("label").text(words), free.map((k) => axes[k].name), free.indexOf(state.pair[side]), (place) => {
        if (free[place] === state.pair[1 - side]) state.pair[1 - side] = state.pair[side];
        state.pair[side] = free[place];
        menus[1 - side].property("selectedIndex", free.indexOf(state.pair[1 - side]));
        kept.pair = state.pair;
        update();
      }),
    );
    const projected = free.length > 2 ? ", most of which lie off this slice" : "";
    line.append("span").text(`. The dots are runs${projected}. Point at one to see it.`);
    slice = root.append("div").attr("id", "slice");
    colourKey = root.append("div").attr("class", "key");
  }
  if (axes.length >= PARALLEL_FROM) {
    root.append("h3").text("Every run");
    root.append("p").text("Each line is a run, in the colour of its result.");
    parallel = root.append("div").attr("id", "parallel").attr("class", "wide-chart");
  }
  addEventListener("resize", redraw);
  redraw();
})();
