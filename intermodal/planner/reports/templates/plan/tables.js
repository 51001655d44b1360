// Tables that sort and filter. DataTables interprets strings as HTML, so all text is escaped.
"use strict";

const MAX_PRINTED_ROWS = 2000; // rows of a table; with more, the browser takes too long to lay out the pages
const PAPER_WIDTH = 1150; // pixels on screen, of a table that just fits on a landscape page
const MIN_PRINT_SCALE = 0.55; // on paper; smaller print is not legible, so the cells wrap instead
const WRAP_PATTERNS = { long: /.{30}|\n/, prose: /.{120}/ }; // the classes of cells that wrap
const TRAIN_COLUMNS = ["train", "from", "to"];
const NARROWER_LAYOUTS = ["compact", "stacked"]; // classes of a table, tried in turn until it fits
const escapeHtml = (text) => text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
const PLAIN_LETTERS = { ł: "l", ø: "o", đ: "d", ð: "d", ı: "i", ħ: "h", ß: "ss", æ: "ae", œ: "oe", þ: "th" }; // which have no accent to drop
const stripAccents = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const normalizeText = (text) => stripAccents(text).replace(/[^ -~]/g, (letter) => PLAIN_LETTERS[letter] ?? letter).replace(/\s+/g, " ");
const formatNumber = (number) => number.toLocaleString("en");
const stripWeekday = (time) => time.slice("Mon ".length);

// Return whether `name` contains `word` without splitting a number: T10 does not contain T1.
function containsWholeNumbers(name, word) {
  const splitsNumber = (index) => /\d\d/.test(name.substring(index - 1, index + 1));
  for (let index = name.indexOf(word); index >= 0; index = name.indexOf(word, index + 1)) {
    if (!splitsNumber(index) && !splitsNumber(index + word.length)) return true;
  }
  return false;
}

// A column as page.py encodes it. Sort keys and normalized texts are computed lazily.
class Column {
  constructor(encoded) {
    Object.assign(this, encoded);
    this.length = (this.codes ?? this.texts).length;
  }
  lookUp(values, row) {
    return values[this.codes ? this.codes[row] : row];
  }
  getText(row) {
    return this.lookUp(this.texts, row);
  }
  // An itinerary has a line per train. A time may break at its spaces, but not at the hyphens of its date.
  getHtml(row) {
    const html = escapeHtml(this.getText(row));
    if (this.key === "itinerary") return html.replaceAll(", then ", "\n");
    return this.isTime ? html.replace(/\S+/g, "<span>$&</span>") : html;
  }
  matchesRow(row, phrase) {
    return this.matchesText(this.lookUp(this.getNormalizedTexts(), row), phrase);
  }
  matchesAnyRow(phrase) {
    return this.getNormalizedTexts().some((text) => this.matchesText(text, phrase));
  }
  matchesText(text, phrase) {
    return TRAIN_COLUMNS.includes(this.key) ? containsWholeNumbers(text, phrase) : text.includes(phrase);
  }
  getNormalizedTexts() {
    return (this.normalizedTexts ??= this.texts.map((text) => normalizeText(this.isNumeric ? `${text} ${text.replaceAll(",", "")}` : text)));
  }
  // A number's value, or else the text's index in natural sort order, where T2 precedes T10.
  getSortKey(row) {
    return this.lookUp((this.sortKeys ??= this.computeSortKeys()), row);
  }
  computeSortKeys() {
    const digits = this.texts.map((text) => (this.isNumeric ? text.replaceAll(",", "") : text));
    const numbers = digits.map((text) => (text === "unlimited" ? Number.MAX_VALUE : text ? +text : -Number.MAX_VALUE));
    if (!numbers.some(Number.isNaN)) return numbers;
    const keys = this.isTime ? this.texts.map(stripWeekday) : this.texts;
    const sorted = [...keys].sort(new Intl.Collator("en", { numeric: true }).compare);
    const indexes = new Map(sorted.map((text, index) => [text, index]));
    return keys.map((key) => indexes.get(key));
  }
}

// Split `query` into phrases. Words that are adjacent in a cell of `columns` form one phrase, so that
// "RTM-BUS Mon" matches that train and not any RTM-BUS with a Monday in its row.
function parseQuery(query, columns) {
  const phrases = [];
  for (const word of normalizeText(query).split(" ").filter(Boolean)) {
    const extended = `${phrases.at(-1)} ${word}`;
    if (phrases.length && columns.some((column) => column.matchesAnyRow(extended))) phrases.splice(-1, 1, extended);
    else phrases.push(word);
  }
  return phrases;
}

// Make a table narrower until no column is cut off: first its cells wrap, and then its rows.
function fitToWidth(table) {
  table.classList.remove(...NARROWER_LAYOUTS);
  for (const layout of NARROWER_LAYOUTS) {
    if (table.offsetWidth > table.closest(".listing").offsetWidth) table.classList.add(layout);
  }
}
addEventListener("resize", () => document.querySelectorAll(".listing table").forEach(fitToWidth));

// Create the DataTable in element `id`. `views` and `days` map the options of two selects to row predicates.
// `isCounted` selects the rows whose containers are summed, and null omits the sum. `nameColumns` have the trains' names.
// `decorateRow(tr, row, getCell)` runs when a row is created, and `updateRow` likewise on every draw.
function createTable(id, columns, { views = {}, initialView, days = {}, rows, pageLength = 25, isCounted = () => true, decorateRow, updateRow, nameColumns = [] } = {}) {
  const container = document.getElementById(id);
  const [search, columnSelect, viewSelect, daySelect] = container.querySelectorAll("[type=search], select");
  const containers = isCounted && columns.find((column) => column.key === "containers");
  rows ??= [...Array(columns[0].length).keys()];
  container.style.maxWidth = `${Math.max(15 * columns.length, 40)}em`; // so that few columns stay close together
  search.value = "";
  const table = new DataTable(container.querySelector("table"), {
    data: rows.map((row) => ({ row })),
    columns: columns.map((column) => ({
      title: escapeHtml(column.title),
      className: column.isNumeric ? "number" : column.key === "itinerary" ? "lines" : "",
      data: "row",
      type: "num",
      searchable: false,
      render: (row, purpose) => (purpose === "sort" ? column.getSortKey(row) : column.getHtml(row)),
    })),
    createdRow(tr, { row }, _, cells) {
      for (const [name, pattern] of Object.entries(WRAP_PATTERNS)) {
        columns.forEach((column, k) => cells[k].classList.toggle(name, column.key !== "itinerary" && pattern.test(column.getText(row))));
      }
      columns.forEach((column, k) => (cells[k].dataset.title = column.title)); // for the stacked layout
      tr.getCell = (key) => cells[columns.findIndex((column) => column.key === key)];
      decorateRow?.(tr, row, tr.getCell);
    },
    rowCallback: (tr, { row }) => updateRow?.(tr, row, tr.getCell),
    infoCallback(settings, start, end, all, count) {
      const filtered = new DataTable.Api(settings).rows({ search: "applied" }).data().toArray();
      const filters = days[daySelect.value] ? [daySelect.value] : [];
      if (views[viewSelect.value]) filters.push(viewSelect.value.toLowerCase());
      if (search.value) filters.push(`“${search.value}”`);
      let text = `${formatNumber(count)} ${count === 1 ? "row" : "rows"}`;
      if (end - start + 1 < count) text = `${formatNumber(start)} to ${formatNumber(end)} of ${text}`;
      if (filters.length) text += ` (of ${formatNumber(all)} in all: ${filters.join(", ")})`;
      const counted = filtered.filter(({ row }) => containers?.getText(row) && isCounted(row));
      if (containers) text += ` · containers: ${formatNumber(counted.reduce((sum, { row }) => sum + containers.getSortKey(row), 0))}`;
      return escapeHtml(text);
    },
    drawCallback: () => fitToWidth(container.querySelector("table")),
    order: [],
    // A second page is not worth it for a few more rows.
    pageLength: rows.length <= 1.5 * pageLength ? Math.max(rows.length, pageLength) : pageLength,
    autoWidth: false,
    layout: { topStart: "info", topEnd: null, bottomEnd: { paging: { firstLast: false } } },
    language: { emptyTable: "None", zeroRecords: "No row matches" },
  });

  columnSelect.replaceChildren(new Option("in any column", ""), ...columns.map((c, k) => new Option(`in ${c.title}`, k)));
  for (const [select, predicates] of [[viewSelect, views], [daySelect, days]]) {
    select.replaceChildren(...Object.keys(predicates).map((name) => new Option(name, name, false, name === initialView)));
    select.hidden = !select.length;
  }
  // Only visible columns are searched.
  function applyFilters() {
    const isShown = table.columns().visible().toArray();
    isShown.forEach((shown, k) => (columnSelect[k + 1].hidden = columnSelect[k + 1].disabled = !shown));
    if (columnSelect.selectedOptions[0].hidden) columnSelect.value = "";
    const searched = columnSelect.value ? [columns[columnSelect.value]] : columns.filter((_, k) => isShown[k]);
    const phrases = parseQuery(search.value, [...searched, ...nameColumns]);
    const predicates = [views[viewSelect.value], days[daySelect.value]].filter(Boolean);
    const matches = (row) => phrases.every((phrase) => searched.some((column) => column.matchesRow(row, phrase)));
    table.search.fixed("tools", (_, { row }) => predicates.every((predicate) => predicate(row)) && matches(row)).draw();
  }
  search.oninput = columnSelect.onchange = viewSelect.onchange = daySelect.onchange = table.applyFilters = applyFilters;
  if (initialView) applyFilters();
  return table;
}

// In print, show all the filtered rows, and scale a table down to the paper's width.
let undoSteps = [];
addEventListener("beforeprint", () => {
  for (const node of DataTable.tables({ visible: true })) {
    const table = new DataTable.Api(node);
    const { length, page } = table.page.info();
    undoSteps.unshift(() => table.page.len(length).page(page).draw("page"));
    table.page.len(MAX_PRINTED_ROWS).page(0).draw("page");
    node.classList.remove(...NARROWER_LAYOUTS);
    node.style.width = "min-content";
    const fit = Math.min(1, PAPER_WIDTH / node.offsetWidth);
    node.style.cssText = `--fit: ${Math.max(fit, MIN_PRINT_SCALE)}`;
    node.classList.toggle("wrapped", fit < MIN_PRINT_SCALE);
  }
});
addEventListener("afterprint", () => undoSteps.splice(0).forEach((undo) => undo()));
