// A series' or a group's history and forecast, with its promotions and stock-outs.

const [PROMOTION, STOCK_OUT, UPLIFT] = ["rgb(10 107 99 / .13)", "rgb(179 38 30 / .13)", "rgb(10 107 99 / .4)"];

const ranges = (bounds) =>
  [[80, "#b4cbf2"], [95, "#dbe6f9"]].map(([level, colour]) => ({
    label: `${level}% range`, values: bounds[`lo-${level}`], upper: bounds[`hi-${level}`], colour, fromSales: true,
  }));

// Over all periods: which drivers were on, and the sales that would have been made without them.
function promoted({ promotions, sales, forecast, statistical, baseline }) {
  const [names, past] = [blanks(DATA.periods.length), blanks(DATA.past)];
  for (const [driver, isCut, periods, uplifts] of promotions) {
    periods.forEach((at, number) => {
      names[at] = [names[at], isCut ? `${driver} cut` : driver].filter(Boolean).join(", ");
      if (at < DATA.past && uplifts[number] > 0) past[at] = rounded(sales[at] / uplifts[number]);
    });
  }
  const [actual, base] = [[...sales, ...forecast.map((final, at) => statistical[at] ?? final)], [...past, ...baseline]];
  // The line leaves the sales in the period before, and joins them again in the one after.
  const joined = base.map((value, at) => value ?? (known(base[at - 1]) || known(base[at + 1]) ? actual[at] : null));
  return { names, baseline: joined, actual, uplift: base.map((value, at) => (known(value) && actual[at] !== value ? rounded(actual[at] - value) : null)) };
}

function showForecast(card, detail) {
  const [damped, reasons, lost] = [detail.outliers, detail.reasons, detail.lost].map((pairs) => new Map(pairs));
  const { names, baseline, actual, uplift } = promoted(detail);
  const missed = (sold, at) => (lost.get(at) > sold ? `about ${units(rounded(lost.get(at) - sold))} lost` : "nothing lost");
  drawForecast(plotIn(card), {
    title: "history and forecast",
    sales: detail.sales,
    forecast: detail.forecast,
    behind: [
      { label: "Damped for fitting", values: detail.sales.map((sold, at) => (damped.has(at) ? sold : null)), colour: RED, dots: true },
      { label: "Demand, had it been in stock", values: detail.sales.map((sold, at) => (lost.get(at) > sold ? lost.get(at) : null)), colour: RED, dash: [2, 3], width: 1.5, marks: "always" },
    ],
    throughout: [
      { label: "Baseline", values: baseline, colour: TEAL, dash: [4, 3], width: 1.5 },
      { label: "Uplift", values: baseline, upper: baseline.map((value, at) => (known(value) ? Math.max(actual[at], value) : null)), colour: UPLIFT, texts: uplift.map((amount) => amount && signedUnits(amount)) },
    ],
    ahead: [
      { label: "Previous forecast", values: detail.previous, colour: AMBER, dash: [6, 4], width: 1.5 },
      { label: "Before planners’ changes", values: detail.statistical, colour: SOFT, dash: [2, 3] },
      ...ranges(detail),
    ],
    stripes: [
      { label: "Promotion", texts: names, colour: PROMOTION },
      { label: "Stock-out", texts: DATA.periods.map((_, at) => (lost.has(at) ? missed(detail.sales[at], at) : null)), colour: STOCK_OUT },
    ],
    height: 290,
  });
  const between = (level) => (_, at) => `${units(detail[`lo-${level}`][at])} to ${units(detail[`hi-${level}`][at])}`;
  const text = (title, value) => ({ title, value, show: (words) => userText(words ?? "") });
  const columns = [
    { title: capital(DATA.noun), value: (at) => DATA.periods[DATA.past + at], kind: "unbroken" },
    numberColumn("Forecast", (at) => detail.forecast[at], units, "strong"),
    ...[80, 95].map((level) => numberColumn(`${level}% range`, (at) => detail[`lo-${level}`][at], between(level))),
    numberColumn("Mean", (at) => detail.mean[at]),
    numberColumn("Value", (at) => detail.value[at]),
    numberColumn("Baseline", (at) => detail.baseline[at]),
    numberColumn("Uplift", (at) => uplift[DATA.past + at], signedUnits),
    text("Promotion", (at) => names[DATA.past + at]),
    numberColumn("Previous forecast", (at) => detail.previous[at]),
    numberColumn("To have available", (at) => detail.stock[at]),
    numberColumn("Before changes", (at) => detail.statistical[at]),
    text("Reason", (at) => reasons.get(at)),
  ];
  const steps = [...detail.forecast.keys()];
  const filled = columns.filter(({ value }) => steps.some((at) => known(value(at))));
  if (baseline.some(known)) remark(card, "The baseline is what sells with no promotion, at the regular price, before planners’ changes.");
  card.append(numbers("The forecast in numbers", plainTable("Forecast", filled, steps)));
  if (detail.mean.some(known)) remark(card, "The forecast is the best single number, near the median. Totals add up the mean.");
}

function showEffects(card, sentences) {
  card.append(element("ul", { class: "sentences" }, sentences.map((sentence) => element("li", { class: "name" }, sentence))));
  remark(card, DATA.caution);
}
