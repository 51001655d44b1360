// Builds the page's tables, and shows the booking list and the route of a selected train.
"use strict";

const MAX_UNFILTERED_TRAINS = 30; // with more, the table of trains initially shows the used ones
const DETAIL_COLUMNS = /_cost$|^(hours|truck_leaves|truck_collects|itinerary)$/; // of the plan, initially hidden
const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#data").textContent);
const tables = Object.fromEntries(Object.entries(data.tables).map(([key, columns]) => [key, columns.map((c) => new Column(c))]));
const indexByKey = (columns = []) => Object.fromEntries(columns.map((column) => [column.key, column]));
const [plan, trains, changes, trucks] = [tables.plan, tables.trains, tables.changes, tables.trucks].map(indexByKey);
const listRows = (column) => [...Array(column?.length ?? 0).keys()];
const trainRows = new Map(listRows(trains.train).map((row) => [trains.train.getText(row), row]));
const journeys = new Map(data.bookings?.journeys), bookingLists = new Map(data.bookings?.lists);
const getTrainNames = (table, row) => journeys.get(table.train.getText(row)) ?? [table.train.getText(row)];
const highlightRoute = data.map ? createFlowMap($("#map"), data.map) : null;
const nameColumns = trains.train ? [trains.train] : [];
let selectedRow = null, bookingTable = null, trainTable = null, scrollAnchor = null;

// Show the booking list and the route of the train `name`. `opener` is the clicked element.
function selectTrain(name, opener) {
  if (!$("#booking-list").contains(opener)) scrollAnchor = { opener, top: opener.getBoundingClientRect().top };
  const list = bookingLists.get(name);
  const rows = listRows(plan.train).filter((row) => getTrainNames(plan, row).includes(name));
  setSelection(name);
  $("#booking-list h2").textContent = name;
  $("#description").textContent = list.description;
  $("#to-do").replaceChildren(...list.changes.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  $("#booking-totals").textContent = `Total: ${list.total}.`;
  $("#bookings").hidden = $("#booking-totals").hidden = !rows.length;
  bookingTable?.destroy();
  bookingTable = null;
  $("#bookings table").replaceChildren();
  if (rows.length) {
    const columns = data.bookings.titles
      .map(([name, title]) => [tables.plan.find((column) => column.name === name), title])
      .filter(([column]) => column && list.columns.includes(column.name))
      .map(([column, title]) => new Column({ ...column, title }));
    bookingTable = createTable("bookings", columns, { rows, nameColumns, pageLength: 10, decorateRow: createLinker(plan, "train") });
  }
  highlightRoute?.(collectRouteFlows(name, rows));
  $("#booking-list").scrollIntoView({ block: "nearest" });
  $("#close").focus({ preventScroll: true });
}

// Close the booking list, and scroll its opener back to its earlier position in the viewport.
function closeBookingList() {
  setSelection(null);
  highlightRoute?.(null);
  if (!scrollAnchor.opener.isConnected) return;
  scrollBy(0, scrollAnchor.opener.getBoundingClientRect().top - scrollAnchor.top);
  scrollAnchor.opener.focus({ preventScroll: true });
}

function setSelection(name) {
  selectedRow = trainRows.get(name);
  $("#booking-list").hidden = name === null;
  trainTable?.draw("page");
}

// Print `section` without the rest of the page.
function printSection(section) {
  section.classList.add("print-only");
  addEventListener("afterprint", () => section.classList.remove("print-only"), { once: true });
  print();
}

// Return the flows of the train `name` and of all other legs of the plan's `rows` on it, or null if it does not run.
function collectRouteFlows(name, rows) {
  const train = trainRows.get(name);
  if (train === undefined || trains.cancelled?.getText(train)) return null;
  const getTerminals = (row) => [trains.origin.getText(row), trains.destination.getText(row)];
  const rail = new Map(), truck = new Map();
  function addFlow(flows, ends, containers) {
    const key = JSON.stringify(ends);
    flows.set(key, [...ends, (flows.get(key)?.[2] ?? 0) + containers]);
  }
  addFlow(rail, getTerminals(train), trains.used.getSortKey(train));
  for (const row of rows) {
    const others = getTrainNames(plan, row).filter((other) => other !== name && trainRows.has(other));
    for (const other of others) addFlow(rail, getTerminals(trainRows.get(other)), plan.containers.getSortKey(row));
  }
  for (const row of listRows(trucks.train)) {
    if (trucks.status?.getText(row) === "cancelled" || !getTrainNames(trucks, row).includes(name)) continue;
    addFlow(truck, [trucks.from.getText(row), trucks.to.getText(row)], trucks.containers.getSortKey(row));
  }
  return { rail: [...rail.values()], truck: [...truck.values()].sort((a, b) => b[2] - a[2]) };
}

// Replace each train name in `cell` by a button. `text` is a train, or a journey such as "T1 > T2".
function linkTrains(cell, text) {
  const names = bookingLists.has(text) ? [text] : journeys.get(text) ?? text.split(" > ");
  if (!names.some((name) => bookingLists.has(name))) return;
  const nodes = names.map((name) => {
    if (!bookingLists.has(name)) return name;
    const button = Object.assign(document.createElement("button"), { textContent: name });
    button.onclick = (event) => {
      event.stopPropagation();
      selectTrain(name, button);
    };
    return button;
  });
  cell.replaceChildren(...nodes.flatMap((node) => [" > ", node]).slice(1));
}

// Return a `decorateRow` callback that links the trains in those of the columns `keys` that `table` has.
function createLinker(table, ...keys) {
  return (_, row, getCell) => keys.forEach((key) => getCell(key) && linkTrains(getCell(key), table[key].getText(row)));
}

// A move is listed both under "To cancel" and under "To book".
function showChanges() {
  const hasText = (key) => (row) => Boolean(changes[key]?.getText(row));
  const isMove = (row) => changes.action.getText(row) === "move";
  createTable("changes", tables.changes, {
    views: { "All changes": null, "To cancel": hasText("from"), "To move": isMove, "To book": hasText("to") },
    nameColumns,
    pageLength: 15,
    decorateRow: createLinker(changes, "from", "to"),
  });
}

// A leg whose pick-up has moved to another day is also listed under its old day, as moved, but is not counted there.
function showTrucks() {
  const timeColumns = [trucks.pick_up, trucks.previous_pick_up].filter(Boolean);
  const getDay = (time) => time.slice(0, "Mon 2027-03-01".length);
  const days = [...new Set(timeColumns.flatMap(({ texts }) => texts.map(getDay)))].filter(Boolean);
  days.sort((a, b) => stripWeekday(a).localeCompare(stripWeekday(b)));
  const dayFilters = days.map((day) => [day, (row) => timeColumns.some((column) => getDay(column.getText(row)) === day)]);
  function getStatus(row) {
    const day = $("#trucks .day").value;
    return days.includes(day) && getDay(trucks.pick_up.getText(row)) !== day ? "moved" : trucks.status?.getText(row);
  }
  const isDriven = (row) => !["cancelled", "moved"].includes(getStatus(row));
  createTable("trucks", tables.trucks, {
    views: trucks.status && { "All legs": null, "New, changed or cancelled": (row) => getStatus(row) !== "unchanged", "To drive": isDriven },
    days: days.length ? Object.fromEntries([["All days", null], ...dayFilters]) : {},
    nameColumns,
    isCounted: isDriven,
    decorateRow: createLinker(trucks, "train"),
    updateRow(tr, row, getCell) {
      if (!trucks.status) return;
      const status = (tr.dataset.status = getStatus(row));
      getCell("status").classList.add("status");
      getCell("status").textContent = status === "moved" ? `moved to ${getDay(trucks.pick_up.getText(row))}` : status;
    },
  });
  $("#print-trucks").onclick = () => printSection($("#trucks-section"));
}

function showTrains() {
  const limits = Object.values(data.limits);
  const isUsed = (row) => trains.used.getSortKey(row) > 0;
  const isCancelled = (row) => Boolean(trains.cancelled?.getText(row));
  const getCapacity = (key, row) => (trains[key]?.getText(row) ? trains[key].getSortKey(row) : Number.MAX_VALUE);
  const isFull = (row) => !isCancelled(row) && limits.some(([used, max]) => trains[used].getSortKey(row) === getCapacity(max, row));
  const isLong = trainRows.size > MAX_UNFILTERED_TRAINS && listRows(trains.train).some(isUsed);
  trainTable = createTable("trains", tables.trains, {
    views: { "All trains": null, "Used": isUsed, "Full": isFull, "Unused": (row) => !isUsed(row) && !isCancelled(row), ...(trains.cancelled && { Cancelled: isCancelled }) },
    initialView: isLong ? "Used" : undefined,
    pageLength: 15,
    decorateRow(tr, row, getCell) {
      tr.onclick = () => selectTrain(trains.train.getText(row), tr.querySelector("button"));
      linkTrains(getCell("train"), trains.train.getText(row));
      if (isCancelled(row)) {
        tr.dataset.status = "cancelled";
        getCell("cancelled").classList.add("status");
      }
      for (const [used, max] of limits) {
        getCell(used).classList.add("load");
        getCell(used).classList.toggle("unlimited", isCancelled(row) || getCapacity(max, row) === Number.MAX_VALUE);
        getCell(used).style.setProperty("--share", `${Math.round((100 * trains[used].getSortKey(row)) / (getCapacity(max, row) || 1))}%`);
      }
    },
    updateRow: (tr, row) => tr.classList.toggle("selected", row === selectedRow),
  });
}

function showPlan() {
  const isByRoad = (row) => plan.train.getText(row) === "road", isLate = (row) => Boolean(plan.late?.getText(row));
  const isPending = (row) => !plan.has_started.getText(row);
  const table = createTable("plan", tables.plan, {
    views: { "All rows": null, "By rail": (row) => !isByRoad(row), "By road": isByRoad, ...(plan.late && { Late: isLate }), ...(plan.has_started && { "Not started": isPending }) },
    nameColumns,
    decorateRow(tr, row, getCell) {
      tr.classList.toggle("late", isLate(row));
      linkTrains(getCell("train"), plan.train.getText(row));
    },
  });
  const details = tables.plan.flatMap(({ key }, index) => (DETAIL_COLUMNS.test(key) ? [index] : []));
  $("#details").parentNode.hidden = !details.length;
  $("#details").onchange = () => {
    const page = table.columns(details).visible($("#details").checked).page();
    table.applyFilters();
    if (page < table.page.info().pages) table.page(page).draw("page");
  };
  if (details.length) $("#details").onchange();
}

// The default for any other table: it sorts, filters and links its trains.
function showTable(key) {
  const isCounted = key === "changes_by_train" ? null : undefined; // additions and removals have no meaningful sum
  createTable(key, tables[key], { nameColumns, isCounted, decorateRow: createLinker(indexByKey(tables[key]), "train") });
}

const RENDERERS = { changes: showChanges, trains: showTrains, plan: showPlan, trucks: showTrucks };
for (const key in tables) {
  if (document.getElementById(key)) (RENDERERS[key] ?? showTable)(key);
}
$("#print").onclick = () => print();
if (data.bookings) {
  $("#close").onclick = closeBookingList;
  $("#print-list").onclick = () => printSection($("#map-and-list"));
}
