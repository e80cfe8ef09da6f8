// Finds genes by any of their names, by their description, or from a pasted list.

const lower = (text) => (text ?? "").toLowerCase();
const allGenes = data.names.map((_, gene) => gene);
const namesOf = allGenes.map((gene) =>
  [data.names[gene], shownName(gene), ...(data.table.other_names?.[gene] ?? "").split(";")].filter(Boolean).map(lower),
);
const searchedText = allGenes.map((gene) => [...namesOf[gene], lower(data.table.description?.[gene])].join("\n"));
const knownNames = new Set(namesOf.flat());

// Splits a list as people paste it: from a spreadsheet's column, a sentence, or code in R or Python.
function wordsIn(text) {
  const bare = text.replace(/^c\((.*)\)$|^\[(.*)\]$/s, "$1$2");
  const words = bare.split(/[\s,;]+/).map((word) => word.replace(/^["'“”‘’`]+|["'“”‘’`]+$/g, ""));
  return [...new Set(words.filter(Boolean))];
}

// Returns those of the `genes` that the text finds, exact matches first, and the names in it that no
// gene has.
function searchGenes(genes, text) {
  const words = wordsIn(text.trim());
  for (const query of [text.trim(), ...(words.length === 1 ? words : [])].map(lower)) {
    const containing = genes.filter((gene) => searchedText[gene].includes(query));
    const isExact = (gene) => namesOf[gene].includes(query);
    if (containing.length) {
      return { genes: [...containing.filter(isExact), ...containing.filter((gene) => !isExact(gene))], unknown: [] };
    }
  }
  const wanted = new Set(words.map(lower));
  return {
    genes: genes.filter((gene) => namesOf[gene].some((name) => wanted.has(name))),
    unknown: words.filter((word) => !knownNames.has(lower(word))),
  };
}
