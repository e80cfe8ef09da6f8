// The filters of the gene table. Each has the `id` of its control, which is also its name in the
// page's address, a test of a gene, and the words that state it.

const studiesWith = (symbol) => data.table.pattern.map((pattern) => countOf(pattern, symbol));
const [nUp, nDown] = ["U", "D"].map(studiesWith);
const fitsPattern = (pattern, wanted) => [...wanted.toUpperCase()].every((s, k) => s === "*" || s === pattern[k]);

const filters = [
  { id: "search", passes: () => true, words: (text) => `matching ${wordsIn(text).join(", ")}` },
  { id: "up", passes: (gene, least) => nUp[gene] >= least, words: (least) => `up in ${least} or more studies` },
  { id: "down", passes: (gene, least) => nDown[gene] >= least, words: (least) => `down in ${least} or more studies` },
  { id: "pattern", passes: (gene, wanted) => fitsPattern(data.table.pattern[gene], wanted), words: (wanted) => `pattern ${wanted}` },
  { id: "direction", passes: (gene, wanted) => data.table.direction[gene] === wanted, words: (wanted) => `direction ${wanted}` },
  { id: "significant", passes: (gene) => data.significant[gene], words: () => `q at most ${data.fdr}` },
  { id: "replicated", passes: (gene) => data.replicated[gene], words: () => "replicated" },
].filter(({ id }) => byId(id));

function valueOf(control) {
  return control.type === "checkbox" ? (control.checked ? "yes" : "") : control.value.trim();
}

const activeFilters = () => filters.map((filter) => ({ ...filter, value: valueOf(byId(filter.id)) })).filter(({ value }) => value);
const filterWords = () => activeFilters().map(({ words, value }) => words(value));

// Sets every control from these URLSearchParams. One that they lack is cleared.
function setFilters(values) {
  for (const { id } of filters) {
    if (byId(id).type === "checkbox") byId(id).checked = values.has(id);
    else byId(id).value = values.get(id) ?? "";
  }
}

function passingFilters(genes) {
  const active = activeFilters();
  return genes.filter((gene) => active.every(({ passes, value }) => passes(gene, value)));
}
