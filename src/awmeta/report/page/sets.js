// The table of gene sets. It lists the best set of each group, and its search covers all sets.

const listedGenes = new Set(data.names);
const link = (values, text) => element("a", { href: `#${new URLSearchParams(values)}` }, text);
let setsStart = 0;

function geneLinks(names) {
  const isLinked = (name) => data.row === "gene" && listedGenes.has(name);
  return names.flatMap((name, k) => [k ? ", " : "", isLinked(name) ? link({ gene: name }, name) : name]);
}

function setRow({ name, pattern, qvalue, sizes, leading, genes, similar }) {
  const heading = element("th", { scope: "row" }, name);
  if (similar.length) {
    const summary = element("summary", {}, `${thousands(similar.length)} similar`);
    heading.append(element("details", { class: "similar" }, summary, similar.join("; ")));
  }
  const all = data.row === "gene" ? [" ", link({ search: genes.join(", ") }, `(all ${genes.length})`)] : [];
  return element(
    "tr",
    {},
    heading,
    element("td", {}, shownPattern(pattern)),
    element("td", { class: "number" }, qvalue),
    element("td", { class: "optional" }, sizes),
    element("td", {}, ...geneLinks(leading), ...all),
  );
}

function showSets(text, start) {
  const query = lower(text.trim());
  const matches = (set) => lower(set.name).includes(query) || set.genes.some((gene) => lower(gene) === query);
  const sets = data.sets.filter(query ? matches : (set) => set.leadsGroup);
  const page = sets.slice(start, start + PAGE_SIZE);
  const range = `${thousands(start + 1)}–${thousands(start + page.length)} of ${thousands(sets.length)}`;
  const none = query ? "No gene set matches" : "No gene set is significant";
  setsStart = start;
  byId("set-search").value = text;
  byId("set-table").tBodies[0].replaceChildren(...page.map(setRow));
  byId("set-status").textContent = page.length ? `${query ? `Sets that match ${text.trim()}:` : "Significant groups"} ${range}` : none;
  byId("previous-sets").disabled = start === 0;
  byId("next-sets").disabled = start + PAGE_SIZE >= sets.length;
}

if (data.sets) {
  byId("set-search").addEventListener("input", (event) => {
    showSets(event.target.value, 0);
    remember("sets");
  });
  byId("previous-sets").addEventListener("click", () => showSets(byId("set-search").value, setsStart - PAGE_SIZE));
  byId("next-sets").addEventListener("click", () => showSets(byId("set-search").value, setsStart + PAGE_SIZE));
}
