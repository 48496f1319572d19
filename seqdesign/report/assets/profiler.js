// The profiler: a control and a profile for each input, a slice of any two, and all the runs.
// Names come from the user, so they are only ever set as text.
"use strict";

(() => {
  const [INK, MODEL, ANSWER, FAILED] = ["#1f2933", "#1d6fa5", "#c2410c", "#b91c1c"];
  const PROFILE_POINTS = 41;
  const SLICE_CELLS = 48;
  const PARALLEL_FROM = 3;

  const data = JSON.parse(document.getElementById("study").textContent);
  const [study, { axes, runs }] = [buildStudy(data), data];
  const root = d3.select("#profiler").attr("hidden", null);
  const state = { given: axes.map((axis) => axis.start), shown: data.shown[0], pair: data.pair };

  const number = (x, digits = 4) => String(Number(x.toPrecision(digits)));
  const isTiny = (x) => x !== 0 && Math.abs(x) < 1e-3;
  const tick = (x) => (Math.abs(x) >= 1e5 || isTiny(x) ? d3.format(".3~e")(x) : number(x, 6));
  const short = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
  const changed = (changes) => Object.assign([...state.given], changes);
  const resultOf = (row) => row[runs.names.indexOf(state.shown.name)];

  // An input with a menu is drawn by the places of its values in that menu.
  const placeOf = (axis, x) => (axis.labels ? d3.minIndex(axis.values, (v) => Math.abs(v - x)) : x);
  const valueAt = (axis, place) => (axis.labels ? axis.values[Math.round(place)] : place);
  const endsOf = (axis) => (axis.labels ? [-0.5, axis.values.length - 0.5] : d3.extent(axis.values));
  const isLog = (axis) => axis.isLog && !axis.labels;
  const unitScale = (axis) => (isLog(axis) ? d3.scaleLog() : d3.scaleLinear()).domain(endsOf(axis));

  function placeOfRun(row, k) {
    const axis = axes[k];
    return axis.isCategory ? axis.labels.indexOf(String(row[k])) : placeOf(axis, row[k]);
  }

  function scaleOf(axis, count) {
    const domain = endsOf(axis);
    if (axis.labels) {
      const stride = axis.isCategory ? 1 : Math.ceil(axis.labels.length / (count + 1));
      const ticks = d3.range(0, axis.labels.length, stride);
      const tickFormat = (k) => short(axis.labels[k], Math.ceil((7 * count) / ticks.length));
      return { domain, ticks, tickFormat };
    }
    if (!axis.isLog) return { domain, ticks: count, tickFormat: tick };
    const powers = d3.ticks(...domain.map(Math.log10), count).filter(Number.isInteger);
    const ticks = powers.length > 1 ? powers.map((power) => 10 ** power) : domain;
    return { domain, type: "log", ticks, tickFormat: tick };
  }

  function describeRun(row, index) {
    const text = (cell) => (typeof cell === "number" ? number(cell, 6) : (cell ?? "no result"));
    const lines = row.map((cell, k) => `${runs.names[k]} = ${text(cell)}`);
    return [`Run ${runs.numbers[index]}`, ...lines].join("\n");
  }

  function menu(parent, labels, chosen, onChange) {
    const select = parent.append("select").on("input", ({ target }) => onChange(target.selectedIndex));
    select.selectAll("option").data(labels).join("option").text(String);
    return select.property("selectedIndex", chosen);
  }

  function addControl(axis, k) {
    const card = profiles.append("div");
    const label = card.append("label");
    label.append("span").text(axis.name).attr("title", axis.name);
    const chart = card.append("div");
    const set = (x) => {
      state.given[k] = x;
      update();
    };
    if (axis.labels) {
      menu(label, axis.labels, placeOf(axis, axis.start), (place) => set(axis.values[place]));
      return chart;
    }
    const nearest = (x) => d3.bisectCenter(axis.values, x);
    const box = label.append("input").attr("type", "number").attr("step", "any");
    const slider = card.append("input").attr("type", "range").attr("aria-label", axis.name);
    slider.attr("max", axis.values.length - 1).property("value", nearest(axis.start));
    slider.on("input", ({ target }) => {
      box.property("value", axis.values[target.value]);
      set(axis.values[target.value]);
    });
    box.property("value", axis.start).on("change", ({ target }) => {
      // Beyond its range the model is a guess, so a typed value stays within it.
      const [low, high] = endsOf(axis);
      target.value = Math.min(Math.max(target.value || state.given[k], low), high);
      slider.property("value", nearest(+target.value));
      set(+target.value);
    });
    return chart;
  }

  function showPrediction() {
    const { value, lower, upper } = study.predict(state.shown.column, state.given);
    readout.text(`${state.shown.label} = `).append("b").attr("id", "predicted").text(number(value, 6));
    readout.append("span").text(` (95% bounds ${number(lower, 6)} to ${number(upper, 6)})`);
  }

  function drawProfiles() {
    const lines = axes.map((axis, k) => {
      const stride = axis.labels ? 1 : Math.ceil(axis.values.length / PROFILE_POINTS);
      const values = axis.values.filter((_, j, all) => j % stride === 0 || j === all.length - 1);
      return d3.sort(new Set([...values, state.given[k]])).map((x) => ({
        x: placeOf(axis, x),
        ...study.predict(state.shown.column, changed({ [k]: x })),
      }));
    });
    // All share one scale, which no single wide band may stretch too far.
    const [low, high] = d3.extent([...lines.flat().map((at) => at.value), ...state.shown.levels]);
    const reach = (high - low) / 2 || Infinity;
    const domain = [
      Math.max(low - reach, Math.min(low, d3.min(lines.flat(), (at) => at.lower))),
      Math.min(high + reach, Math.max(high, d3.max(lines.flat(), (at) => at.upper))),
    ];
    lines.forEach((curve, k) => {
      const band = { x: "x", y1: "lower", y2: "upper", clip: true };
      const marks = axes[k].labels
        ? [
            Plot.ruleX(curve, { ...band, stroke: MODEL, strokeOpacity: 0.3, strokeWidth: 8 }),
            Plot.dot(curve, { x: "x", y: "value", fill: MODEL }),
          ]
        : [
            Plot.areaY(curve, { ...band, fill: MODEL, fillOpacity: 0.25 }),
            Plot.lineY(curve, { x: "x", y: "value", stroke: MODEL }),
          ];
      const here = placeOf(axes[k], state.given[k]);
      const chart = Plot.plot({
        width: charts[k].node().clientWidth,
        height: 150,
        marginLeft: 44,
        marginRight: 12,
        marginTop: 10,
        x: { ...scaleOf(axes[k], 3), label: null },
        y: { domain, ticks: 4, tickFormat: tick, grid: true, label: null, insetTop: 4, insetBottom: 4 },
        marks: [
          ...marks,
          Plot.ruleY(state.shown.levels, { stroke: ANSWER }),
          Plot.ruleX([here], { stroke: INK, strokeDasharray: "3 3" }),
        ],
      });
      charts[k].node().replaceChildren(chart);
    });
  }

  function drawCurve(chart, k) {
    const { name, shape } = data.curves[k];
    const rows = study.curve(k, state.given).filter((row) => !row.isPast);
    const width = Math.min(chart.clientWidth, 640);
    const frame = { width, height: 260, marginLeft: 56, marginTop: 28 };
    const y = { label: name, tickFormat: tick, grid: true };
    const line = () => ({
      x: { label: null, ticks: width / 90, tickFormat: tick },
      y: { ...y, domain: d3.extent([...data.curveRanges[k], ...rows.map((row) => row.value)]) },
      marks: [
        Plot.areaY(rows, { x: "x", y1: "lower", y2: "upper", fill: MODEL, fillOpacity: 0.25, clip: true }),
        Plot.lineY(rows, { x: "x", y: "value", stroke: MODEL }),
      ],
    });
    const field = () => ({
      axis: null,
      y: { reverse: true },
      color: { label: name, scheme: "viridis", domain: data.curveRanges[k], legend: true },
      marks: [Plot.raster(rows.map((row) => row.value), { width: shape[1], height: shape[0] })],
    });
    chart.replaceChildren(Plot.plot({ ...frame, ...(shape.length === 2 ? field() : line()) }));
  }

  function drawSlice() {
    const [i, j] = state.pair;
    const [across, up] = [axes[i], axes[j]];
    const { column, edges, colours, levels } = state.shown;
    const at = (axis, cell) => valueAt(axis, unitScale(axis).invert((cell + 0.5) / SLICE_CELLS));
    const values = d3.cross(d3.range(SLICE_CELLS), d3.range(SLICE_CELLS), (row, cell) =>
      study.value(column, changed({ [i]: at(across, cell), [j]: at(up, row) })),
    );
    const [[x1, x2], [y1, y2]] = [endsOf(across), endsOf(up)];
    const grid = { width: SLICE_CELLS, height: SLICE_CELLS, x1, x2, y1, y2 };
    const lowest = Math.min(d3.min(values), edges[0]) - 1;
    const place = { x: (row) => placeOfRun(row, i), y: (row) => placeOfRun(row, j) };
    const width = Math.min(slice.node().clientWidth, 640);
    const chart = Plot.plot({
      width,
      height: Math.max(0.75 * width, 300),
      marginLeft: 56,
      marginBottom: 40,
      marginTop: 28,
      x: { ...scaleOf(across, width / 90), label: across.name },
      y: { ...scaleOf(up, 6), label: up.name },
      color: { type: "threshold", domain: edges.slice(1, -1), range: colours },
      marks: [
        Plot.contour(values, { ...grid, fill: Plot.identity, thresholds: [lowest, ...edges.slice(1, -1)] }),
        levels.length ? Plot.contour(values, { ...grid, thresholds: levels, stroke: INK, clip: true }) : null,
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
        Plot.dot([[placeOf(across, state.given[i]), placeOf(up, state.given[j])]], {
          symbol: "plus",
          r: 8,
          stroke: INK,
          strokeWidth: 2.5,
        }),
        Plot.tip(runs.rows, Plot.pointer({ ...place, title: describeRun })),
      ],
    });
    slice.node().replaceChildren(chart);
    key.style("max-width", `${width}px`).selectAll("span").data(colours).join("span")
      .style("background", String)
      .text((_, k) => (k === 0 || (width < 500 && k % 2 === 0) ? "" : tick(Number(number(edges[k], 3)))));
  }

  function drawRuns() {
    const rows = runs.rows.map((row, index) => ({ row, index }));
    const done = rows.filter(({ row }) => resultOf(row) !== null);
    const output = { name: state.shown.name, values: done.map(({ row }) => resultOf(row)) };
    const columns = [...axes, output];
    const scales = columns.map(unitScale);
    const points = d3.cross(done, d3.range(columns.length), ({ row, index }, k) => ({
      row,
      index,
      k,
      height: scales[k](k < axes.length ? placeOfRun(row, k) : resultOf(row)),
    }));
    const ticks = columns.flatMap((axis, k) =>
      (axis.labels ? d3.range(axis.labels.length) : endsOf(axis)).map((x) => ({
        k,
        height: scales[k](x),
        text: axis.labels ? short(axis.labels[x], 10) : tick(Number(number(x, 3))),
      })),
    );
    const at = { x: "k", y: "height" };
    const { edges, colours } = state.shown;
    const chart = Plot.plot({
      width: Math.max(parallel.node().clientWidth, 64 * columns.length),
      height: 300,
      marginLeft: 34,
      marginRight: 34,
      x: { type: "point", padding: 0, label: null, tickFormat: (k) => short(columns[k].name, 11) },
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

  // The number follows a slider at once, and the charts as fast as they can be drawn.
  let isDrawing = false;
  function update() {
    showPrediction();
    if (isDrawing) return;
    isDrawing = true;
    setTimeout(() => {
      isDrawing = false;
      curves.nodes().forEach(drawCurve);
      drawProfiles();
      if (slice) drawSlice();
    });
  }

  function redraw() {
    update();
    if (parallel) drawRuns();
  }

  if (data.shown.length > 1) {
    const labels = data.shown.map((each) => each.label);
    menu(root.append("p").append("label").text("Output "), labels, 0, (k) => {
      state.shown = data.shown[k];
      redraw();
    });
  }
  const readout = root.append("p").attr("class", "prediction").attr("role", "status");
  const curves = root.selectAll().data(data.curves).join("div").attr("class", "curve");
  const profiles = root.append("div").attr("class", "profiles");
  const charts = axes.map(addControl);

  let slice, key, parallel;
  if (state.pair.length === 2) {
    root.append("h3").text("A slice through that point");
    const line = root.append("p");
    const menus = ["Across ", " and up "].map((words, side) =>
      menu(line.append("label").text(words), axes.map((axis) => axis.name), state.pair[side], (k) => {
        if (k === state.pair[1 - side]) state.pair[1 - side] = state.pair[side];
        state.pair[side] = k;
        menus[1 - side].property("selectedIndex", state.pair[1 - side]);
        update();
      }),
    );
    const projected = axes.length > 2 ? ", most of which lie off this slice" : "";
    line.append("span").text(`. The dots are runs${projected}. Point at one to see it.`);
    slice = root.append("div").attr("id", "slice");
    key = root.append("div").attr("class", "key");
  }
  if (axes.length >= PARALLEL_FROM) {
    root.append("h3").text("Every run");
    root.append("p").text("Each line is a run, in the colour of its result.");
    parallel = root.append("div").attr("id", "parallel").attr("class", "wide-chart");
  }
  addEventListener("resize", redraw);
  redraw();
})();
