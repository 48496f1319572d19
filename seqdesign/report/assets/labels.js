// Numbers with the digits that tell them apart, and ticks and names that fit their room.
"use strict";

const labels = (() => {
  // In pixels, at the size of a chart's text. East Asian letters are twice as wide.
  const LETTER = 6.4;
  const widthOfLine = (line) => LETTER * d3.sum(line, (c) => (c.codePointAt(0) > 0x2e80 ? 1.7 : 1));
  const widthOf = (text) => d3.max(text.split("\n"), widthOfLine);

  function number(x, digits = 4) {
    const rounded = Number(x.toPrecision(Math.min(digits, 15)));
    const [plain, short] = [String(rounded), rounded.toExponential()];
    return short.length + 1 < plain.length ? short : plain;
  }

  // The fewest digits, from `least` on, with which no two of these look alike.
  function digitsFor(values, least) {
    const count = (digits) => new Set(values.map((x) => number(x, digits))).size;
    return d3.range(least, 15).find((digits) => count(digits) === count(15)) ?? 15;
  }

  // On lines of up to `room` pixels, broken after a space or a mark where there is one.
  function wrapped(text, room) {
    const lines = [""];
    for (const word of text.match(/[^\s_.-]*[\s_.-]?/gu)) {
      for (const part of widthOf(word) > room ? word : [word]) {
        if (lines.at(-1) && widthOf(lines.at(-1) + part.trimEnd()) > room) lines.push("");
        lines[lines.length - 1] += part;
      }
    }
    return lines.map((line) => line.trim()).join("\n");
  }

  // As many round ticks as `room` pixels hold, along a line of text or across the lines.
  function ticks(domain, room, { isLog = false, isUpright = false } = {}) {
    const tickFormat = (x) => number(x, 12);
    const scale = (isLog ? d3.scaleLog() : d3.scaleLinear()).domain(domain).range([0, room]);
    const size = (x) => (isUpright ? 26 : widthOf(tickFormat(x)) + 10);
    let found = [];
    for (let count = Math.min(8, Math.ceil(room / 30)); count > 0; count--) {
      const powers = isLog ? d3.ticks(...domain.map(Math.log10), count).filter(Number.isInteger) : [];
      found = powers.length > 1 ? powers.map((power) => 10 ** power) : d3.ticks(...domain, count);
      if (d3.pairs(found).every(([a, b]) => scale(b) - scale(a) >= (size(a) + size(b)) / 2)) break;
      found = found.slice(0, 1);
    }
    const widest = d3.max(found, (x) => widthOf(tickFormat(x))) ?? 0;
    return { options: { domain, ticks: found, tickFormat, ...(isLog && { type: "log" }) }, widest };
  }

  return { number, digitsFor, widthOf, wrapped, ticks };
})();
