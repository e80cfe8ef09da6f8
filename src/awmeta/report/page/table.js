// The gene table, with its sorting and its pages. Only the visible page of rows is built, so
// the table stays fast with any number of genes.

const PAGE_SIZE = 15;
const { table } = data;
const body = byId("gene-table").tBodies[0];

// Each column is sorted by its `keys`, and `cell` gives its content for a gene. Columns for which
// the result has no values are left out.
const columns = [
  { title: "Rank", keys: table.rank, cell: (gene) => table.rank[gene] ?? "", className: "number optional" },
  {
    title: rowTitle,
    keys: allGenes.map((gene) => lower(shownName(gene))),
    cell: (gene) => element("button", {}, shownName(gene)),
  },
  {
    title: data.showsLetters ? "Pattern" : "Studies",
    keys: data.showsLetters ? table.pattern : allGenes.map((gene) => nUp[gene] - nDown[gene]),
    cell: (gene) => shownPattern(table.pattern[gene]),
  },
  { title: "Calls", keys: data.testedLetters ? null : table.calls, cell: (gene) => shownPattern(table.calls[gene]), className: "optional" },
  data.hasPooled
    ? { title: `Pooled ${pooledName} (95%)`, keys: table.pooled_effect, cell: pooledCell, className: "number" }
    : { title: "Mean effect", keys: table.effect, cell: (gene) => decimal(table.effect[gene]), className: "number" },
  { title: "I²", keys: table.i2, cell: heterogeneity, className: "number optional" },
  { title: "p", keys: table.log10_pvalue_tail, cell: combinedP, className: "number optional" },
  { title: "q", keys: table.qvalue, cell: (gene) => probability(table.qvalue[gene]), className: "number" },
  {
    title: "Replication q",
    keys: table.replication_qvalue,
    cell: (gene) => element(data.replicated[gene] ? "strong" : "span", {}, probability(table.replication_qvalue[gene])),
    className: "number optional",
  },
].filter((column) => column.keys && hasValues(column.keys));

function pooledCell(gene) {
  if (!pooled(gene)) return "";
  return element("span", {}, `${decimal(pooled(gene).value)} `, element("small", {}, interval(pooled(gene))));
}

const view = { column: columns[0], sign: 1, sorted: allGenes, listed: [], place: 0, start: 0, gene: null };

function refresh() {
  const { genes, unknown } = searchGenes(view.sorted, byId("search").value);
  view.listed = passingFilters(genes);
  const nHidden = byId("search").value.trim() ? genes.length - view.listed.length : 0;
  byId("hidden-genes").hidden = !nHidden;
  byId("hidden-count").textContent = `${thousands(nHidden)} hidden by the filters.`;
  byId("unknown-genes").hidden = !unknown.length;
  byId("unknown-names").textContent = `Not found: ${unknown.join(", ")}.`;
  byId("export").disabled = !view.listed.length;
  const order = `by ${view.column.title}${view.sign < 0 ? ", descending" : ""}`;
  byId("view").textContent = `Filters: ${filterWords().join("; ") || "none"}. Sorted ${order}.`;
  showPlace(0);
}

// Sorts the table by a column. Missing values come last in either direction, and ties stay in order
// of rank.
function sortBy(column, sign) {
  const { keys } = column;
  const known = allGenes.filter((gene) => keys[gene] !== null);
  known.sort((a, b) => sign * ((keys[a] > keys[b]) - (keys[a] < keys[b])));
  Object.assign(view, { column, sign, sorted: known.concat(allGenes.filter((gene) => keys[gene] === null)) });
  refresh();
}

// Shows the page that holds this position in the filtered list, and chooses the gene there.
function showPlace(place) {
  view.place = Math.max(0, Math.min(place, view.listed.length - 1));
  view.start = view.place - (view.place % PAGE_SIZE);
  show(view.listed[view.place] ?? null);
}

// Chooses a gene, and turns to its page unless the filters hide it.
function choose(gene) {
  if (view.listed.includes(gene)) showPlace(view.listed.indexOf(gene));
  else show(gene);
}

function show(gene) {
  const { listed, start } = view;
  const page = listed.slice(start, start + PAGE_SIZE);
  view.gene = gene;
  body.replaceChildren(...page.map((other, i) => geneRow(other, other === gene, start + i === view.place)));
  for (const column of columns) {
    const order = view.sign > 0 ? "ascending" : "descending";
    column.heading.setAttribute("aria-sort", column === view.column ? order : "none");
  }
  const range = `${thousands(start + 1)}–${thousands(start + page.length)} of ${thousands(listed.length)}`;
  const none = byId("hidden-genes").hidden ? `No ${data.row} matches` : byId("hidden-count").textContent;
  byId("status").textContent = page.length ? `${rowTitle}s ${range}` : none;
  byId("previous").setAttribute("aria-disabled", start === 0);
  byId("next").setAttribute("aria-disabled", start + PAGE_SIZE >= listed.length);
  byId("panel").hidden = gene === null;
  if (gene !== null) showForest(gene);
  markDot(gene);
}

function geneRow(gene, chosen, takesFocus) {
  const cells = columns.map(({ cell, className = "" }) => element("td", { class: className }, cell(gene)));
  const className = data.significant[gene] ? "significant" : "";
  const row = element("tr", { class: className, "aria-current": chosen }, ...cells);
  row.querySelector("button").tabIndex = takesFocus ? 0 : -1;
  return row;
}

function focusPlace(place) {
  showPlace(place);
  remember("gene");
  body.querySelector("[aria-current=true] button").focus();
}

function turnPage(event, pages) {
  if (event.target.getAttribute("aria-disabled") === "true") return;
  showPlace(view.start + pages * PAGE_SIZE);
  remember("gene");
}

for (const column of columns) {
  const button = element("button", {}, column.title);
  button.addEventListener("click", () => {
    sortBy(column, column === view.column ? -view.sign : 1);
    remember("sort");
  });
  column.heading = element("th", { scope: "col", class: column.className ?? "" }, button);
  byId("gene-table").tHead.rows[0].append(column.heading);
}

body.addEventListener("click", (event) => {
  const row = event.target.closest("tr");
  // Ignore a click that ends a selection of text: rebuilding the rows would clear the selection
  // before the reader could copy it.
  if (!row || !(event.target.closest("button") || getSelection().isCollapsed)) return;
  focusPlace(view.start + row.sectionRowIndex);
  byId("panel").scrollIntoView({ block: "nearest" });
});

body.addEventListener("keydown", (event) => {
  const steps = { ArrowUp: -1, ArrowDown: 1, PageUp: -PAGE_SIZE, PageDown: PAGE_SIZE };
  const step = { ...steps, Home: -Infinity, End: Infinity }[event.key];
  if (!step) return;
  event.preventDefault();
  focusPlace(view.place + step);
});

function applyFilters(values) {
  setFilters(new URLSearchParams(values));
  refresh();
  remember();
}

for (const button of document.querySelectorAll("[data-pattern]")) {
  button.addEventListener("click", () => {
    applyFilters({ pattern: button.dataset.pattern, significant: "yes" });
    body.querySelector("button")?.focus({ preventScroll: true });
    byId("genes").scrollIntoView();
  });
}

// A field of one line would run the lines of a pasted column together, in some browsers.
byId("search").addEventListener("paste", (event) => {
  event.preventDefault();
  const { target } = event;
  const text = event.clipboardData.getData("text").trim().replace(/\s*[\r\n\t]\s*/g, ", ");
  target.setRangeText(text, target.selectionStart, target.selectionEnd, "end");
  target.dispatchEvent(new Event("input", { bubbles: true }));
});
byId("filters").addEventListener("input", (event) => {
  refresh();
  remember(event.target.id);
});
byId("filters").addEventListener("submit", (event) => event.preventDefault());
byId("clear").addEventListener("click", () => applyFilters({}));
byId("show-hidden").addEventListener("click", () => applyFilters({ search: byId("search").value }));
byId("export").addEventListener("click", () => exportGenes(view.listed, filterWords()));
byId("previous").addEventListener("click", (event) => turnPage(event, -1));
byId("next").addEventListener("click", (event) => turnPage(event, 1));
