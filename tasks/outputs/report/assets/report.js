// Fills the page's charts and lists from its data.

const DATA = JSON.parse(byId("data").textContent);
const MOST_CHOICES = 300; // a key with more values is searched, not picked from a list

function records(columns) {
  const entries = Object.entries(columns);
  return entries[0][1].map((_, at) => Object.fromEntries(entries.map(([name, values]) => [name, values[at]])));
}

const ROWS = new Map(DATA.ids.map((id, row) => [id, row]));
const SERIES = records(DATA.series).map((series, row) => Object.assign(series, { row, id: DATA.ids[row] }));
const GROUPS = records(DATA.groups).map((group, number) => Object.assign(group, { row: SERIES.length + number, id: DATA.ids[SERIES.length + number] }));
const SILENT = new Map(records(DATA.silent).map((series) => [series.id, series]));
const [ALARMS, ORDERS] = [DATA.alarms, DATA.orders].map(records);
const NEW_ALARMS = new Map(ALARMS.filter((alarm) => alarm.isNew).map((alarm) => [alarm.id, alarm]));
const [NEXT_PERIOD, HORIZON] = [DATA.periods[DATA.past], DATA.periods.length - DATA.past];
const [VALUE_TITLE, TOTAL_TITLE] = ["Value", DATA.isReconciled ? "Units" : "Sum of means"].map((title) => `${title}, ${counted(HORIZON, DATA.noun)}`);

const attributesOf = (row) => DATA.attributes.map(([, values]) => values[row]).filter(Boolean);

function seriesName(id) {
  if (!ROWS.has(id)) return userText(id);
  const described = attributesOf(ROWS.get(id)).filter((text) => !`/${id}/`.includes(`/${text}/`));
  const link = element("a", { href: seriesAddress(id) }, userText(id));
  return [link, described.length > 0 && element("small", { class: "beside" }, " ", userText(described.join(" · ")))];
}

const NAME_COLUMN = { title: "Series", value: (row) => row.id, show: seriesName };
const ALARM_COLUMN = numberColumn("Alarm", ({ id }) => NEW_ALARMS.get(id)?.[DATA.hasValues ? "value" : "units"] ?? (NEW_ALARMS.has(id) ? 0 : null), (_, { id }) => {
  const alarm = NEW_ALARMS.get(id);
  return alarm && element("span", { class: "tag alarm" }, arrow(alarm.soldMore), alarm.soldMore ? " more" : " less");
});

function showTotal() {
  const { sales, published, forecast, previous } = DATA.total;
  const earlier = { colour: AMBER, dash: [6, 4], width: 1.5 };
  drawForecast(byId("total-chart"), {
    title: "total sales and forecast",
    sales,
    forecast,
    behind: [{ label: "As forecast at the time", values: published, ...earlier, dash: [2, 3], marks: true }],
    ahead: [{ label: "Previous forecast", values: previous, ...earlier }, ...(DATA.hasValues ? [] : ranges(DATA.total))],
    height: innerWidth > 620 ? 310 : 220,
  });
}

function showAlarms() {
  const stake = DATA.hasValues ? "value" : "units";
  const setRows = sortableTable(byId("alarm-table"), {
    label: "Alarms",
    columns: [
      NAME_COLUMN,
      { title: "Sold", value: (alarm) => alarm.soldMore, show: (more) => [arrow(more), more ? " more" : " less", element("span", { class: "wide" }, " than forecast")], kind: "unbroken" },
      numberColumn(`${capital(stake)} at stake`, (alarm) => alarm[stake], units, "strong"),
      barColumn(capital(stake), ALARMS, (alarm) => alarm[stake]),
      ...(DATA.hasValues ? [numberColumn("Units", (alarm) => alarm.units, units, "wide")] : []),
      numberColumn("Against forecast", (alarm) => alarm.share, signedPercent),
      numberColumn("Since", (alarm) => -alarm.sinceAge, (_, alarm) => alarm.since, "wide"),
      numberColumn("Raised", (alarm) => -alarm.raisedAge, (_, alarm) => alarm.raised, "wide"),
      { title: "Signals", value: (alarm) => alarm.signals.replace(/\w+/g, (name) => SIGNAL_NAMES[name] ?? name), kind: "widest" },
    ],
    sortBy: `${capital(stake)} at stake`,
    firstRows: 10,
  });
  const earlier = byId("earlier-alarms");
  const show = () => setRows(ALARMS.filter((alarm) => alarm.isNew || earlier?.checked));
  earlier?.addEventListener("change", show);
  show();
}

function showSilent() {
  if (!byId("silent-table")) return;
  const columns = [
    NAME_COLUMN,
    numberColumn(`${capital(DATA.noun)}s with no sales`, (series) => series.periods),
    numberColumn("Units in the last year", (series) => series.sold, units, "strong"),
  ];
  sortableTable(byId("silent-table"), { label: "Silent series", columns, sortBy: columns[2].title, firstRows: 10 })([...SILENT.values()]);
}

function showAccuracy() {
  if (!byId("error-chart")) return;
  const { wape, naive, bias, backtested } = DATA.accuracy;
  const labels = DATA.periods.slice(DATA.past - wape.length, DATA.past);
  const shared = { labels, tick: roundPercent, shade: backtested > 0 && { from: 0, to: backtested - 1, label: "Backtest" } };
  drawChart(byId("error-chart"), {
    ...shared,
    title: `error by ${DATA.noun}`,
    format: percent,
    traces: [
      { label: "Our forecast", values: wape, colour: BLUE, marks: true },
      { label: "Seasonal naive", values: naive, colour: GREY, dash: [6, 4] },
    ],
  });
  const traces = [{ label: "Bias", values: bias, colour: BLUE, bars: true }];
  drawChart(byId("bias-chart"), { ...shared, title: `bias by ${DATA.noun}`, format: signedPercent, traces });
}

function sparkline(letters) {
  const points = [...letters].flatMap((letter, at) =>
    letter === " " ? [] : [`${(96 * at) / Math.max(letters.length - 1, 1)} ${21 - 0.8 * (letter.charCodeAt(0) - 97)}`],
  );
  return points.length > 0 && element("svg", { class: "spark", "aria-hidden": true }, element("path", { d: `M${points.join("L")}` }));
}

function seriesColumns() {
  const columns = [
    NAME_COLUMN,
    { title: "Recent sales", value: (series) => series.spark, show: sparkline, kind: "widest", sorts: false },
    { title: "Demand", value: (series) => series.demand, show: capital, kind: "wide" },
    { title: "ABC", value: (series) => series.abc, kind: "wide" },
    { title: "Leading model", value: (series) => series.model, kind: "widest" },
    numberColumn(VALUE_TITLE, (series) => series.value, units, "strong"),
    numberColumn(NEXT_PERIOD, (series) => series.next, units, DATA.hasValues ? "wide" : "strong"),
    numberColumn(TOTAL_TITLE, (series) => (HORIZON > 1 ? series.total : null), units, "wide"),
    numberColumn("Change", (series) => series.change, signedPercent, "wide"),
    numberColumn(DATA.isBacktest ? "Backtest error" : "Error", (series) => series.wape, percent),
    numberColumn("Bias", (series) => series.bias, signedPercent, "widest"),
    ALARM_COLUMN,
  ];
  return columns.filter(({ value }) => SERIES.some((series) => known(value(series))));
}

// Each filter is [title, choices], and each choice is [text, test].
function seriesFilters() {
  const distinct = (value) => [...new Set(SERIES.map(value))];
  const choices = (value, values = distinct(value)) => values.sort(COLLATOR.compare).map((wanted) => [wanted || "(blank)", (series) => value(series) === wanted]);
  const keys = DATA.attributes.flatMap(([name, values]) => {
    const found = [...new Set(values)];
    return found.length > 1 && found.length <= MOST_CHOICES ? [[name, choices((series) => values[series.row], found)]] : [];
  });
  const alarmed = new Set(ALARMS.filter((alarm) => !alarm.isNew).map((alarm) => alarm.id));
  const alarms = [
    ["Any alarm", ({ id }) => NEW_ALARMS.has(id)],
    ["Sold more", ({ id }) => NEW_ALARMS.get(id)?.soldMore === true],
    ["Sold less", ({ id }) => NEW_ALARMS.get(id)?.soldMore === false],
    ["Earlier alarm", ({ id }) => alarmed.has(id)],
    ["No alarm", ({ id }) => !NEW_ALARMS.has(id)],
  ];
  return [...keys, ["Demand class", choices((series) => capital(series.demand))], ["ABC class", choices((series) => series.abc)], ["Alarm", alarms]];
}

// Search passes over case and accents.
const folded = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

function showSeries() {
  const [form, search] = [byId("filters"), byId("search")];
  const setRows = sortableTable(byId("series-table"), { label: "Series", columns: seriesColumns(), sortBy: SERIES.some(({ value }) => known(value)) ? VALUE_TITLE : NEXT_PERIOD, firstRows: 50 });
  const chosenTests = seriesFilters().map(([title, choices], number) => {
    const select = element("select", { id: `filter-${number}`, "aria-label": title }, ["All", ...choices.map(([text]) => text)].map((text) => element("option", {}, text)));
    form.append(element("label", {}, title, select));
    return () => choices[select.selectedIndex - 1]?.[1];
  });
  const textOf = (series) => (series.text ??= folded([series.id, ...attributesOf(series.row), series.model].join(" ")));
  const show = () => {
    const words = folded(search.value).split(/\s+/).filter(Boolean);
    const tests = [...chosenTests.map((chosen) => chosen()).filter(Boolean), ...words.map((word) => (series) => textOf(series).includes(word))];
    setRows(SERIES.filter((series) => tests.every((test) => test(series))));
  };
  const find = (event) => {
    event.preventDefault();
    byId("all-series").scrollIntoView();
    search.focus({ preventScroll: true });
    search.select();
  };
  form.addEventListener("input", show);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const links = [...byId("series-table").querySelectorAll("tbody a")];
    (links.find((link) => folded(link.textContent) === folded(search.value.trim())) ?? links[0])?.click();
  });
  byId("find").addEventListener("click", find);
  addEventListener("keydown", (event) => {
    if (event.key === "/" && event.target !== search && !byId("panel").open && !event.ctrlKey && !event.metaKey) find(event);
  });
  show();
}

showTotal();
showTotals();
showAlarms();
showSilent();
showAccuracy();
showOrders();
showSeries();
setUpPanel();
