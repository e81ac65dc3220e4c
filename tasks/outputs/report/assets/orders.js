// The list of orders, and an item's own order with its projected stock.

const flagTag = (flag) => flag && element("span", { class: "tag flag" }, `Check: ${flag}`);

// The sentences are long, so they are packed with the series' details.
function explanation(id) {
  const sentence = element("small");
  unpack(ROWS.get(id)).then(({ order }) => sentence.append(order));
  return sentence;
}

function showOrders() {
  const amount = (title, name, kind) => numberColumn(title, (row) => row[name], units, kind);
  const name = { ...NAME_COLUMN, show: (id, { flag }) => [seriesName(id), flag ? flagTag(flag) : null].flat() };
  const orders = [
    amount("Order now", "order_now", "strong"),
    amount("Stock", "stock_position", "wide"),
    numberColumn("Runs out", (order) => order.daysLeft && -order.daysLeft, (_, order) => order.runsOut ?? "–"),
    numberColumn("Fill rate", (order) => order.fillRate, percent),
    amount("Reorder point", "reorder_point", "wide"),
    amount("Order up to", "order_up_to", "wide"),
    { title: "Why", value: (order) => order.id, show: explanation, kind: "why-column widest", sorts: false },
  ];
  const stock = [
    amount("To have available", "stock", "strong"),
    barColumn("Quantity", SERIES, (series) => series.stock),
    amount("Forecast", "next"),
    numberColumn("Chance that it is enough", (series) => series.serviceLevel, roundPercent),
  ];
  const [columns, rows] = ORDERS.length ? [orders, ORDERS] : [stock, SERIES];
  const setRows = sortableTable(byId("order-table"), { label: "Orders", columns: [name, ...columns], sortBy: columns[0].title, firstRows: 10 });
  const flagged = byId("flagged-orders");
  flagged?.addEventListener("change", () => setRows(rows.filter((order) => order.flag || !flagged.checked)));
  setRows(rows);
}

function showOrder(card, order, detail) {
  if (detail.order) remark(card, detail.order, order.flag ? "notice" : "");
  const facts = [
    ["Stock and open orders", order.stock_position, units],
    ["Runs out with no order", order.runsOut, String],
    ["An order arrives", order.arrives, String],
    ["Fill rate", order.fillRate, percent],
    ["Safety stock", order.safety_stock, units],
    ["Reorder point", order.reorder_point, units],
    ["Order up to", order.order_up_to, units],
    ["Usual lot", order.order_quantity, units],
    [`Lead time, ${DATA.noun}s`, order.lead_time, units],
  ];
  card.append(factList(facts, "small"));
  const steps = [...DATA.projected.keys()].filter((at) => known(detail["projected stock"][at]));
  if (!steps.length) return;
  const [labels, of] = [steps.map((at) => DATA.projected[at]), (name) => steps.map((at) => detail[`projected ${name}`][at])];
  const [stock, without, demand, receipts, ordered, short] = ["stock", "stock_without_order", "demand", "receipts", "order", "short"].map(of);
  drawChart(plotIn(card), {
    title: "projected stock",
    labels,
    traces: [
      { label: `Stock at the ${DATA.noun}’s end`, values: stock, colour: BLUE, marks: true },
      { label: "If nothing is ordered", values: order.order_now > 0 ? without : [], colour: AMBER, dash: [6, 4], width: 1.5 },
      { label: "Demand", values: demand, colour: GREY, dash: [2, 3], width: 1.5 },
      { label: "Arriving", values: ordered.map((amount, at) => amount + receipts[at] || null), colour: "#b4cbf2", bars: true },
    ],
  });
  remark(card, "These are means over what may happen, with today’s order and no later one.");
  const named = { Demand: demand, "Open orders": receipts, "This order": ordered, Stock: stock, Short: short, "With no order": without };
  const columns = Object.entries(named).map(([title, values]) => numberColumn(title, (at) => values[at]));
  const period = { title: capital(DATA.noun), value: (at) => labels[at], kind: "unbroken" };
  card.append(numbers("The stock in numbers", plainTable("Projected stock", [period, ...columns], [...labels.keys()])));
}
