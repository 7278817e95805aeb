"use strict";
// Labels reach the page only as text nodes.
const index = JSON.parse(document.getElementById("index").textContent);
const [box, matches, found] = ["search", "matches", "found"].map((id) => document.getElementById(id));
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().trim();
const keys = index.names.map(folded);
const byCount = [...keys.keys()].sort((a, b) => index.counts[b] - index.counts[a]);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function link(item) {
  const button = element("button", element("bdi", index.names[item]));
  button.onclick = () => {
    box.value = index.names[item];
    matches.replaceChildren();
    show(item);
  };
  return button;
}

function styled(className, made) {
  made.className = className;
  return made;
}

function table(id, headings, rows, otherwise) {
  // The first cell is a name, and the others must not wrap.
  const line = (tag, cells) => element("tr", ...cells.map((cell, at) => styled(at ? "figure" : "", element(tag, cell))));
  const lines = rows.map(([item, ...rest]) => line("td", [link(item), ...rest]));
  const made = rows.length ? element("table", line("th", headings), ...lines) : element("p", otherwise);
  made.id = id;
  return styled("wide", element("div", made));
}

function groupOf(item) {
  const [number, members] = Object.entries(index.groups).find(([, rows]) => rows.some(([each]) => each === item)) ?? [];
  if (!members) return [index.no_group[index.pooled[item]]];
  const [, chance, settled] = members.find(([each]) => each === item);
  const others = members.filter(([each, , firm]) => each !== item && (firm || !settled));
  const names = others.slice(0, 8).flatMap(([each], at) => [at ? ", " : "", link(each)]);
  const rest = others.length > 8 ? ` and ${others.length - 8} more.` : ".";
  return [`In group ${number} (${chance}${settled ? "" : ", not settled"})${others.length ? ", with " : ""}`, ...names, rest];
}

function show(item, opening = "") {
  const whole = (count) => count.toLocaleString("en");
  const share = ([mean, low, high]) => element("span", `${mean}% `, element("small", `${low}–${high}`));
  const avoidance = (other, shares) => {
    if (index.pooled[item] || index.pooled[other]) return "not measured";
    return shares[2] > 0 ? share(shares) : index.not_grouped;
  };
  const verdict = (text) => {
    const [word, why] = text.split(": ");
    return element("span", element(word === "likely" ? "strong" : "span", word), element("br"), element("small", why));
  };
  const category = item in index.categories ? [" (", element("bdi", index.categories[item]), ")"] : [];
  const alternatives = index.alternatives[item].map(([other, relation, standing, met, expected, ...shares]) => [
    other, index.relations[relation], verdict(index.relations[standing]),
    share(shares.slice(0, 3)), avoidance(other, shares.slice(3)), whole(met), expected,
  ]);
  const complements = index.complements[item].map(([other, met, expected, lift]) => [other, `×${lift}`, whole(met), expected]);
  const group = element("p", ...groupOf(item));
  group.id = "group";
  if (index.vague[item]) group.append(" It is in too few sets for the model, so overlap and avoidance are vague.");
  found.replaceChildren(
    element("h3", opening, element("bdi", index.names[item]), ...category, `, in ${whole(index.counts[item])} sets`),
    group,
    table("alternatives", ["What could replace it", "", "Standing", "Overlap", "Avoidance", "Met", "By chance"], alternatives, ""),
    table("complements", ["What comes with it", "Lift", "Met", "By chance"], complements, "Nothing clearly comes with it."),
  );
}

show(index.example, "For example: ");

box.oninput = () => {
  const wanted = folded(box.value);
  const exactness = (item) => (index.names[item] === box.value) + (keys[item] === wanted);
  const items = wanted ? byCount.filter((item) => keys[item].includes(wanted)) : [];
  items.sort((a, b) => exactness(b) - exactness(a));
  matches.replaceChildren(...(items.length > 1 ? ["Also: ", ...items.slice(1, 9).map(link)] : []));
  if (items.length) show(items[0]);
  else found.replaceChildren(wanted ? "No item matches." : "");
};
