const data = JSON.parse(document.getElementById("data").textContent);
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };

const isNarrow = matchMedia("screen and (max-width: 600px)").matches;

// On a phone, a legend beside its chart would take half of the width.
function forPhone(chart) {
  const { layout } = chart;
  const entries = layout.showlegend ? chart.data.filter((trace) => trace.showlegend !== false).length : 0;
  layout.legend = { ...layout.legend, orientation: "h", x: 0, xanchor: "left", xref: "container", y: 0, yanchor: "bottom", yref: "container" };
  if (layout.legend.title) layout.legend.title.side = "top";
  layout.height += 20 * Math.ceil(entries / 2);
  layout.title.font.size = 13;
  layout.font.size = chart.data[0]?.type === "sankey" ? 8 : 11;
  layout.xaxis.title.text = layout.xaxis.title.text.replace(/^(.{20,}), /, "$1,<br>");
}

// How many columns name a row: the first, and as many text columns after it as tell the rows apart.
function namingColumns(table) {
  const rows = [...table.rows];
  const names = (count) => new Set(rows.map((row) => [...row.cells].slice(0, count).map((cell) => cell.textContent).join("\t")));
  let count = 1;
  while (names(count).size < rows.length && rows[0].cells[count]?.className === "text") count++;
  return count;
}

// A table that is too wide goes on in further ones, each with the columns that name its rows.
function fit(frame) {
  const table = frame.firstElementChild;
  const [head] = table.rows;
  const naming = namingColumns(table);
  const rest = frame.cloneNode(true);
  while (frame.scrollWidth > frame.clientWidth + 1 && head.cells.length > naming + 1) {
    for (const row of table.rows) row.deleteCell(-1);
  }
  if (head.cells.length === rest.firstElementChild.rows[0].cells.length) return;
  for (const row of rest.firstElementChild.rows) {
    for (let shown = naming; shown < head.cells.length; shown++) row.deleteCell(naming);
  }
  frame.after(rest);
  fit(rest);
}

function draw(section, charts) {
  const holder = document.getElementById(section);
  if (!holder) return;
  holder.style.minHeight = holder.offsetHeight + "px";
  for (const old of [...holder.children]) { Plotly.purge(old); old.remove(); }
  const places = Object.keys(charts).map((name) => {
    const place = holder.appendChild(document.createElement("div"));
    place.dataset.chart = name;
    if (/^(front|sankey|sweep|comparison|cash_flows|bill_\d+|charging_.+|\w+_by_year)$/.test(name)) place.className = "wide";
    return place;
  });
  for (const place of places) {
    const chart = structuredClone(charts[place.dataset.chart]);
    if (isNarrow) forPhone(chart);
    place.style.height = chart.layout.height + "px";
    Plotly.newPlot(place, chart.data, chart.layout, config);
  }
  holder.style.minHeight = "";
}

function show(wanted) {
  const held = Object.keys(data.plans).map(Number);
  const point = held.reduce((a, b) => (Math.abs(b - wanted) < Math.abs(a - wanted) ? b : a));
  draw("plan", data.plans[point]);
  const menu = document.getElementById("point");
  if (menu) menu.value = point;
  for (const row of document.querySelectorAll("tr[data-point]")) {
    row.classList.toggle("shown", Number(row.dataset.point) === point);
  }
}

for (const frame of document.querySelectorAll(".scroll")) if (!frame.closest("details")) fit(frame);
for (const fold of document.querySelectorAll("details")) {
  fold.addEventListener("toggle", () => fold.querySelectorAll(".scroll").forEach(fit), { once: true });
}
addEventListener("beforeprint", () => { for (const fold of document.querySelectorAll("details")) fold.open = true; });
for (const [section, charts] of Object.entries(data.fixed)) draw(section, charts);
if (data.plans) {
  show(data.chosen);
  const go = (point) => { show(point); document.getElementById("plan-title").scrollIntoView({ behavior: "smooth" }); };
  document.querySelector('[data-chart="front"]')?.on("plotly_click", (event) => {
    if (event.points[0].customdata !== undefined) go(event.points[0].customdata);
  });
  document.getElementById("point")?.addEventListener("change", (event) => show(Number(event.target.value)));
  for (const row of document.querySelectorAll("tr[data-point]")) {
    row.addEventListener("click", () => go(Number(row.dataset.point)));
  }
}
