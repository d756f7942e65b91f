// The tables of communities and events, and the one community that is picked.
const when = (t) => data.times[t] ?? "never";
const withShare = ([value, share]) => `${value} (${share}%)`;
const isTurningPoint = ({ kind }) => kind !== "growth" && kind !== "shrinkage";

// Its commonest attributes, or else its core members.
function gist({ commonest, core }) {
  const values = commonest
    .flatMap((each, at) => each.slice(0, 1).map(([value, share]) => [isNaN(value) ? value : `${data.attributes[at]} ${value}`, share]))
    .sort((a, b) => b[1] - a[1]);
  const members = core.slice(0, 3).map(([id, name]) => name || id);
  return [values.slice(0, 2).map(withShare), members].map((part) => part.join(", ")).filter(Boolean).join(" · ");
}

// Steps, so that a community of one snapshot still shows.
function outline(sizes, x, y) {
  return `M${x(0)} ${y(0)}${Array.from(sizes, (size, at) => `V${y(size)}H${x(at + 1)}`).join("")}V${y(0)}Z`;
}

function sparkline({ number, sizes, largest }) {
  const d = outline(sizes, (at) => (120 * at) / sizes.length, (size) => 18 - (18 * size) / (largest || 1));
  return shape("svg", { class: "spark", viewBox: "0 0 120 18" }, shape("path", { d, fill: colours(number)[0] }));
}

function historyChart({ number, sizes, joined, left, largest, events }) {
  const [side, width, floor, axis, reach] = [56, 1010, 150, 200, 32];
  const x = (at) => side + (width * at) / sizes.length;
  const y = (size) => floor - (122 * size) / (largest || 1);
  const busiest = Math.max(...joined, ...left);
  const label = (text, level) => shape("text", { x: side - 6, y: level + 4, class: "y" }, text);
  const rule = (level) => shape("line", { x1: side, x2: side + width, y1: level, y2: level, class: "grid" });
  const names = data.periods.map(when);
  const stride = Math.ceil((names.length * 7.2 * (3 + Math.max(...names.map((name) => name.length)))) / width);
  const periods = names.map((name, at) => {
    const [middle, half] = [x(at + 0.5), Math.min(0.35 * (x(1) - x(0)), 9)];
    const [up, down] = [joined[at], left[at]].map((count) => (reach * count) / (busiest || 1));
    const title = `${name}: ${spelled(sizes[at])} ${data.members}; ${spelled(joined[at])} joined, ${spelled(left[at])} left`;
    return [
      shape("rect", { x: middle - half, width: 2 * half, y: axis - up, height: up, class: "joined" }),
      shape("rect", { x: middle - half, width: 2 * half, y: axis, height: down, class: "left" }),
      at % stride ? [] : shape("text", { x: middle, y: axis + reach + 18, class: "x" }, name),
      shape("rect", { x: x(at), width: x(1) - x(0), y: 0, height: axis + reach, class: "period" }, shape("title", {}, title)),
    ];
  });
  const taken = [];
  const marks = events.filter(isTurningPoint).flatMap(({ snapshot, kind }) => {
    const at = x(data.periods.findLastIndex((start) => start <= snapshot));
    if (taken.some((other) => Math.abs(other - at) < 44)) return [];
    taken.push(at);
    return shape("g", { class: "event" }, shape("line", { x1: at, x2: at, y1: 17, y2: floor }), shape("text", { x: at, y: 12 }, kind));
  });
  const parts = [
    [rule(y(largest)), rule(floor), rule(axis), label(spelled(largest), y(largest)), label("0", floor)],
    [label("joined", axis - 14), label("left", axis + 14)],
    shape("path", { d: outline(sizes, x, y), fill: colours(number)[0], stroke: colours(number)[0], class: "history" }),
  ];
  return make("div.wide", shape("svg", { viewBox: `0 0 1080 ${axis + reach + 26}`, role: "img", "aria-label": "Size over time" }, parts, periods, marks));
}

const EVENT_COLUMNS = [
  { head: "When", key: (e) => e.snapshot, rising: true, cell: (e) => when(e.snapshot) },
  { head: "Event", cell: (e) => (isTurningPoint(e) ? make("b", e.kind) : e.kind) },
  { head: "Size", key: (e) => e.size, cell: (e) => spelled(e.size) },
  { head: "Who", cell: (e) => e.who.map((label) => [chip(label), " "]) },
  { head: "What happens", cell: (e) => e.text },
];

const COMMUNITY_COLUMNS = [
  { head: "Number", key: (c) => c.number, rising: true, cell: (c) => chip(c.number) },
  { head: "Who", cell: (c) => make("div.gist", gist(c)) },
  { head: "History", cell: sparkline },
  { head: "Largest", key: (c) => c.largest, cell: (c) => spelled(c.largest) },
  { head: "Latest", key: (c) => c.latest, cell: (c) => spelled(c.latest) },
  { head: "From", key: (c) => c.first, rising: true, cell: (c) => when(c.first) },
  { head: "To", key: (c) => c.last, rising: true, cell: (c) => when(c.last) },
  { head: "Moves", key: (c) => c.moves, cell: (c) => spelled(c.moves) },
  ...data.scores.map((name) => ({ head: name[0].toUpperCase() + name.slice(1), key: (c) => c[name], cell: (c) => c[name]?.toFixed(2) ?? "" })),
];

function describeCommunity(community, all) {
  const { number, first, last, largest, members, core, trade, commonest, events } = community;
  const part = (name, heading, ...children) => make(`div.${name}`, make("h4", heading), children);
  const attributes = commonest.flatMap((values, at) =>
    values.length ? [make("dt", data.attributes[at]), make("dd", values.map(withShare).join(", "))] : [],
  );
  const partners = trade.map(([other, came, went]) => [chip(other), make("div.gist", all.has(other) ? gist(all.get(other)) : ""), spelled(came), spelled(went)]);
  const happened = events.length ? make("div") : make("p.note", data.allEvents ? "None." : "None among those that this page holds.");
  if (events.length) listing(happened, EVENT_COLUMNS, "Size")(events);
  const span = first === null ? "Never active." : `Seen from ${when(first)} to ${when(last)}.`;
  const pooled = data.periods.length < data.times.length ? " Each step shows the largest size of several snapshots." : "";
  return [
    make("h3", `${data.noun} `, chip(number)),
    make("p.note", `${span} ${spelled(largest)} ${data.members} at once at most, and ${spelled(members)} in all.${pooled}`),
    historyChart(community),
    make(
      "div.pair",
      make(
        "div",
        attributes.length ? part("commonest", "Commonest attributes", make("dl", attributes)) : [],
        part("core", `Core ${data.members}`, core.map(([id, name]) => vertexButton(id, name))),
      ),
      part("trade", `Trades ${data.members === "boxes" ? "fluid" : "members"} with`, partners.length ? table(["Number", "Who", "Came from", "Went to"], partners) : make("p.note", "No other.")),
    ),
    part("happened", "Its events", happened),
  ];
}

async function loadCatalogue() {
  const [communities, rows, sizes, joined, left] = await Promise.all([
    ...[data.communities, data.events].map((text) => inflate(text).json()),
    ...[data.sizes, data.joined, data.left].map(inflateCounts),
  ]);
  communities.forEach((community, at) => {
    const own = (counts) => counts.subarray(at * data.periods.length, (at + 1) * data.periods.length);
    Object.assign(community, { sizes: own(sizes), joined: own(joined), left: own(left), events: [] });
    community.moves = community.joined.reduce((sum, count, t) => sum + count + community.left[t], 0);
  });
  const all = new Map(communities.map((community) => [community.number, community]));
  const events = rows.map(([snapshot, kind, cluster, others, size, text]) => ({ snapshot, kind, who: [cluster, ...others], size, text }));
  for (const event of events) for (const label of event.who) all.get(label)?.events.push(event);
  return { communities, all, events };
}

// By number, by a common attribute, or by the id or name of a member.
async function matching(query, { communities, all }) {
  const needle = query.trim().toLowerCase();
  if (!needle) return communities;
  if (/^#\d+$/.test(needle)) return communities.filter(({ number }) => `#${number}` === needle);
  const { exact, similar } = await search(query.trim());
  const numbered = /^\d+$/.test(needle);
  const stays = await Promise.all((exact.length || numbered ? exact : similar).map(staysOf));
  const hosts = new Set(stays.flat().map(({ label }) => all.get(label)));
  const fits = (text) => (numbered ? text === needle : text.toLowerCase().includes(needle));
  const words = (c) => [...c.commonest.flat().map(([value]) => value), ...c.core.flatMap(([id, name]) => [id, name])];
  return communities.filter((c) => String(c.number) === needle || hosts.has(c) || words(c).some(fits));
}

loadCatalogue().then((catalogue) => {
  const { communities, all, events } = catalogue;
  const [query, picked, kind] = ["community", "picked", "kind"].map(byId);
  const show = listing(byId("community-list"), COMMUNITY_COLUMNS, "Largest");
  let latest = 0;
  show(communities);
  query.addEventListener("input", async () => {
    const turn = ++latest;
    const matches = await matching(query.value, catalogue);
    if (turn === latest) show(matches);
  });

  const pick = (number) => {
    const missing = [make("p", `${data.noun} ${number} is not among those that this page holds.`)];
    picked.replaceChildren(...(all.has(number) ? describeCommunity(all.get(number), all) : missing));
  };
  const pickFromAddress = () => {
    const number = /^#community-(\d+)$/.exec(location.hash)?.[1];
    if (number) pick(Number(number));
    else if (communities.length) pick(communities[0].number);
    if (number) picked.scrollIntoView({ block: "nearest" });
  };
  pickFromAddress();
  addEventListener("hashchange", pickFromAddress);
  document.addEventListener("click", ({ target }) => {
    const link = target.closest("a.chip") ?? target.closest("#community-list tbody tr")?.querySelector("a.chip");
    const number = link?.textContent ?? target.closest("[data-community]")?.dataset.community;
    if (number === undefined) return;
    if (location.hash === `#community-${number}`) pickFromAddress();
    else location.hash = `#community-${number}`;
  });

  if (kind) {
    const showEvents = listing(byId("event-list"), EVENT_COLUMNS, "Size");
    showEvents(events);
    kind.addEventListener("change", () => showEvents(events.filter((event) => !kind.value || event.kind === kind.value)));
  }
});
