"use strict";
// Times are seconds on the plant's local clock, handled as if they were UTC.
(async () => {
  const DAY = 86400;
  const PRINT_WIDTH = 680;
  const data = JSON.parse(document.getElementById("data").textContent);
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = {
    displaylogo: false,
    showSendToCloud: false,
    showTips: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["toImage"]],
    doubleClick: "autosize",
  };
  let view = data.view;
  let printing = false;

  const stamp = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19);

  function secondsOf(text) {
    const [year, month = 1, day = 1, hour = 0, minute = 0] = text.split(/[- T:]/).map(Number);
    return Date.UTC(year, month - 1, day, hour, minute) / 1000;
  }

  async function inflate(text) {
    const letters = atob(text);
    const zipped = new Uint8Array(letters.length);
    for (let i = 0; i < letters.length; i++) zipped[i] = letters.charCodeAt(i);
    const stream = new Response(zipped).body.pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = planes.length / 4;
    const bytes = new Uint8Array(planes.length);
    for (let plane = 0; plane < 4; plane++) {
      for (let i = 0; i < count; i++) bytes[4 * i + plane] = planes[plane * count + i];
    }
    return new Float32Array(bytes.buffer);
  }

  const arrays = await Promise.all(data.arrays.map(inflate));

  // Return a copy with the packed arrays decoded and cut to first..stop. Plotly changes its input.
  function unpack(value, first, stop) {
    if (Array.isArray(value)) return value.map((item) => unpack(item, first, stop));
    if (value === null || typeof value !== "object") return value;
    if (!("packed" in value)) {
      return Object.fromEntries(Object.entries(value).map(([k, v]) => [k, unpack(v, first, stop)]));
    }
    const unit = 10 ** value.exponent;
    const whole = arrays[value.packed].subarray(first, stop);
    const values = Array.from(whole, (n) => (Number.isFinite(n) ? n * unit : null));
    if (!value.rows) return values;
    const width = values.length / value.rows;
    return Array.from({ length: value.rows }, (_, n) => values.slice(n * width, (n + 1) * width));
  }

  function edgesOf(level) {
    if (!level.edges) {
      const lengths = arrays[level.lengths.packed];
      level.edges = new Float64Array(lengths.length + 1).fill(data.span[0]);
      lengths.forEach((length, i) => (level.edges[i + 1] = level.edges[i] + length));
    }
    return level.edges;
  }

  // Return the visible part of the chart, at the finest level of detail that suits the view.
  function inView(chart, section) {
    const [from, to] = view;
    const suits = (level) => to - from <= level.longest_s && to <= edgesOf(level).at(-1);
    const level = chart.levels.find(suits) ?? chart.levels.at(-1);
    const finest = level === chart.levels[0];
    const edges = edgesOf(level);
    const first = Math.max(edges.findIndex((edge) => edge > from) - 1, 0);
    const stop = edges.findIndex((edge) => edge >= to) + 1 || edges.length;
    const x = Array.from(edges.subarray(first, stop), stamp);
    const traces = unpack(level.traces, first, stop).map((trace) => ({ ...trace, x }));
    const layout = unpack(chart.layout);
    Object.assign(layout.xaxis, { range: view.map(stamp), hoverformat: level.hoverformat });
    layout.xaxis.rangebreaks = layout.xaxis.rangebreaks.filter(
      ({ bounds }) => finest && bounds[1] > x[0] && bounds[0] < x.at(-1),
    );
    const marks = finest ? unpack(chart.marks) : [];
    const twice = marks.some((mark) => mark.x.some((time) => time >= x[0] && time < x.at(-1)));
    const note = level.note + (twice ? "; dots mark the hour that the clocks repeat" : "");
    section.querySelector(".level").textContent = `${note}.${advice(chart, finest)}`;
    updateControls(section);
    return { data: [...traces, ...marks], layout };
  }

  function advice(chart, finest) {
    if (printing) return "";
    if (finest) return touch ? "" : " Drag across the chart to zoom.";
    if (!chart.cut) return " Zoom in to see the steps.";
    const held = `To stay small, this file holds single steps only before ${chart.cut}`;
    return ` ${held}; timeseries.csv has them all.`;
  }

  function updateControls(section) {
    const [from, to] = view;
    const [start, end] = data.span;
    section.querySelector("input").value = stamp(from).slice(0, 10);
    section.querySelector("[data-move='-1']").disabled = from <= start;
    section.querySelector("[data-move='1']").disabled = to >= end;
    for (const button of section.querySelectorAll("[data-days]")) {
      const length = button.dataset.days * DAY || end - start;
      button.setAttribute("aria-pressed", length === to - from);
    }
  }

  function draw({ section, element, charts, chosen }) {
    const chart = charts[chosen];
    const figure = chart.levels ? inView(chart, section) : unpack(chart);
    const width = printing ? PRINT_WIDTH : section.clientWidth;
    // Touching a chart scrolls the page. Series that the reader hid in the legend stay hidden.
    Object.assign(figure.layout, { width, dragmode: touch ? false : "zoom" });
    figure.layout.legend.uirevision = `chart ${chosen}`;
    if (width < 600) {
      figure.layout.font.size = 11;
      // The legend wraps, and must not squeeze the plot.
      const named = figure.data.filter((trace) => trace.name && trace.showlegend !== false);
      if (figure.layout.showlegend !== false) figure.layout.height += 10 * named.length;
    }
    // At a new width, an update in place would leave the legend and the axis titles where they
    // were, and would resize a Sankey diagram with an animation, too late for printing.
    if (chart.levels && element.layout?.width === width) {
      return Plotly.react(element, figure.data, figure.layout, config);
    }
    const drawn = Plotly.newPlot(element, figure.data, figure.layout, config);
    if (chart.levels) followZoom(element);
    return drawn;
  }

  function show(from, length) {
    const [start, end] = data.span;
    length = Math.min(Math.max(length, 60), end - start);
    from = Math.min(Math.max(from, start), end - length);
    view = [from, from + length];
    figures.filter((figure) => figure.charts[0].levels).forEach(draw);
  }

  function followTime({ section }) {
    const length = () => view[1] - view[0];
    const midnight = (seconds) => Math.floor(seconds / DAY) * DAY;
    for (const button of section.querySelectorAll("[data-days]")) {
      const asked = button.dataset.days * DAY;
      button.hidden = 1.05 * asked > data.span[1] - data.span[0];
      button.onclick = () => show(midnight(view[0]), asked || Infinity);
    }
    for (const button of section.querySelectorAll("[data-move]")) {
      button.onclick = () => show(view[0] + button.dataset.move * length(), length());
    }
    const input = section.querySelector("input");
    [input.min, input.max] = [data.span[0], data.span[1] - 1].map((s) => stamp(s).slice(0, 10));
    input.onchange = () => {
      // A date is out of range while the reader is still typing its year.
      if (!input.value || !input.validity.valid) return;
      const all = length() === data.span[1] - data.span[0];
      show(secondsOf(input.value), all ? DAY : length());
    };
  }

  function followZoom(element) {
    element.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) show(0, Infinity);
      else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
        const [from, to] = element.layout.xaxis.range.map(secondsOf);
        show(from, to - from);
      }
    });
  }

  // Choosing a strategy or a metric in one section chooses it in every section that offers it.
  function choose(label) {
    for (const figure of figures) {
      const number = figure.choices.findIndex((button) => button.textContent === label);
      if (number < 0 || number === figure.chosen) continue;
      figure.choices.forEach((button, n) => button.setAttribute("aria-pressed", n === number));
      figure.chosen = number;
      draw(figure);
    }
  }

  const figures = [...document.querySelectorAll("[data-charts]")].map((section) => ({
    section,
    element: section.querySelector(".chart"),
    charts: data.charts.splice(0, Number(section.dataset.charts)),
    choices: [...section.querySelectorAll(".choices button")],
    chosen: 0,
  }));
  document.getElementById("no-charts")?.remove();
  for (const figure of figures) {
    try {
      await draw(figure);
      for (const button of figure.choices) button.onclick = () => choose(button.textContent);
      if (figure.charts[0].levels) followTime(figure);
    } catch (error) {
      console.error(error);
      figure.element.textContent = `This chart could not be drawn: ${error.message}`;
    }
    await new Promise((resume) => setTimeout(resume));
  }

  let drawnWidth = document.body.clientWidth;
  let pending;
  addEventListener("resize", () => {
    clearTimeout(pending);
    pending = setTimeout(() => {
      if (drawnWidth !== document.body.clientWidth) figures.forEach(draw);
      drawnWidth = document.body.clientWidth;
    }, 150);
  });

  // Printing opens every table. Afterwards, only those that the reader had opened stay open.
  let folded = [];
  addEventListener("beforeprint", () => {
    if (!printing) folded = [...document.querySelectorAll("details:not([open])")];
    setPrinting(true);
  });
  addEventListener("afterprint", () => setPrinting(false));

  function setPrinting(on) {
    printing = on;
    for (const details of folded) details.open = on;
    figures.forEach(draw);
  }

  document.body.dataset.ready = "true";
})();
