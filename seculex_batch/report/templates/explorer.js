// Draws the envelopes of the day and the customers that the reader picks. See explorer.py.
(() => {
  "use strict";
  if (!window.DecompressionStream) return; // the still picture stays
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("explorer-data").textContent);
  const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [460, 210, 44, 448, 8, 186];
  const UNKNOWN = -32768;
  const passive = new Set(data.passive);
  const chosen = [...data.chosen];
  let day = data.day;

  function add(parent, tag, attributes = {}, text = "") {
    const inSvg = tag === "svg" || parent instanceof SVGElement;
    const made = inSvg
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.textContent = text;
    return parent.appendChild(made);
  }

  async function unpack({ packed }) {
    const bytes = Uint8Array.from(atob(packed), (c) => c.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  function valuesOf(bytes, products, customer) {
    const count = data.names.length, plane = (bytes.length - count) / 2;
    const exponent = (bytes[customer] << 24) >> 24;
    const stored = (series, product) => {
      const at = count + (series * products + product) * count + customer;
      return bytes[at] | (bytes[at + plane] << 8);
    };
    const kw = {};
    data.series.forEach((name, series) => {
      kw[name] = Array.from({ length: products }, (_, product) => {
        const sum = stored(series, product) + (series % 2 ? stored(series - 1, product) : 0);
        const whole = (sum << 16) >> 16;
        return whole === UNKNOWN ? NaN : whole * 10 ** exponent;
      });
    });
    return { kw, decimals: Math.max(-exponent, 0) };
  }

  const clock = (minutes) =>
    [Math.floor(minutes / 60), minutes % 60].map((n) => String(n).padStart(2, "0")).join(":");
  const signed = (value, decimals) =>
    Number.isNaN(value) ? "–" : value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−");

  function drawAxes(svg, today, all) {
    const [least, most] = [Math.min(0, ...all), Math.max(0, ...all)];
    const rough = (most - least || 1) / 5, power = 10 ** Math.floor(Math.log10(rough));
    const tick = [1, 2, 5, 10].map((n) => n * power).find((n) => n >= rough);
    const [low, high] = [Math.floor(least / tick - 0.05), Math.ceil(most / tick + 0.05)];
    const [start, end] = [today.passed[0], today.passed.at(-1) + data.minutes];
    const x = (minutes) => LEFT + ((RIGHT - LEFT) * (minutes - start)) / (end - start);
    const y = (kw) => BOTTOM - ((BOTTOM - TOP) * (kw / tick - low)) / (high - low);
    for (let n = low; n <= high; n++) {
      add(svg, "path", { d: `M${LEFT},${y(n * tick)}H${RIGHT}`, class: n ? "grid" : "zero" });
      const label = signed(n * tick, Math.max(-Math.floor(Math.log10(tick)), 0));
      add(svg, "text", { x: LEFT - 6, y: y(n * tick) + 4, "text-anchor": "end" }, label);
    }
    const every = [15, 60, 180].find((minutes) => (end - start) / minutes <= 9) ?? 360;
    today.wall.forEach((wall, i) => {
      if (wall % every && today.wall.length > 4) return;
      const at = { x: x(today.passed[i]), y: BOTTOM + 17, "text-anchor": "middle" };
      add(svg, "text", at, clock(wall));
    });
    return { x, y };
  }

  function drawPanel(today, bytes, customer) {
    const { kw, decimals } = valuesOf(bytes, today.wall.length, customer);
    const name = data.names[customer], panel = add(byId("panels"), "figure");
    const caption = add(panel, "figcaption", {}, name + (passive.has(customer) ? " (passive)" : ""));
    add(caption, "button", { "aria-label": `Remove ${name}` }, "×").onclick = () => {
      chosen.splice(chosen.indexOf(customer), 1);
      draw();
    };
    const svg = add(panel, "svg", {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `Envelopes of ${name}`,
    });
    const band = add(svg, "path", { class: "allocated" });
    const { x, y } = drawAxes(svg, today, Object.values(kw).flat().filter(Number.isFinite));
    const spans = today.passed.map((minutes) => [x(minutes), x(minutes + data.minutes)]);
    const box = ([from, to], i) => Number.isNaN(kw.initial_lower[i]) ? "" :
      `M${from},${y(kw.initial_lower[i])}H${to}V${y(kw.initial_upper[i])}H${from}Z`;
    band.setAttribute("d", spans.map(box).join(""));
    for (const series of ["lower", "upper", "wanted", "real"].filter((each) => each in kw)) {
      const steps = spans.map(([from, to], i) => {
        const joined = i && spans[i - 1][1] === from && !Number.isNaN(kw[series][i - 1]);
        const value = kw[series][i];
        return Number.isNaN(value) ? "" : `${joined ? "L" : "M"}${from},${y(value)}H${to}`;
      });
      add(svg, "path", { d: steps.join(""), class: series });
    }
    const readout = add(panel, "p", { class: "note" });
    spans.forEach(([from, to], i) => {
      const at = (series) => signed(kw[series][i], decimals);
      const place = { x: from, y: TOP, width: to - from, height: BOTTOM - TOP, class: "product" };
      add(svg, "rect", place).onpointerenter = () => {
        const powers = kw.wanted ? `; wanted ${at("wanted")}, real ${at("real")}` : "";
        readout.textContent = `${clock(today.wall[i])}: allocated ${at("initial_lower")} to ` +
          `${at("initial_upper")}, traded ${at("lower")} to ${at("upper")}${powers}`;
      };
    });
  }

  async function draw(message = "") {
    const today = data.days[day], bytes = await unpack(today);
    if (today !== data.days[day]) return; // another day was picked meanwhile
    byId("day").value = today.date;
    byId("earlier").disabled = day === 0;
    byId("later").disabled = day === data.days.length - 1;
    byId("message").textContent = message || (chosen.length ? "" : "Add a customer to see it.");
    [...byId("days").children].forEach((bar, i) => bar.classList.toggle("picked", i === day));
    byId("panels").replaceChildren();
    for (const customer of chosen) drawPanel(today, bytes, customer);
  }

  function pick(index) {
    day = index;
    draw();
  }

  function addCustomer() {
    const typed = byId("customer").value.trim(), lower = typed.toLowerCase();
    if (!typed) return;
    const like = data.names.flatMap((name, i) => (name.toLowerCase().includes(lower) ? [i] : []));
    const customer = data.names.includes(typed) ? data.names.indexOf(typed) : like[0];
    if (data.names[customer] !== typed && like.length !== 1) {
      return draw(`${like.length || "No"} customers have “${typed}” in their name.`);
    }
    if (chosen.includes(customer)) chosen.splice(chosen.indexOf(customer), 1);
    chosen.unshift(customer);
    byId("customer").value = "";
    draw();
  }

  const highest = Math.max(...data.days.map((each) => each.score)) || 1;
  data.days.forEach(({ date, score }, i) => {
    const title = `${date}: ${score.toLocaleString("en")} ${data.score}`;
    const bar = add(byId("days"), "span", { title });
    add(bar, "i").style.height = `${Math.max((100 * score) / highest, 3)}%`;
    bar.onclick = () => pick(i);
  });
  for (const value of data.names) add(byId("names"), "option", { value });
  Object.assign(byId("day"), { min: data.days[0].date, max: data.days.at(-1).date });
  byId("day").onchange = ({ target: { value } }) => {
    const index = data.days.findIndex((each) => each.date === value);
    if (index >= 0) pick(index);
    else if (value) byId("message").textContent = `This page does not hold ${value}.`;
  };
  byId("earlier").onclick = () => pick(Math.max(day - 1, 0));
  byId("later").onclick = () => pick(Math.min(day + 1, data.days.length - 1));
  byId("customer").onchange = addCustomer;
  byId("explorer").hidden = false;
  byId("still").hidden = true;
  draw();
})();
