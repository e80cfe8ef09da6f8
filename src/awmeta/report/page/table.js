// The gene table, with its search, filters and sorting. Only the visible page of rows is built, so
// the table stays fast with any number of genes.

const PAGE_SIZE = 15;
const { table } = data;
const allGenes = data.names.map((_, gene) => gene);
const lowerNames = data.names.map((name) => name.toLowerCase());
const lowerSymbols = allGenes.map((gene) => shownName(gene).toLowerCase());
const lowerDescriptions = table.description?.map((text) => (text ?? "").toLowerCase());
const knownNames = new Set([...lowerNames, ...lowerSymbols]);
const body = byId("gene-table").tBodies[0];

// Each column is sorted by its `keys`, and `cell` gives its content for a gene. Columns for which
// the result has no values are left out.
const columns = [
  { title: "Rank", keys: table.rank, cell: (gene) => table.rank[gene] ?? "", className: "number optional" },
  {
    title: rowTitle,
    keys: lowerSymbols,
    cell: (gene) => element("button", {}, shownName(gene)),
  },
  { title: "Pattern", keys: table.pattern, cell: (gene) => symbols(table.pattern[gene]) },
  { title: "Calls", keys: data.testedLetters ? null : table.calls, cell: (gene) => symbols(table.calls[gene]), className: "optional" },
  data.hasPooled
    ? { title: `Pooled ${pooledName} (95%)`, keys: table.pooled_effect, cell: pooledCell, className: "number" }
    : { title: "Mean effect", keys: table.effect, cell: (gene) => decimal(table.effect[gene]), className: "number" },
  { title: "I²", keys: table.i2, cell: heterogeneity, className: "number optional" },
  { title: "p", keys: table.log10_pvalue_tail, cell: combinedP, className: "number spare" },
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

const view = { column: columns[0], sign: 1, sorted: allGenes, listed: [], start: 0, chosen: null };

// Finds the genes whose name, symbol or description contains the text, with exact matches first.
// If there is none, the text is read as a list of whole names.
function searchGenes(genes, text) {
  const query = text.trim().toLowerCase();
  const words = new Set(query.split(/[\s,;]+/).filter(Boolean));
  const texts = [lowerNames, lowerSymbols, lowerDescriptions];
  const containing = genes.filter((gene) => texts.some((text) => text?.[gene].includes(query)));
  if (query && !containing.length) {
    return {
      genes: genes.filter((gene) => words.has(lowerNames[gene]) || words.has(lowerSymbols[gene])),
      unknown: words.size > 1 ? [...words].filter((word) => !knownNames.has(word)) : [],
    };
  }
  const exact = (gene) => lowerNames[gene] === query || lowerSymbols[gene] === query;
  return { genes: [...containing.filter(exact), ...containing.filter((g) => !exact(g))], unknown: [] };
}

function passesFilters() {
  const wanted = [...byId("pattern").value.trim().toUpperCase()];
  const direction = byId("direction").value;
  const onlySignificant = byId("significant").checked;
  const onlyReplicated = byId("replicated")?.checked;
  return (gene) =>
    (!onlyReplicated || data.replicated[gene]) &&
    (!onlySignificant || data.significant[gene]) &&
    (!direction || table.direction[gene] === direction) &&
    wanted.every((symbol, k) => symbol === "*" || symbol === table.pattern[gene][k]);
}

function refresh() {
  const { genes, unknown } = searchGenes(view.sorted, byId("search").value);
  Object.assign(view, { listed: genes.filter(passesFilters()), unknown });
  byId("export").disabled = !view.listed.length;
  showPlace(0);
}

// Sorts the table by a column. Missing values come last in either direction, and ties stay in order
// of rank.
function sortBy(column) {
  view.sign = column === view.column ? -view.sign : 1;
  view.column = column;
  const { keys } = column;
  const known = allGenes.filter((gene) => keys[gene] !== null);
  known.sort((a, b) => view.sign * ((keys[a] > keys[b]) - (keys[a] < keys[b])));
  view.sorted = known.concat(allGenes.filter((gene) => keys[gene] === null));
  refresh();
}

// Shows the page that holds this position in the filtered list, and chooses the gene there.
function showPlace(place) {
  const { listed } = view;
  view.chosen = Math.max(0, Math.min(place, listed.length - 1));
  view.start = view.chosen - (view.chosen % PAGE_SIZE);
  const page = listed.slice(view.start, view.start + PAGE_SIZE);
  body.replaceChildren(...page.map((gene, i) => geneRow(gene, view.start + i === view.chosen)));
  for (const column of columns) {
    const order = view.sign > 0 ? "ascending" : "descending";
    column.heading.setAttribute("aria-sort", column === view.column ? order : "none");
  }
  byId("status").textContent = describe(page.length);
  byId("previous").setAttribute("aria-disabled", view.start === 0);
  byId("next").setAttribute("aria-disabled", view.start + PAGE_SIZE >= listed.length);
  if (listed.length) showForest(listed[view.chosen]);
  else byId("forest").replaceChildren();
}

function describe(shown) {
  const { start, listed, unknown } = view;
  const range = `${thousands(start + 1)}–${thousands(start + shown)} of ${thousands(listed.length)}`;
  const text = shown ? `${rowTitle}s ${range}` : `No ${data.row} matches`;
  const more = unknown.length > 8 ? ` and ${unknown.length - 8} more` : "";
  return unknown.length ? `${text}. Not found: ${unknown.slice(0, 8).join(", ")}${more}` : text;
}

function geneRow(gene, chosen) {
  const cells = columns.map(({ cell, className = "" }) => element("td", { class: className }, cell(gene)));
  const className = data.significant[gene] ? "significant" : "";
  const row = element("tr", { class: className, "aria-current": chosen }, ...cells);
  row.querySelector("button").tabIndex = chosen ? 0 : -1;
  return row;
}

function focusPlace(place) {
  showPlace(place);
  body.querySelector("[aria-current=true] button").focus();
}

function turnPage(event, pages) {
  if (event.target.getAttribute("aria-disabled") === "false") showPlace(view.start + pages * PAGE_SIZE);
}

for (const column of columns) {
  const button = element("button", {}, column.title);
  button.addEventListener("click", () => sortBy(column));
  column.heading = element("th", { scope: "col", class: column.className ?? "" }, button);
  byId("gene-table").tHead.rows[0].append(column.heading);
}

body.addEventListener("click", (event) => {
  const row = event.target.closest("tr");
  // Ignore a click that ends a selection of text: rebuilding the rows would clear the selection
  // before the reader could copy it.
  if (!row || !(event.target.closest("button") || getSelection().isCollapsed)) return;
  focusPlace(view.start + row.sectionRowIndex);
  byId("forest").scrollIntoView({ block: "nearest" });
});

body.addEventListener("keydown", (event) => {
  const steps = { ArrowUp: -1, ArrowDown: 1, PageUp: -PAGE_SIZE, PageDown: PAGE_SIZE };
  const step = { ...steps, Home: -Infinity, End: Infinity }[event.key];
  if (!step) return;
  event.preventDefault();
  focusPlace(view.chosen + step);
});

for (const button of document.querySelectorAll("[data-pattern]")) {
  button.addEventListener("click", () => {
    byId("filters").reset();
    byId("pattern").value = button.dataset.pattern;
    byId("significant").checked = true;
    refresh();
    body.querySelector("button").focus({ preventScroll: true });
    byId("genes").scrollIntoView();
  });
}

byId("filters").addEventListener("input", refresh);
byId("filters").addEventListener("submit", (event) => event.preventDefault());
byId("clear").addEventListener("click", () => {
  byId("filters").reset();
  refresh();
});
byId("export").addEventListener("click", () => exportGenes(view.listed));
byId("previous").addEventListener("click", (event) => turnPage(event, -1));
byId("next").addEventListener("click", (event) => turnPage(event, 1));

refresh();
byId("loading").hidden = true;
byId("browser").hidden = false;
