// Keeps the view in the page's address, so that it can be reloaded, shared and gone back to.

let lastChanged = null;

// Writes the view into the address. Changes of the same thing in a row, such as the letters of a
// search, make one step of the browser's history.
function remember(changed = null) {
  const values = new URLSearchParams(activeFilters().map(({ id, value }) => [id, value]));
  if (view.column !== columns[0] || view.sign < 0) values.set("sort", (view.sign < 0 ? "-" : "") + view.column.title);
  if (view.gene !== (view.listed[0] ?? null)) values.set("gene", data.names[view.gene]);
  if (byId("set-search")?.value) values.set("sets", byId("set-search").value);
  history[changed && changed === lastChanged ? "replaceState" : "pushState"](null, "", `#${values}`);
  lastChanged = changed;
}

function restore() {
  const values = new URLSearchParams(location.hash.slice(1));
  const sort = values.get("sort") ?? "";
  setFilters(values);
  sortBy(columns.find(({ title }) => title === sort.replace(/^-/, "")) ?? columns[0], sort.startsWith("-") ? -1 : 1);
  if (data.names.includes(values.get("gene"))) choose(data.names.indexOf(values.get("gene")));
  if (data.sets) showSets(values.get("sets") ?? "", 0);
  lastChanged = null;
}

// A link to a section leaves the view in the address. A link to genes is a view of its own.
document.addEventListener("click", (event) => {
  const target = event.target.closest("a[href^='#']")?.getAttribute("href");
  if (!target || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (target.includes("=")) {
    history.pushState(null, "", target);
    restore();
  }
  (byId(target.slice(1)) ?? byId("genes")).scrollIntoView();
});
addEventListener("popstate", restore);

restore();
byId("loading").hidden = true;
byId("browser").hidden = false;
if (location.hash.includes("=") && !scrollY) byId(location.hash.startsWith("#sets=") ? "pathways" : "genes")?.scrollIntoView();
