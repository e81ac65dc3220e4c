// One kind of chart on uPlot: lines, ranges and bars over labelled positions.
// Each line differs in dash or marks as well as in colour, and arrow keys read out the values.

const themeColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const [INK, SOFT, BLUE, AMBER, GREY, RED, TEAL] = ["ink", "soft", "blue", "amber", "grey", "red", "teal"].map(themeColour);
const AXIS_FONT = `12px ${getComputedStyle(document.body).fontFamily}`;
const RIGHT_PADDING = 20;
const TICK_STRIDES = [1, 2, 3, 6, 12, 24, 48, 96, 192, 384, 768, 1536];

// A trace is {label, values, colour, dash, width} with one of: nothing (a line), `marks` (a line with dots),
// `dots` (no line), `bars`, or `upper` (a range up from `values`). `joined` is a position where it starts
// from another line, with no value of its own. `texts` are read out in place of values. Traces are drawn last to first.
// A stripe is {label, texts, colour}, and shades the positions that have a text.
function drawChart(holder, { title, labels, traces, stripes = [], height = 220, format = units, tick = compact, shade }) {
  traces = traces.filter((trace) => trace.values.some((value, at) => known(value) && at !== trace.joined));
  stripes = stripes.filter(({ texts }) => texts.some(known));
  const readout = element("div", { class: "readout", "aria-live": "polite" });
  const area = element("div", { class: "plot", tabindex: 0, role: "group", "aria-label": `Chart: ${title}. Arrow keys read its values.` });
  const named = [...traces, ...stripes].filter((trace) => trace.label && trace.legend !== false);
  holder.replaceChildren(element("ul", { class: "legend" }, named.map(legendEntry)), area);

  const [data, series, bands] = [[labels.map((_, at) => at)], [{}], []];
  for (const trace of [...traces].reverse()) {
    data.push(trace.values);
    series.push(plotSeries(trace));
    if (!trace.upper) continue;
    data.push(trace.upper);
    series.push(plotSeries(trace));
    bands.push({ series: [series.length - 1, series.length - 2], fill: trace.colour });
  }
  const show = (plot, at) => {
    readout.replaceChildren(...(known(at) ? readoutLines(labels[at], [...traces, ...stripes], at, format) : []));
    const left = plot.valToPos(at, "x");
    const beside = left > plot.over.clientWidth / 2 ? left - readout.offsetWidth - 12 : left + 12;
    readout.style.left = `${Math.max(-plot.over.offsetLeft, Math.min(beside, plot.over.clientWidth - readout.offsetWidth))}px`;
  };
  const plot = new uPlot(
    {
      width: area.clientWidth,
      height,
      padding: [shade ? 18 : 10, RIGHT_PADDING, 0, 0],
      series,
      bands,
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      scales: { x: { time: false, range: [-0.5, labels.length - 0.5] }, y: { range: rangeWithZero } },
      axes: plotAxes(labels, tick),
      hooks: {
        drawClear: [(plot) => shade && drawShade(plot, shade)],
        draw: [(plot) => drawStripes(plot, stripes)],
        drawAxes: [drawZeroLine],
        setCursor: [(plot) => show(plot, plot.cursor.idx)],
      },
    },
    data,
    area,
  );
  plot.over.append(readout);
  followKeys(area, plot, labels.length);
  const resizing = new ResizeObserver(() => {
    if (!area.isConnected) {
      resizing.disconnect();
      plot.destroy();
    } else if (area.clientWidth && area.clientWidth !== plot.width) plot.setSize({ width: area.clientWidth, height });
  });
  resizing.observe(area);
}

function plotSeries({ values, colour, dash, width = 2, marks, dots, bars, upper, joined }) {
  if (upper) return { stroke: "transparent", points: { show: false } };
  if (bars) return { fill: colour, width: 0, points: { show: false }, paths: uPlot.paths.bars({ size: [0.62, 36] }) };
  // A value with no neighbour makes no line, and would not show without a dot.
  const isAlone = (at) => !known(values[at - 1]) && !known(values[at + 1]);
  const everywhere = dots || marks === "always" || (marks && values.length <= 80);
  const dotted = [...values.keys()].filter((at) => known(values[at]) && at !== joined && (everywhere || isAlone(at)));
  const points = { show: false, filter: dotted, size: dots ? 12 : 7, width: 2, fill: dots ? "transparent" : "#fff" };
  return { stroke: colour, width, dash: dash?.map((length) => length * devicePixelRatio), points, ...(dots && { paths: () => null }) };
}

function plotAxes(labels, tick) {
  const axis = { stroke: SOFT, font: AXIS_FONT, ticks: { show: false } };
  const labelWidth = 7 * Math.max(...labels.map((label) => label.length));
  const splits = (plot) => {
    const step = plot.bbox.width / devicePixelRatio / labels.length;
    const stride = TICK_STRIDES.find((stride) => stride * step >= labelWidth + 8) ?? labels.length;
    const first = Math.max(labels.findIndex((label) => label.startsWith("Jan") || label.startsWith("Q1")), 0);
    const fits = (at) => (labels.length - at - 0.5) * step + RIGHT_PADDING >= labelWidth / 2;
    return labels.map((_, at) => at).filter((at) => (at - first) % stride === 0 && fits(at));
  };
  return [
    { ...axis, size: 28, grid: { show: false }, splits, values: (_, ticks) => ticks.map((at) => labels[at]) },
    {
      ...axis,
      space: 40,
      grid: { stroke: "#e9edf2", width: 1 },
      values: (_, ticks) => ticks.map(tick),
      size: (_, texts) => 14 + 7 * Math.max(3, ...(texts ?? []).map((text) => text.length)),
    },
  ];
}

function rangeWithZero(_, low, high) {
  [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  const margin = 0.06 * (high - low) || 1;
  return [low < 0 ? low - margin : 0, high + margin];
}

function drawShade({ ctx, bbox, valToPos }, { from, to, label }) {
  const [left, right] = [from - 0.5, to + 0.5].map((at) => valToPos(at, "x", true));
  ctx.save();
  ctx.fillStyle = "#f2f5f9";
  ctx.fillRect(left, bbox.top, right - left, bbox.height);
  Object.assign(ctx, { fillStyle: SOFT, font: AXIS_FONT.replace("12", 11 * devicePixelRatio), textAlign: "center", textBaseline: "bottom" });
  ctx.fillText(label, (left + right) / 2, bbox.top - 3 * devicePixelRatio);
  ctx.restore();
}

function drawStripes({ ctx, bbox, valToPos }, stripes) {
  ctx.save();
  for (const { texts, colour } of stripes) {
    ctx.fillStyle = colour;
    texts.forEach((text, at) => {
      const [left, right] = [at - 0.5, at + 0.5].map((edge) => Math.round(valToPos(edge, "x", true)));
      if (known(text)) ctx.fillRect(left, bbox.top, right - left, bbox.height);
    });
  }
  ctx.restore();
}

function drawZeroLine({ ctx, bbox, valToPos }) {
  ctx.save();
  ctx.fillStyle = "#aab4c2";
  ctx.fillRect(bbox.left, Math.round(valToPos(0, "y", true)), bbox.width, devicePixelRatio);
  ctx.restore();
}

function legendEntry({ label, colour, dash, width = 2, marks, dots, bars, upper, texts }) {
  const shapes =
    bars || upper || texts
      ? [element("rect", { x: 3, y: 1, width: 16, height: 10, fill: colour })]
      : [
          !dots && element("path", { d: "M0 6H22", stroke: colour, "stroke-width": width, "stroke-dasharray": dash?.join(" ") }),
          (marks || dots) && element("circle", { cx: 11, cy: 6, r: dots ? 4.5 : 2.5, fill: "#fff", stroke: colour, "stroke-width": 2 }),
        ];
  return element("li", {}, element("svg", { "aria-hidden": true }, shapes), label);
}

function readoutLines(label, traces, at, format) {
  const read = traces.filter((trace) => trace.label && known((trace.texts ?? trace.values)[at]) && at !== trace.joined);
  const text = ({ values, upper, texts }) => texts?.[at] ?? format(values[at]) + (upper ? ` to ${format(upper[at])}` : "");
  return [element("b", {}, label), ...read.map((trace) => element("div", {}, `${trace.label} `, element("b", {}, text(trace))))];
}

function followKeys(area, plot, count) {
  area.addEventListener("keydown", (event) => {
    const now = plot.cursor.idx ?? count;
    const at = { ArrowLeft: now - 1, ArrowRight: now + 1, Home: 0, End: count - 1 }[event.key];
    if (!known(at) || event.altKey) return;
    event.preventDefault();
    plot.setCursor({ left: plot.valToPos(Math.max(0, Math.min(at, count - 1)), "x"), top: 1 });
  });
  area.addEventListener("blur", () => plot.setCursor({ left: -10, top: -10 }));
}

// Sales, then the forecast. `ahead` holds further traces over the future periods, `behind` over the past, and `throughout` over both.
function drawForecast(holder, { title, sales, forecast, ahead = [], behind = [], throughout = [], stripes = [], height }) {
  const [past, horizon] = [DATA.past, forecast.length];
  const launch = Math.max(Math.min(sales.findIndex(known), past - 6), 0);
  const usual = Math.max(launch, past - Math.max(48, 4 * horizon, 2 * DATA.season.length));
  const chart = element("div");
  const draw = (start) => {
    const shown = (values) => values.slice(start);
    const future = ({ values, upper, ...trace }) => {
      const extend = (values) => shown([...blanks(past - 1), trace.fromSales ? sales.at(-1) : null, ...values]);
      return { ...trace, values: extend(values), upper: upper && extend(upper), joined: past - 1 - start };
    };
    const earlier = (trace) => ({ ...trace, values: shown([...endingAt(past, trace.values), ...blanks(horizon)]) });
    const cut = ({ values, upper, texts, ...trace }) => ({ ...trace, values: values && shown(values), upper: upper && shown(upper), texts: texts && shown(texts) });
    const traces = [
      earlier({ label: "Sales", values: sales, colour: INK }),
      future({ label: "Forecast", values: forecast, colour: BLUE, width: 2.5, marks: true, fromSales: true }),
      ...behind.map(earlier),
      ...throughout.map(cut),
      ...ahead.map(future),
    ];
    const shade = { from: past - start, to: past - start + horizon - 1, label: "Forecast" };
    drawChart(chart, { title, labels: shown(DATA.periods), traces, stripes: stripes.map(cut), height, shade });
  };
  const whole = element("input", { type: "checkbox" });
  whole.addEventListener("change", () => draw(whole.checked ? launch : usual));
  holder.replaceChildren(chart);
  if (usual > launch) holder.append(element("label", { class: "check" }, whole, `Show from ${DATA.periods[launch]}`));
  draw(usual);
}

// The last `length` values, with blanks before them if there are fewer.
const endingAt = (length, values) => [...blanks(length), ...values].slice(-length);
