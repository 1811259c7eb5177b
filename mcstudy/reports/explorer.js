// The report's explorer. It picks and draws the numbers that explorer.py has packed, and computes none.
// Users' text enters the page only as text nodes, and plotly only through `plain`.
(async () => {
  const MOST_PANELS = 12, MOST_CURVES = 12, MOST_ROWS = 2000;
  const MOST_MARKERS = 150;  // in a panel; more would hide each other and be slow, so curves are then bare lines
  const REACH = 40;  // in pixels from a point, about a fingertip
  const SYMBOLS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "x"];
  const ROLES = ["axis", "curves", "panels"], AVERAGE = -1, NONE = -1;
  const part = name => document.getElementById(`explorer-${name}`);
  const data = JSON.parse(part("data").textContent);
  const plain = text => text.replace(/[&<>]/g, character => `&#${character.charCodeAt(0)};`);
  const distinct = list => [...new Set(list)];
  const increasing = list => distinct(list).sort((a, b) => a - b);
  let view, roles, fixed, shown = [], turn = 0;

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function unpacked(text) {
    const letters = atob(text), bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
  }

  // One way's columns, as _packed_way in explorer.py lays them out.
  const columns = new Map();
  async function columnsOf(packed, factors) {
    if (!columns.has(packed)) {
      const buffer = await unpacked(packed).arrayBuffer(), count = buffer.byteLength / (16 + 4 * (factors + 5));
      const [value, mcse] = [0, 1].map(i => new Float64Array(buffer, 8 * count * i, count));
      const [cases, mark, unlike, ...codes] = Array.from(
        {length: factors + 5}, (_, i) => new Int32Array(buffer, count * (16 + 4 * i), count));
      columns.set(packed, {count, value, mcse, cases, mark, unlike, calibrating: codes.pop(), kind: codes.pop(), codes});
    }
    return columns.get(packed);
  }

  // The controls

  function choose(measure, scenario) {
    const own = data.views.filter(each => each.measure === measure), before = view;
    view = own.find(each => each.scenario === scenario) ?? own[0];
    const shape = each => JSON.stringify([each?.factors, each?.bundles]);
    if (shape(view) === shape(before)) return;
    const varying = view.factors.map((_, place) => place).filter(place => view.factors[place].levels.length > 1);
    const axis = varying.find(place => place > 0) ?? 0;
    const rest = varying.filter(place => place !== axis);
    const curves = rest.find(place => view.factors[place].apart) ?? rest[0] ?? NONE;
    const chosen = {roles, fixed};
    roles = {axis, curves, panels: rest.find(place => place !== curves && view.factors[place].levels.length <= 6) ?? NONE};
    fixed = view.factors.map(factor => factor.apart ? +factor.absent : AVERAGE);
    if (before) carryOver(before, chosen);
    for (const bundle of view.bundles) {
      if (!bundle.every(isAveraged)) bundle.filter(isAveraged).forEach(place => fixed[place] = 0);
    }
  }

  // What was chosen in another view stays, as far as this one has factors and levels of the same names.
  function carryOver(before, chosen) {
    const places = before.factors.map(({name}) => view.factors.findIndex(factor => factor.name === name));
    for (const role of ROLES) {
      const place = places[chosen.roles[role]];
      if (chosen.roles[role] === NONE && before.scenario === view.scenario) roles[role] = NONE;
      else if (place >= 0 && place !== roles.axis) assign(role, place);
    }
    places.forEach((place, old) => {
      const code = view.factors[place]?.levels.indexOf(before.factors[old].levels[chosen.fixed[old]]);
      if (code >= 0) fixed[place] = code;
      else if (chosen.fixed[old] === AVERAGE && view.factors[place]?.levels.length > 1) fixed[place] = AVERAGE;
    });
  }

  // A factor that has another role swaps with the one that had this.
  function assign(role, place) {
    const other = ROLES.find(each => place !== NONE && roles[each] === place);
    if (other) roles[other] = roles[role];
    roles[role] = place;
  }

  const hasRole = place => Object.values(roles).includes(place);
  const isAveraged = place => !hasRole(place) && fixed[place] === AVERAGE;

  function menu(id, label, options, chosen, change) {
    const select = element("select", {id: `explorer-${id}`}, ...options.map(([value, text]) => new Option(text, value)));
    select.value = chosen;
    select.onchange = () => { change(select.value); update(); };
    return element("label", {}, element("span", {}, label), select);
  }

  function controls() {
    const named = list => distinct(list).map(text => [text, text]);
    const scenarios = named(data.views.filter(each => each.measure === view.measure).map(each => each.scenario));
    const factors = view.factors.map((factor, place) => [place, factor.name]);
    const menus = [menu("measure", "Measure", named(data.views.map(each => each.measure)), view.measure,
      measure => choose(measure, view.scenario))];
    if (scenarios.length > 1) menus.push(menu("scenario", "Scenario", scenarios, view.scenario, own => choose(view.measure, own)));
    for (const role of ROLES) {
      const options = role === "axis" ? factors : [[NONE, "none"], ...factors.filter(([place]) => place !== roles.axis)];
      menus.push(menu(role, role[0].toUpperCase() + role.slice(1), options, roles[role], place => assign(role, +place)));
    }
    view.factors.forEach((factor, place) => {
      if (hasRole(place) || factor.levels.length < 2) return;
      const options = [[AVERAGE, "average"], ...factor.levels.map((text, code) => [code, text])];
      menus.push(menu(`factor-${place}`, factor.name, options, fixed[place], code => fixed[place] = +code));
    });
    const focused = part("controls").contains(document.activeElement) && document.activeElement.id;
    part("controls").replaceChildren(...menus);
    if (focused) document.getElementById(focused)?.focus({preventScroll: true});
  }

  // The points

  function pointsOf(table, digits) {
    const held = view.factors.map((_, place) => place).filter(place => !hasRole(place) && !isAveraged(place));
    // A method that lacks a parameter is shown at each of its levels, as with --where.
    const lacks = view.factors.map(factor => factor.absent && !isAveraged(0)), points = [];
    for (let row = 0; row < table.count; row++) {
      if (!held.every(place => table.codes[place][row] === fixed[place] || (lacks[place] && !table.codes[place][row]))) continue;
      const [x, curve, panel] = ROLES.map(role => roles[role] === NONE ? 0 : table.codes[roles[role]][row]);
      points.push({table, digits, row, x, curve, panel, kind: table.kind[row], value: table.value[row]});
    }
    return points;
  }

  function entry({table, digits, row, value}) {
    const text = number => Number.isNaN(number) ? "n/a" : !Number.isFinite(number) ? (number < 0 ? "-inf" : "inf")
      : digits >= 0 && digits <= 10 ? number.toFixed(digits) : number.toExponential(3);
    if (Number.isNaN(value)) return "n/a";
    return `${text(value)} (${text(table.mcse[row])})${table.calibrating[row] ? "=" : ""}${data.marks[table.mark[row]]}`;
  }

  const keptFactors = () => view.factors.map((_, place) => place).filter(place => !isAveraged(place));
  const levelOf = (point, place) => view.factors[place].levels[point.table.codes[place][point.row]];
  const setting = (place, level) => place ? `${view.factors[place].name} = ${level}` : level;

  function describe(point) {
    const cell = keptFactors().map(place => setting(place, levelOf(point, place))).join(", ");
    const cases = point.table.cases[point.row];
    part("point").textContent = `${cell}${cell && ": "}${view.kinds[point.kind] || view.measure} ${entry(point)}`
      + (cases > 1 ? `, the average of ${cases.toLocaleString("en")} values` : "")
      + (point.table.unlike[point.row] && cases ? ", without levels that other averages have" : "");
  }

  // At most so many of a role's levels, spread over their range.
  function thinned(points, key, role, most) {
    const all = increasing(points.map(point => point[key]));
    if (all.length <= most) return all;
    part("thinned").append(`The ${role} show ${most} of the ${all.length} levels of ${view.factors[roles[role]].name}. `
      + "Put it on the axis, or fix it, to see the others. ");
    return Array.from({length: most}, (_, i) => all[Math.round(i * (all.length - 1) / (most - 1))]);
  }

  // The drawing

  function layOut(all, notes) {
    part("thinned").textContent = "";
    // Where a place has both a type I error and a power, each kind gets panels of its own.
    const byKind = distinct(all.map(point => `${point.panel} ${point.curve} ${point.x}`)).length < all.length;
    const kinds = byKind ? increasing(all.map(point => point.kind)) : [null];
    const curves = thinned(all, "curve", "curves", MOST_CURVES);
    const panels = thinned(all, "panel", "panels", MOST_PANELS);
    const points = all.filter(point => curves.includes(point.curve) && panels.includes(point.panel));
    const figures = [];
    for (const kind of kinds) {
      const ofKind = points.filter(point => kind === null || point.kind === kind), range = rangeOf(ofKind);
      for (const panel of panels) {
        const own = ofKind.filter(point => point.panel === panel).sort((a, b) => a.x - b.x);
        const named = roles.panels === NONE ? "" : setting(roles.panels, view.factors[roles.panels].levels[panel]);
        const title = [named, view.kinds[kind]].filter(Boolean).join(", ");
        const lines = curves.map(curve => own.filter(point => point.curve === curve));
        if (own.length) figures.push({title, range, lines, dense: own.length > MOST_MARKERS});
      }
    }
    notes.push("A bar is one Monte Carlo standard error to each side.");
    if (figures.some(figure => figure.dense)) notes.push("A panel with many points has only lines: point at one for its error.");
    if (points.some(isHollow)) notes.push("At a hollow point the null hypothesis holds.");
    part("legend").replaceChildren(...(roles.curves === NONE ? [] : curves).map((curve, i) => {
      const key = element("b", {ariaHidden: "true"}, "●■▲◆▼✚✖"[i % SYMBOLS.length], i < data.colours.length ? "" : "┄");
      key.style.color = data.colours[i % data.colours.length];
      return element("span", {}, key, " ", setting(roles.curves, view.factors[roles.curves].levels[curve]));
    }));
    const grid = part("panels-drawn");
    while (grid.children.length > figures.length) { Plotly.purge(grid.lastChild.lastChild); grid.lastChild.remove(); }
    while (grid.children.length < figures.length) {
      grid.append(element("figure", {}, element("figcaption", {}), element("div", {tabIndex: 0, role: "application"})));
    }
    for (const figure of grid.children) figure.className = "stale";
    return figures.map((figure, i) => ({...figure, node: grid.children[i], width: grid.children[i].clientWidth}));
  }

  const isHollow = point => ["type I error", "null holds"].includes(view.kinds[point.kind]);

  function rangeOf(points) {
    let low = view.ideal ?? Infinity, high = view.ideal ?? -Infinity;
    for (const {table, row, value} of points.filter(point => Number.isFinite(point.value))) {
      const bar = Number.isFinite(table.mcse[row]) ? table.mcse[row] : 0;
      [low, high] = [Math.min(low, value - bar), Math.max(high, value + bar)];
    }
    const margin = (high - low) / 16 || Math.abs(high) / 16 || 1;
    return low <= high ? [low - margin, high + margin] : [0, 1];
  }

  async function drawPanel({node, width, title, range, lines, dense}) {
    const [caption, plot] = node.children, axis = view.factors[roles.axis], mine = turn;
    caption.textContent = title;
    plot.ariaLabel = `${view.measure} by ${axis.name}. ${title} Arrow keys read the points.`;
    const traces = lines.map((line, i) => {
      const color = data.colours[i % data.colours.length], symbol = SYMBOLS[i % SYMBOLS.length];
      const beside = axis.numbers ? 0 : 0.5 * ((i + 0.5) / lines.length - 0.5);
      return {
        x: line.map(point => axis.numbers?.[point.x] ?? point.x + beside), y: line.map(point => point.value),
        mode: dense && line.length > 1 ? "lines" : axis.numbers ? "lines+markers" : "markers",
        line: {color, width: 1.5, dash: i < data.colours.length ? "solid" : "dot"},
        marker: {color, size: line.length > 30 ? 4 : 7, symbol: line.map(point => symbol + (isHollow(point) ? "-open" : ""))},
        error_y: {visible: !dense, array: line.map(point => point.table.mcse[point.row]), color, thickness: 1, width: 0},
        hovertext: line.map(entry), hoverinfo: "text",
      };
    });
    const every = Math.ceil(axis.levels.length / 12), ticks = [...axis.levels.keys()].filter(code => code % every === 0);
    const short = text => [...text].length > 24 ? [...text].slice(0, 23).join("") + "…" : text;
    const frame = {fixedrange: true, zeroline: false, gridcolor: "#e8e8e8", automargin: !axis.numbers};
    await Plotly.react(plot, traces, {
      width, height: width > 600 ? 380 : 260, margin: {l: 52, r: 10, t: 6, b: 42}, showlegend: false, hovermode: "closest",
      paper_bgcolor: "transparent", plot_bgcolor: "#fff", font: {family: "system-ui, sans-serif", color: "#222"},
      xaxis: {...frame, type: "linear", title: {text: plain(axis.name), standoff: 6}, ...(!axis.numbers && {
        tickvals: ticks, ticktext: ticks.map(code => plain(short(axis.levels[code]))), range: [-0.5, axis.levels.length - 0.5]})},
      yaxis: {...frame, type: "linear", range},
      shapes: view.ideal === null ? [] : [{type: "line", xref: "paper", x0: 0, x1: 1, y0: view.ideal, y1: view.ideal,
        layer: "above", line: {color: "#666", width: 1, dash: "dash"}}],
    }, {staticPlot: true});
    node.className = "";
    // Keys, mouse and finger all go through `select`. Plotly's own events would not do: it looks for a point at most
    // every 50 ms, and a click in between names the point before.
    const filled = [...lines.keys()].filter(i => lines[i].length), within = (i, list) => Math.max(0, Math.min(list.length - 1, i));
    let curve = filled[0], place = 0;
    const select = (...point) => {
      if (mine !== turn) return;  // until it is drawn again, a panel of an earlier view still gets events
      [curve, place] = point;
      describe(lines[curve][place]);
      Plotly.Fx.hover(plot, [{curveNumber: curve, pointNumber: place}]);
    };
    const move = (across, along) => {
      const next = filled[within(filled.indexOf(curve) + across, filled)];
      select(next, within(place + along, lines[next]));
    };
    plot.onpointermove = plot.onclick = event => {
      const point = nearest(plot, event);
      if (point) select(...point); else Plotly.Fx.unhover(plot);
    };
    plot.onfocus = () => plot.matches(":focus-visible") && move(0, 0);
    plot.onblur = plot.onmouseleave = () => Plotly.Fx.unhover(plot);
    plot.onkeydown = event => {
      const step = {ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0], Home: [0, -Infinity], End: [0, Infinity]}[event.key];
      if (step) { event.preventDefault(); move(...step); }
    };
  }

  // The curve, and the place on it, of the point that is nearest to a pointer, if one is within reach.
  function nearest(plot, {clientX, clientY}) {
    const area = plot.querySelector(".bglayer .bg").getBoundingClientRect(), {xaxis, yaxis} = plot.layout;
    const share = (value, {range: [low, high]}) => (value - low) / (high - low);
    let found, least = REACH;
    plot.data.forEach(({x, y}, curve) => x.forEach((_, place) => {
      const distance = Math.hypot(area.left + area.width * share(x[place], xaxis) - clientX,
        area.bottom - area.height * share(y[place], yaxis) - clientY);
      if (distance < least) [found, least] = [[curve, place], distance];
    }));
    return found;
  }

  function tabulate() {
    if (!part("numbers").open) return;
    const kept = keptFactors(), kinds = view.kinds.some(Boolean);
    const line = (tag, texts) => element("tr", {}, ...texts.map(text => element(tag, {}, text)));
    const rows = shown.slice(0, MOST_ROWS).map(point => line("td",
      [...kept.map(place => levelOf(point, place)), ...(kinds ? [view.kinds[point.kind]] : []), entry(point)]));
    const header = line("th", [...kept.map(place => view.factors[place].name), ...(kinds ? ["estimand"] : []), view.measure]);
    const caption = shown.length > MOST_ROWS ? [element("caption", {}, `The first ${MOST_ROWS} of ${shown.length} rows`)] : [];
    part("table").replaceChildren(...caption, element("thead", {}, header), element("tbody", {}, ...rows));
  }

  async function update() {
    const mine = ++turn, notes = [], names = places => places.map(place => view.factors[place].name).join(", ");
    part("figure").ariaBusy = "true";
    controls();
    const split = view.bundles.find(bundle => bundle.some(isAveraged) && !bundle.every(isAveraged));
    const way = view.bundles.reduce((sum, bundle, bit) => sum + (bundle.every(isAveraged) << bit), 0);
    const table = await columnsOf(view.ways[way], view.factors.length);
    if (mine !== turn) return;
    shown = split ? [] : pointsOf(table, view.digits[way]);
    const averaged = [...view.factors.keys()].filter(isAveraged);
    part("title").textContent = view.measure + (way ? `, averaged over ${names(averaged)}` : "");
    part("point").textContent = split ? `This design is so large that the page has averages over ${names(split)} only all together. Fix them all, or average over them all.`
      : shown.length ? "Point at a value, tap it, or use the arrow keys in a panel. Its Monte Carlo standard error is in brackets."
      : "No cell has these levels together. Choose others, or average.";
    const figures = layOut(shown, notes);
    if (view.ideal !== null) notes.push(`The dashed line is at ${view.ideal}.`);
    if (way) notes.push(`Averages have equal weights, and the verdict of their worst cell. Their errors ${view.bounds ? "are upper bounds" : "allow for shared random numbers"}.`);
    if (shown.some(point => point.table.unlike[point.row] && point.table.cases[point.row])) notes.push("The averages are not alike, as the design is unbalanced: some lack levels that others have.");
    if (shown.some(point => !Number.isFinite(point.value))) notes.push("Values that are infinite or not known are not drawn.");
    part("notes").textContent = shown.length ? [...notes, ...view.notes].join(" ") : "";
    for (const figure of figures) {  // one at a time, so that the first shows at once and the page stays responsive
      await drawPanel(figure);
      await new Promise(resume => setTimeout(resume));
      if (mine !== turn) return;
    }
    tabulate();
    part("figure").ariaBusy = "false";
  }

  document.head.append(element("script", {}, await unpacked(part("library").textContent).text()));
  part("numbers").ontoggle = tabulate;
  let width = innerWidth;
  addEventListener("resize", () => { if (width !== innerWidth) { width = innerWidth; update(); } });
  choose(data.views[0].measure);
  await update();
})();
