// Tables. A column is {title, value, show, kind}: `value` sorts a row, `show` draws that value,
// and `kind` holds its classes: "number" aligns right, "wide" and "widest" leave narrower screens.

const COLLATOR = new Intl.Collator("en", { numeric: true, sensitivity: "base" });
const MORE_ROWS = 100;

const numberColumn = (title, value, show = units, kind = "") => ({ title, value, show, kind: `number ${kind}` });

function barColumn(name, rows, value) {
  const largest = rows.reduce((most, row) => Math.max(most, value(row)), 0) || 1;
  const title = element("span", { class: "unseen" }, `${name} as a bar`);
  return { title, value, show: (size) => bar(size / largest), kind: "grow wide", sorts: false };
}

function tableRow(columns, row) {
  const cells = columns.map(({ value, show = (text) => text, kind }, position) =>
    element(position ? "td" : "th", { class: kind, scope: position ? null : "row" }, show(value(row), row)),
  );
  return element("tr", {}, cells);
}

function scrollingTable(label, headers, body) {
  const table = element("table", { "aria-label": label }, element("thead", {}, element("tr", {}, headers)), body);
  return element("div", { class: "scroll" }, table);
}

function plainTable(label, columns, rows) {
  const headers = columns.map(({ title, kind }) => element("th", { scope: "col", class: kind }, title));
  const table = scrollingTable(label, headers, element("tbody", {}, rows.map((row) => tableRow(columns, row))));
  table.tabIndex = 0;
  return table;
}

// Draws only the first rows, so that 12,000 cost no more than 20. Returns the function that sets the rows.
function sortableTable(holder, { label, columns, sortBy, firstRows }) {
  let [rows, limit, sorted, descending] = [[], firstRows, columns.find(({ title }) => title === sortBy), true];
  const headers = columns.map((column) => {
    const button = element("button", { type: "button" }, column.title);
    button.addEventListener("click", () => {
      descending = column === sorted ? !descending : Boolean(column.kind?.includes("number"));
      sorted = column;
      setRows(rows);
    });
    return element("th", { scope: "col", class: column.kind }, column.sorts === false ? column.title : button);
  });
  const [body, count, more] = [element("tbody"), element("p", { role: "status" }), element("button", { type: "button" }, "Show more")];
  const table = scrollingTable(label, headers, body);
  holder.replaceChildren(table, element("div", { class: "table-foot" }, count, more));

  const draw = () => {
    body.append(...rows.slice(body.children.length, limit).map((row) => tableRow(columns, row)));
    [table.hidden, more.hidden] = [!rows.length, rows.length <= limit];
    count.textContent = rows.length ? `Showing ${units(body.children.length)} of ${units(rows.length)}` : holder.dataset.empty;
    count.classList.toggle("unseen", rows.length > 0 && rows.length <= firstRows);
  };
  const setRows = (given) => {
    rows = inOrder(given, sorted.value, descending);
    headers.forEach((header, at) =>
      columns[at] === sorted ? header.setAttribute("aria-sort", descending ? "descending" : "ascending") : header.removeAttribute("aria-sort"),
    );
    limit = firstRows;
    body.replaceChildren();
    draw();
  };
  more.addEventListener("click", () => {
    const first = limit;
    limit += MORE_ROWS;
    draw();
    body.children[first].querySelector("a")?.focus({ preventScroll: true });
  });
  body.addEventListener("click", () => (browsing = [...new Set(rows.map((row) => row.id))]));
  return setRows;
}

// Rows with no value come last, whichever way the sort runs.
function inOrder(rows, value, descending) {
  const compare = (one, other) => (typeof one === "string" ? COLLATOR.compare(one, other) : one - other);
  const valued = rows.map((row) => [value(row), row]).filter(([key]) => known(key));
  valued.sort(([one], [other]) => (descending ? compare(other, one) : compare(one, other)));
  return [...valued.map(([, row]) => row), ...rows.filter((row) => !known(value(row)))];
}
