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

function table(id, headings, rows) {
  // Each row is an item, any words on it, and then its figures.
  const figure = (value, at) => {
    const cell = styled("number", element("td", value));
    cell.dataset.label = headings[at];
    return cell;
  };
  const line = ([item, remark, ...figures]) =>
    element("tr", element("td", link(item), " ", element("small", remark && `(${remark})`)), ...figures.map(figure));
  const top = element("tr", element("th", "Item"), ...headings.map((text) => styled("number", element("th", text))));
  const made = styled("figures", element("table", styled("headings", top), ...rows.map(line)));
  made.id = id;
  return made;
}

function key(id) {
  return document.getElementById(id).content.cloneNode(true);
}

function groupOf(item) {
  const [number, members] = Object.entries(index.groups).find(([, rows]) => rows.some(([each]) => each === item)) ?? [];
  if (!members) return [index.no_group[index.pooled[item]]];
  const [, chance, settled] = members.find(([each]) => each === item);
  const others = members.filter(([each, , firm]) => each !== item && (firm || !settled));
  const names = others.slice(0, 8).flatMap(([each], at) => [at ? ", " : "", link(each)]);
  const rest = others.length > 8 ? ` and ${others.length - 8} more.` : ".";
  const sureness = `probability ${chance}${settled ? "" : ", not settled"}`;
  return [`It is in group ${number} (${sureness})${others.length ? ", with " : ""}`, ...names, rest];
}

const whole = (count) => count.toLocaleString("en");
const share = ([mean, low, high]) => element("span", `${mean}% `, element("small", `${low}–${high}`));

function alternativesOf(item) {
  const avoidance = (other, shares) => {
    if (index.pooled[item] || index.pooled[other]) return "not measured";
    return shares[2] > 0 ? share(shares) : index.not_grouped;
  };
  const rows = (wanted) => index.alternatives[item]
    .filter(([, likely]) => likely === wanted)
    .map(([other, , remark, met, expected, ...shares]) => [
      other, index.remarks[remark], avoidance(other, shares.slice(3)), share(shares.slice(0, 3)), whole(met), expected,
    ]);
  const [likely, guesses] = [rows(1), rows(0)];
  const headings = ["Avoidance", "Overlap", "Met", "By chance"];
  const parts = [element("h4", "What could replace it")];
  if (likely.length) parts.push(table("alternatives", headings, likely));
  else parts.push(element("p", "No item passes the test for a likely alternative."));
  // An item of the same occasions may well be a complement, so a guess never stands among the replacements.
  if (guesses.length) {
    const related = element("details", element("summary", index.guesses), table("guesses", headings, guesses));
    related.open = !likely.length;
    parts.push(related);
  }
  if (likely.length || guesses.length) parts.push(key("alternatives-key"));
  return parts;
}

function complementsOf(item) {
  const rows = index.complements[item].map(([other, met, lift]) => [other, "", `×${lift}`, whole(met)]);
  const heading = element("h4", "What comes with it");
  if (!rows.length) return [heading, element("p", "Nothing clearly comes with it.")];
  return [heading, table("complements", ["Lift", "Met"], rows), key("complements-key")];
}

function show(item, opening = "") {
  const category = item in index.categories ? [" (", element("bdi", index.categories[item]), ")"] : [];
  const count = index.counts[item];
  const sets = `, in ${whole(count)} ${count === 1 ? "set" : "sets"}`;
  const group = element("p", ...groupOf(item));
  group.id = "group";
  if (index.vague[item]) group.append(" It is in too few sets for the model, so overlap and avoidance are vague.");
  found.replaceChildren(
    element("h3", opening, element("bdi", index.names[item]), ...category, sets),
    group,
    ...alternativesOf(item),
    ...complementsOf(item),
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
