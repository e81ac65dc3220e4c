// The panel that a series or a group opens to. Its address is #series=ID, so Back closes it and a link can be shared.

const SIGNAL_NAMES = { brown: "Brown", brown_rms: "Brown (RMS)", trigg: "Trigg", trigg_rms: "Trigg (RMS)", ewma: "EWMA", cusum: "CUSUM" };
const SERIES_ADDRESS = "#series=";
let browsing = []; // the ids that the arrow buttons step through: those of the list last used

const seriesAddress = (id) => SERIES_ADDRESS + encodeURIComponent(id);

async function unpack(row) {
  const text = document.querySelectorAll("script.pack")[Math.floor(row / DATA.seriesInPack)].textContent;
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const pack = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  return Object.fromEntries(Object.entries(pack).map(([name, entries]) => [name, entries[row % DATA.seriesInPack]]));
}

const addressedId = () => new URLSearchParams(location.hash.slice(1)).get("series");

async function followAddress() {
  const [panel, id] = [byId("panel"), addressedId()];
  if (!ROWS.has(id)) return panel.close();
  const body = byId("panel-body");
  const detail = await unpack(ROWS.get(id)).catch((error) => error);
  if (id !== addressedId()) return;
  byId("panel-title").replaceChildren(userText(id));
  if (!browsing.includes(id)) browsing = DATA.ids;
  byId("panel-previous").setAttribute("aria-disabled", id === browsing[0]);
  byId("panel-next").setAttribute("aria-disabled", id === browsing.at(-1));
  body.replaceChildren();
  if (!panel.open) {
    panel.showModal();
    byId("panel-title").focus();
  }
  panel.scrollTop = 0;
  if (detail instanceof Error) {
    body.append(element("p", { class: "notice" }, `This series cannot be shown: the file is damaged, or the browser is older than 2023 (${detail}).`));
  } else fillPanel(body, id, detail);
}

function setUpPanel() {
  const panel = byId("panel");
  for (const [name, step] of [["previous", -1], ["next", 1]]) {
    byId(`panel-${name}`).addEventListener("click", () => {
      const id = browsing[browsing.indexOf(addressedId()) + step];
      if (known(id)) location.replace(location.href.split("#")[0] + seriesAddress(id));
    });
  }
  const close = () => {
    history.replaceState(null, "", location.href.split("#")[0]);
    panel.close();
  };
  byId("panel-close").addEventListener("click", close);
  panel.addEventListener("cancel", close);
  panel.addEventListener("click", (event) => event.clientX < panel.offsetLeft && event.target === panel && close());
  addEventListener("hashchange", followAddress);
  followAddress();
}

function fillPanel(body, id, detail) {
  const row = ROWS.get(id);
  const [series, group, order] = [SERIES[row], GROUPS[row - SERIES.length], ORDERS.find((order) => order.id === id)];
  const add = (parent, node) => parent.appendChild(node);
  const card = (parent, title, hint) => add(parent, element("section", { class: "card" }, element("h3", {}, `${title} `, element("small", {}, hint))));
  body.append(element("div", {}, series && tags(series), element("p", { class: "why name" }, detail.why), partOf(row)));
  body.append(...ALARMS.filter((alarm) => alarm.id === id && alarm.isNew).map(alarmNotice));
  if (SILENT.has(id)) body.append(element("p", { class: "notice" }, element("b", {}, "Dropped, or out of stock? "), "If it was dropped, give it a phase-out. Until then its ranges allow for a return."));
  body.append(series ? facts(series, order) : groupFacts(group));
  showForecast(card(body, "History and forecast", `units a ${DATA.noun}`), detail);
  if (group) showMembers(card(body, "Within it", ""), group);
  if (detail.effects.length) showEffects(card(body, "What moves its sales", ""), detail.effects);
  if (order) showOrder(card(body, "Order and projected stock", ""), order, detail);
  showRecord(card(body, "Earlier forecasts against what happened", ""), detail);
  showSignals(card(body, "Tracking signals", "an alarm is raised when a signal passes its limit, and the signal then starts again"), detail, id);
  if (series) card(body, "Leaderboard", "errors in the backtest, when the models were last chosen").append(leaderboard(detail.models));
  const pair = add(body, element("div", { class: "pair" }));
  const cards = [card(pair, "Seasonal profile", "sales against their usual level"), card(pair, "Residual autocorrelation", `by ${DATA.noun}s apart`)];
  showSeason(cards[0], detail);
  showAutocorrelation(cards[1], detail);
}

const plotIn = (card) => card.appendChild(element("div"));
const remark = (card, text, kind = "note") => card.append(element("p", { class: kind }, text));
const numbers = (summary, table) => element("details", {}, element("summary", {}, summary), table);

function tags(series) {
  const texts = [`${capital(series.demand)} demand`, `Class ${series.abc}`];
  for (const [name, values] of DATA.attributes) if (values[series.row]) texts.push(`${name}: ${values[series.row]}`);
  return element("div", { class: "tags" }, texts.map((text) => element("span", { class: "tag" }, userText(text))));
}

function alarmNotice(alarm) {
  const missed = `${units(alarm.units)} units ${alarm.soldMore ? "more" : "fewer"} than forecast since ${alarm.since}`;
  const worth = known(alarm.value) ? `, worth ${units(alarm.value)}` : "";
  return element("p", { class: "notice" }, arrow(alarm.soldMore), element("b", {}, " Alarm: "), `sold ${missed} (${signedPercent(alarm.share)})${worth}.`);
}

function facts(series, order) {
  return factList([
    [VALUE_TITLE, series.value, units],
    [`Forecast, ${NEXT_PERIOD}`, series.next, units],
    [TOTAL_TITLE, HORIZON > 1 ? series.total : null, units],
    ["Change in forecast", series.change, signedPercent],
    [`To have available (${roundPercent(series.serviceLevel)})`, series.stock, units],
    ["Order now", order?.order_now, units],
    [DATA.isBacktest ? "Error in a backtest" : "Error so far", series.wape, percent],
    ["Seasonal naive’s error", series.naive, percent],
  ]);
}

// An entry is [name, value, show], and is left out if it has no value.
function factList(entries, kind = "card") {
  const pairs = entries.filter(([, value]) => known(value)).map(([name, value, show]) => element("div", {}, element("dt", {}, name), element("dd", {}, show(value))));
  return element("dl", { class: `${kind} facts` }, pairs);
}

function showRecord(card, detail) {
  const judged = detail.published.map((value, at) => value ?? detail.backtest[at]);
  if (!judged.some(known)) return remark(card, "No forecast of it has met its sales yet.", "empty");
  // The backtest's older origins lie apart; only its unbroken end makes a line.
  const firstPublished = detail.published.findIndex(known);
  const gap = judged.slice(0, firstPublished < 0 ? undefined : firstPublished).findLastIndex((value) => !known(value));
  const length = Math.min(Math.max(judged.length - 1 - gap, 6), judged.length);
  const [labels, sales, published, backtest] = [DATA.periods.slice(0, DATA.past), detail.sales, detail.published, detail.backtest].map((values) => values.slice(-length));
  const paths = DATA.earlierOrigins.map((origin, number) => ({
    label: `Made after ${DATA.periods[origin]}`,
    values: endingAt(length, detail[`earlier ${number}`]),
    colour: "#8fafe3",
    width: 1,
    legend: false,
  })).filter(({ values }) => values.filter(known).length > 1);
  drawChart(plotIn(card), {
    title: "earlier forecasts against sales",
    labels,
    traces: [
      { label: "Sales", values: sales, colour: INK },
      { label: "Last published forecast", values: published, colour: BLUE, marks: true },
      { label: "Backtest", values: backtest, colour: BLUE, dash: [3, 4], width: 1.5 },
      ...paths,
    ],
  });
  if (paths.length) remark(card, "Each thin line is one earlier run’s forecast, further ahead.");
  const columns = [
    { title: capital(DATA.noun), value: (at) => labels[at], kind: "unbroken" },
    numberColumn("Sales", (at) => sales[at]),
    numberColumn("Published forecast", (at) => published[at]),
    numberColumn("Backtest", (at) => backtest[at]),
  ].filter(({ value }) => labels.some((_, at) => known(value(at))));
  card.append(numbers("The record in numbers", plainTable("Earlier forecasts", columns, [...labels.keys()].reverse())));
}

function showSignals(card, detail, id) {
  const names = Object.keys(SIGNAL_NAMES).filter((name) => detail[`value ${name}`]?.some(known));
  if (!names.length) return remark(card, "Signals start when a published forecast has met its sales.", "empty");
  const pair = card.appendChild(element("div", { class: "pair" }));
  const holders = names.map(() => pair.appendChild(element("div", { style: "min-width: 0" })));
  names.forEach((name, number) => {
    const [values, limits] = [detail[`value ${name}`], detail[`limit ${name}`]];
    const raised = ALARMS.filter((alarm) => alarm.id === id && alarm.signals.split(", ").includes(name));
    const alarmAges = raised.map((alarm) => alarm.raisedAge);
    const limit = { colour: AMBER, dash: [6, 4], width: 1.5 };
    drawChart(holders[number], {
      title: `${SIGNAL_NAMES[name]} signal and its limits`,
      labels: DATA.periods.slice(DATA.past - values.length, DATA.past),
      traces: [
        { label: SIGNAL_NAMES[name], values, colour: BLUE, marks: true },
        { label: "Limit", values: limits, ...limit },
        { values: limits.map((value) => value && -value), ...limit },
        { label: "Alarm", values: values.map((value, at) => (alarmAges.includes(values.length - 1 - at) ? value : null)), colour: RED, dots: true },
      ],
      height: 180,
      format: decimal,
    });
  });
}

function leaderboard(models) {
  const rows = models.map(([model, status, failure, mae, rmse, weight, wape, bias]) => ({ model, status, failure, mae, rmse, weight, wape, bias }));
  const name = (model, { status, failure }) => [
    model,
    status !== "ok" && [" ", element("span", { class: "tag alarm" }, status)],
    failure && element("small", { class: "below name" }, failure),
  ].flat();
  const columns = [
    { title: "Model", value: (row) => row.model, show: name },
    numberColumn("Weight", (row) => row.weight, percent),
    barColumn("Weight", rows, (row) => row.weight),
    numberColumn("Error", (row) => row.wape, percent),
    numberColumn("Bias", (row) => row.bias, signedPercent),
    numberColumn("MAE", (row) => row.mae, units, "wide"),
    numberColumn("RMSE", (row) => row.rmse, units, "wide"),
  ];
  return plainTable("Leaderboard", columns, rows);
}

function showSeason(card, { season, periods }) {
  const cycle = DATA.noun === "day" ? "week" : "year";
  if (!season.some(known)) return remark(card, `A profile needs a ${cycle} with sales.`, "empty");
  const traces = [{ label: "Against the usual level", values: season, colour: BLUE, bars: true, legend: false }];
  drawChart(plotIn(card), { title: "seasonal profile", labels: DATA.season, traces, height: 200, format: signedPercent, tick: roundPercent });
  if (periods < 3 * season.length) remark(card, `With under three ${cycle}s of history, much of this may be chance or trend.`);
}

function showAutocorrelation(card, { autocorrelation, errors }) {
  const values = autocorrelation.filter(known);
  if (!values.length) return remark(card, "This needs at least 8 past errors, not all the same.", "empty");
  const chance = 1.96 / Math.sqrt(errors);
  const limit = (value) => ({ values: values.map(() => value), colour: AMBER, dash: [6, 4], width: 1.5 });
  const traces = [{ label: "Within chance (95%)", ...limit(chance) }, limit(-chance), { label: "Correlation", values, colour: BLUE, bars: true }];
  drawChart(plotIn(card), { title: "residual autocorrelation", labels: values.map((_, at) => `${at + 1}`), traces, height: 180, format: decimal });
  const beyond = values.flatMap((value, at) => (Math.abs(value) > chance ? [at + 1] : []));
  const finding = beyond.length ? `show a pattern at lag ${beyond.join(", ")}, which the models may be missing` : "show no pattern beyond chance";
  remark(card, `The ${errors} errors made one ${DATA.noun} ahead ${finding}.`);
}
