const data = JSON.parse(document.getElementById("data").textContent);
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };

function draw(section, charts) {
  const holder = document.getElementById(section);
  if (!holder) return;
  holder.style.minHeight = holder.offsetHeight + "px";
  for (const old of [...holder.children]) { Plotly.purge(old); old.remove(); }
  const places = Object.keys(charts).map((name) => {
    const place = holder.appendChild(document.createElement("div"));
    place.dataset.chart = name;
    place.style.height = charts[name].layout.height + "px";
    if (/^(front|sankey|sweep|comparison|cash_flows|bill_\d+|charging_.+|\w+_by_year)$/.test(name)) place.className = "wide";
    return place;
  });
  for (const place of places) {
    const chart = structuredClone(charts[place.dataset.chart]);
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
