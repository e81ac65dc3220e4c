// From the total down to a series. `parents` lists, for each row, the groups that hold all of it.

const groupTitle = ({ level, name }) => (level === "total" ? "Total" : `${level}: ${name}`);
const groupLink = (group, text = groupTitle(group)) => element("a", { href: seriesAddress(group.id) }, userText(text));

function partOf(row) {
  const groups = DATA.parents[row].map((number) => GROUPS[number]).filter((group) => group.isPlanned);
  return groups.length > 0 && element("p", { class: "part-of" }, "Part of ", groups.flatMap((group, at) => [at > 0 && " · ", groupLink(group)]));
}

function groupColumns(groups) {
  const columns = [
    { title: "Group", value: (group) => group.name, show: (name, group) => groupLink(group, group.level === "total" ? "Total" : name) },
    numberColumn("Series", (group) => group.size, units, "wide"),
    numberColumn(VALUE_TITLE, (group) => group.value, units, "strong"),
    numberColumn(`Units, ${NEXT_PERIOD}`, (group) => group.next, units, DATA.hasValues ? "wide" : "strong"),
    numberColumn("80% range", (group) => group.low, (low, { high }) => `${units(low)} to ${units(high)}`, "wide"),
    numberColumn(`Units, ${counted(HORIZON, DATA.noun)}`, (group) => (HORIZON > 1 ? group.total : null), units, "widest"),
    numberColumn("Change", (group) => group.change, signedPercent, "widest"),
    numberColumn(DATA.isBacktest ? "Backtest error" : "Error", (group) => group.wape, percent),
    numberColumn("Bias", (group) => group.bias, signedPercent),
    { ...ALARM_COLUMN, kind: "number wide" },
  ];
  return columns.filter(({ value }) => groups.some((group) => known(value(group))));
}

// A button for each level, above the table of the one that is chosen. A level is [title, rows].
function showLevels(card, levels, first = 0) {
  const holder = element("div", { "data-empty": "None of its series is in this report." });
  const show = (chosen) => {
    const rows = levels[chosen][1];
    const columns = rows[0]?.level ? groupColumns(rows) : seriesColumns().filter(({ kind }) => !kind?.includes("widest"));
    const sortBy = (columns.find(({ title }) => title === VALUE_TITLE) ?? columns.find(({ kind }) => kind?.includes("strong")) ?? columns[0]).title;
    buttons.forEach((button, at) => button.setAttribute("aria-pressed", at === chosen));
    sortableTable(holder, { label: levels[chosen][0], columns, sortBy, firstRows: 10 })(rows);
  };
  const buttons = levels.map(([title, rows], at) => {
    const button = element("button", { type: "button" }, userText(title), " ", element("small", {}, units(rows.length)));
    button.addEventListener("click", () => show(at));
    return button;
  });
  if (levels.length > 1) card.append(element("div", { class: "levels", role: "group", "aria-label": "Level" }, buttons));
  card.append(holder);
  show(first);
}

function byLevel(groups) {
  const planned = groups.filter((group) => group.isPlanned);
  const levels = [...new Set(planned.map((group) => group.level))];
  return levels.map((level) => [level === "total" ? "Total" : level, planned.filter((group) => group.level === level)]);
}

function showTotals() {
  const levels = byLevel(GROUPS);
  showLevels(byId("group-list"), levels, Math.min(1, levels.length - 1));
}

function showMembers(card, group) {
  const within = ({ row }) => DATA.parents[row].includes(group.row - SERIES.length);
  const series = SERIES.filter(within);
  showLevels(card, [...byLevel(GROUPS.filter(within)), ["Series", series]]);
  if (series.length < group.size) remark(card, `This report lists ${units(series.length)} of its ${units(group.size)} series. Its figures cover them all.`);
}

function groupFacts(group) {
  return factList([
    [VALUE_TITLE, group.value, units],
    [`Units, ${NEXT_PERIOD}`, group.next, units],
    [`Units, ${counted(HORIZON, DATA.noun)}`, HORIZON > 1 ? group.total : null, units],
    ["Change in forecast", group.change, signedPercent],
    [DATA.isBacktest ? "Error in a backtest" : "Error so far", group.wape, percent],
    ["Bias", group.bias, signedPercent],
  ]);
}
