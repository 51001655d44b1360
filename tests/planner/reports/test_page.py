"""The plan's page, in a real browser: Chromium from the PATH, driven by playwright."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.pages import launch_chromium

import intermodal as im
from intermodal.planner.reports.report import ReportTable
from intermodal.planner.template import example_tables

pytestmark = pytest.mark.slow

MARKUP = '<b>&"'


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as launched:
        yield launched


@pytest.fixture
def open_page(browser, tmp_path):
    """Open a result's page, and assert that it requests no other URL and logs no error."""
    context = browser.new_context(viewport={"width": 1400, "height": 900}, offline=True)
    page, path, requests, errors = context.new_page(), tmp_path / "plan.html", [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    page.on("console", errors.append)  # reports requests that the security policy blocks
    page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))

    def open_result(result):
        result.save(path)
        page.goto(path.as_uri())
        return page

    yield open_result
    context.close()
    assert {url for url in requests if not url.startswith("data:")} == {path.as_uri()}
    assert errors == []


def get_column(page, table, title):
    index = page.locator(f"#{table} th").all_text_contents().index(title)
    return page.locator(f"#{table} tbody td:nth-child({index + 1})").all_text_contents()


def test_tables_sort_and_filter(open_page):
    plan = im.plan_freight(example_tables())
    page, rows = open_page(plan), plan.assignments
    assert {"Cost", "CO2e, kg", "goods"} <= set(page.locator("#plan th").all_text_contents())
    page.click("#plan th :text-is('Cost')")
    page.wait_for_selector("#plan th[aria-sort]")
    assert get_column(page, "plan", "Cost") == [f"{cost:,.2f}" for cost in sorted(rows["cost"])]
    page.fill("#plan [type=search]", "KOLN")
    assert get_column(page, "plan", "Origin") == ["Köln"] * (rows["origin"] == "Köln").sum()
    page.select_option("#plan .column", label="in Destination")
    assert page.inner_text("#plan tbody") == "No row matches"
    page.fill("#plan [type=search]", "")
    page.select_option("#plan .view", "Late")
    assert get_column(page, "plan", "Order") == rows["order"][rows["late"]].tolist()
    page.check("#details")
    assert get_column(page, "plan", "Truck all the way, cost") == get_column(page, "plan", "Cost")


def test_choosing_a_train_shows_its_bookings_and_its_route(open_page):
    plan = im.plan_freight(example_tables())
    page, rows = open_page(plan), plan.assignments
    for train in plan.trains.head(5).to_dict("records"):
        page.click(f"#trains button:text-is('{train['train']}')")
        assert page.text_content("#booking-list h2") == train["train"]
        assert page.locator("#trains .selected button").all_text_contents() == [train["train"]]
        assert page.is_visible("#bookings") == (train["used"] > 0)
        if train["used"]:
            orders = rows["order"][rows["train"] == train["train"]].tolist()
            assert get_column(page, "bookings", "Order") == orders
            route = f"{train['origin']} to {train['destination']}: {train['used']}"
            assert page.locator("#map .highlighted title").all_text_contents()[-1] == route
    assert not plan.trains["used"].head(5).all()  # so an unused one was among them
    page.click("#close")
    assert (page.is_visible("#booking-list"), page.locator("#map .highlighted").count()) == (
        False,
        0,
    )


def test_labels_do_not_collide_at_any_zoom(open_page):
    page = open_page(im.plan_freight(example_tables()))
    for _ in range(2):
        boxes = page.eval_on_selector_all(
            "#map text", "all => all.map(t => t.getBBox()).map(b => [b.x, b.y, b.width, b.height])"
        )
        assert len(boxes) >= 3
        for (x, y, w, h), (a, b, c, d) in combinations(boxes, 2):
            assert x + w <= a or a + c <= x or y + h <= b or b + d <= y
        page.click("[aria-label='Zoom in']")


def build_week(places, **order_columns):
    """One order on one train, from the first place to the second."""
    start, end = list(places)[:2]
    coordinates = [(name, *degrees) for name, degrees in places.items()]
    ends = {"origin": [start], "destination": [end]}
    return {
        "places": pd.DataFrame(coordinates, columns=["place", "latitude", "longitude"]),
        "orders": pd.DataFrame({"order": start, **ends, **order_columns}),
        "trains": pd.DataFrame({"train": start, **ends, "wagons": 2, "price": 1}),
        "rates": example_tables()["rates"],
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("land", "sea"),
    [
        ((30.6, 104.1), (29.0, 125.0)),  # Chengdu, and the East China Sea
        ((-33.4, -70.6), (-33.0, -75.0)),  # Santiago, and the Pacific
        ((66.5, -177.0), (60.0, 176.0)),  # Chukotka, and the Bering Sea across 180°
        ((41.9, -89.0), (-30.0, 80.0)),  # Illinois, and the Indian Ocean
    ],
)
def test_the_map_draws_land_at_its_coordinates(open_page, land, sea):
    page = open_page(im.plan_freight(build_week({"land": land, "sea": sea})))
    is_on_land = """svg => [1, 2].map(end => {
        const line = svg.querySelector("line"), land = svg.querySelector(".land");
        const point = new DOMPoint(line.getAttribute("x" + end), line.getAttribute("y" + end));
        return land.isPointInFill(point.matrixTransform(land.getCTM().inverse()));
    })"""
    assert page.eval_on_selector("#map svg", is_on_land) == [True, False]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [MARKUP, "</script><!-- <i>&amp;", "上海 → 成都"])
def test_names_stay_text_everywhere(open_page, name):
    plan = im.plan_freight(
        build_week({name: (51.9, 4.5), "Milan": (45.5, 9.2)}, **{f"{name}!": name}),
        share=[f"{name}!"],
    )
    plan._totals["warnings"].append(name)
    page = open_page(plan)
    page.fill("#plan [type=search]", name)
    page.click("#plan tbody button")
    for table, title in ("plan", "Order"), ("trains", "Train"), ("bookings", f"{name}!"):
        assert get_column(page, table, title) == [name]
    for selector in "#map text", "#booking-list h2", "#warnings li":
        assert name in page.locator(selector).all_text_contents()
    assert page.locator("b:not(#widest), i:not(figcaption i)").count() == 0


def test_a_large_plan_builds_only_the_rows_in_view_and_prints_what_is_filtered(open_page, tmp_path):
    count = 20_000
    costs = np.random.default_rng(0).integers(100, 999, (count + 1, 3)).astype(float)
    costs[-1] = np.nan, 5000, 5000
    sheet = pd.DataFrame(costs, columns=["road", "T1", "T2"])
    sheet.insert(0, "task", [*(f"R{k}" for k in range(count)), "wagons"])
    page = open_page(im.plan_freight(sheet))
    assert (tmp_path / "plan.html").stat().st_size < 40 * count
    assert get_column(page, "plan", "Order") == [f"R{k}" for k in range(25)]
    page.fill("#plan [type=search]", "R199")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert get_column(page, "plan", "Order") == [x for x in sheet["task"] if "R199" in x]
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    page.click("#plan th :text-is('Order')")
    page.wait_for_selector("#plan th[aria-sort]")
    assert get_column(page, "plan", "Order")[:12] == [
        f"R{k}" for k in [199, *range(1990, 2000), 19900]
    ]
    assert page.locator("#plan tbody tr").count() == 25


def test_a_replan_lists_its_changes(open_page):
    tables = example_tables()
    before = im.plan_freight(tables)
    tables["trains"].loc[0, "wagons"] = 2
    plan = im.plan_freight(tables, previous=before)
    assert get_column(open_page(plan), "changes", "Order") == plan.changes["order"].tolist() != []


def test_the_frontier_has_its_chart_and_its_corners(open_page):
    curve = im.frontier(example_tables())
    page = open_page(curve)
    assert get_column(page, "corners", "Cost") == [f"{cost:,.2f}" for cost in curve.points["cost"]]
    assert page.eval_on_selector("img", "image => image.naturalWidth") > 0


def test_a_further_table_reaches_every_output(open_page, monkeypatch, tmp_path):
    plan = im.plan_freight(example_tables())
    name = plan.trains["train"][0]
    rows = pd.DataFrame({"train": [name], "delay_hours": [1.5]})
    tables = [
        ReportTable("Delayed trains", rows, terminal_rows=5),
        ReportTable("Strikes", rows.head(0), terminal_rows=5),
    ]
    target = "intermodal.planner.reports.plan_tables.build_schedule_tables"
    monkeypatch.setattr(target, lambda *_: tables)
    page = open_page(plan)
    assert get_column(page, "delayed_trains", "Delay hours") == ["1.50"]
    page.click("#delayed_trains tbody button")
    assert page.text_content("#booking-list h2") == name
    plan.save(tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None, engine="openpyxl")
    assert sheets["Delayed trains"].to_dict("list") == {"Train": [name], "Delay hours": [1.5]}
    assert plan.to_dict()["delayed_trains"] == [{"train": name, "delay_hours": 1.5}]
    assert "Delayed trains:" in str(plan)
    assert plan.to_dict()["strikes"] == []
    assert "Strikes" not in f"{plan}{list(sheets)}{page.inner_text('body')}"


@pytest.mark.parametrize("own_columns", [0, 3, 30])
def test_no_column_is_cut_off_on_a_laptop(open_page, own_columns):
    tables = example_tables()
    for number in range(own_columns):
        tables["orders"][f"customer {number}"] = "Van der Berg Logistiek"
    page = open_page(im.plan_freight(tables))
    page.set_viewport_size({"width": 1366, "height": 768})
    page.click("#trains tbody button")
    all_fit = """[...document.querySelectorAll(".dt-layout-table, th, td")].every(
        box => box.scrollWidth <= box.clientWidth && box.getBoundingClientRect().right <= 1366)"""
    assert page.evaluate(all_fit)
    page.check("#details")
    assert page.evaluate(all_fit)


@pytest.mark.parametrize("where", ["in Train", "in any column"])
def test_a_filter_for_a_train_matches_whole_numbers(open_page, where):
    trains = ["T1", "T1 Mon", "T10", "T11", "T21"]
    sheet = pd.DataFrame([[task, 9, 1, 1, 1, 1, 1] for task in "abcde"])
    sheet.loc[5] = ["wagons", None, 1, 1, 1, 1, 1]
    page = open_page(im.plan_freight(sheet.set_axis(["task", "road", *trains], axis=1)))
    page.select_option("#plan .column", label=where)
    for query, expected in ("T1", ["T1", "T1 Mon"]), ("t10", ["T10"]), ("T", trains):
        page.fill("#plan [type=search]", query)
        assert sorted(get_column(page, "plan", "Train")) == expected


def test_times_show_their_weekday_and_sort_by_time(open_page):
    plan = im.plan_freight(example_tables())
    page = open_page(plan)
    page.click("#plan th :text-is('Arrival')")
    page.wait_for_selector("#plan th[aria-sort]")
    times = sorted(plan.assignments["arrival"])
    assert get_column(page, "plan", "Arrival") == [f"{time:%a %Y-%m-%d %H:%M}" for time in times]


def test_a_booking_list_totals_its_loads(open_page):
    tables = build_week({"Ayr": (51.9, 4.5), "Bex": (45.5, 9.2)}, containers=2, tonnes=14.25)
    tables["trains"]["max_tonnes"] = 100
    page = open_page(im.plan_freight(tables))
    page.click("#trains tbody button")
    assert get_column(page, "bookings", "tonnes per container") == ["14.25"]
    assert page.inner_text("#booking-totals").startswith("Total: 2 containers, 28.5 tonnes.")


def test_the_filter_ignores_accents_and_keeps_phrases(open_page):
    plan = im.plan_freight(example_tables())
    page, rows = open_page(plan), plan.assignments
    for query, town in ("Lodz", "Łódź"), ("Wroclaw", "Wrocław"):
        page.fill("#plan [type=search]", query)
        assert set(get_column(page, "plan", "Destination")) == {town}
    page.fill("#plan [type=search]", "RTM-BUS Mon")  # an order on Thursday's is due on a Monday
    container_count = rows["containers"][rows["train"] == "RTM-BUS Mon"].sum()
    assert set(get_column(page, "plan", "Train")) == {"RTM-BUS Mon"}
    assert (
        page.locator("#plan .dt-info").last.inner_text().endswith(f"containers: {container_count}")
    )
    page.fill("#plan [type=search]", "turin RTM-BUS Mon")
    assert get_column(page, "plan", "Order") == ["A-102"]
    page.fill("#plan [type=search]", "Busto")  # which only the itinerary names
    assert page.inner_text("#plan tbody") == "No row matches"
    page.check("#details")
    assert set(get_column(page, "plan", "Train")) == {"RTM-BUS Mon", "RTM-BUS Thu"}


def test_a_journey_links_each_train_and_has_a_line_for_each(open_page):
    network = Path(__file__).parents[2] / "releases" / "inputs" / "v3_network"
    plan = im.plan_freight(network, changes=1)
    page = open_page(plan)
    page.check("#details")
    lines = get_column(page, "plan", "Itinerary")[0].splitlines()
    second_legs = {  # an optimal plan may begin with either
        "Regular": "Duisburg (2027-03-02 19:00) to Vienna (2027-03-03 15:00)",
        "Charter": "Duisburg (2027-03-02 22:00) to Vienna (2027-03-03 18:00)",
    }
    second = plan.assignments["train"][0].removeprefix("Shuttle > ")
    assert [line.partition(" [")[0] for line in lines] == [
        "Rotterdam (2027-03-01 20:00) to Duisburg (2027-03-02 02:00)",
        second_legs[second],
    ]
    for name in "Shuttle", second:
        page.click(f"#plan tbody tr:first-child button:text-is('{name}')")
        assert page.text_content("#booking-list h2") == name


def replan_tuesday():
    """Monday's train is nine hours late, and Thursday's is gone."""
    tables = example_tables()
    sunday, trains = im.plan_freight(tables), tables["trains"]
    trains.loc[trains["train"] == "RTM-BUS Mon", "arrival"] += pd.Timedelta(hours=9)
    tables["trains"] = trains[trains["train"] != "RTM-BUS Thu"]
    return im.plan_freight(tables, previous=sunday, now="2027-03-02 08:00", rebooking_fee=50)


def test_a_move_is_to_cancel_and_to_book_and_a_deleted_train_has_its_list(open_page):
    page = open_page(replan_tuesday())
    for view in "To cancel", "To book":
        page.select_option("#changes .view", view)
        assert get_column(page, "changes", "Order") == ["A-102", "A-110"]
    page.click("#changes tbody button")
    assert page.locator("#to-do li").all_text_contents() == [
        "Give up 3 containers of A-102",
        "Give up 7 containers of A-110",
    ]


def test_one_day_s_truck_legs_are_printed_alone(open_page):
    plan = replan_tuesday()
    page, result = open_page(plan), plan.to_dict()
    page.select_option("#trucks .day", "Sat 2027-03-06")
    assert get_column(page, "trucks", "Status") == ["cancelled"] * 2
    page.select_option("#trucks .day", "Wed 2027-03-03")
    legs = [leg for leg in result["trucks"] if leg["pick_up"].startswith("2027-03-03")]
    assert get_column(page, "trucks", "Status") == [leg["status"] for leg in legs]
    page.evaluate("() => { print = () => {}; }")
    page.click("#print-trucks")
    page.emulate_media(media="print")
    printed = page.inner_text("body")
    assert printed.startswith("Trucks") and "cost" not in printed.lower()
    assert re.findall(r"A-\d+", printed) == [leg["order"] for leg in legs]
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert "Total cost" in page.inner_text("body")


def replan_delay():
    """Monday's train is 40 hours late, which moves its pick-ups from Wednesday to Thursday."""
    tables = example_tables()
    sunday, trains = im.plan_freight(tables), tables["trains"]
    trains.loc[trains["train"] == "RTM-BUS Mon", "arrival"] += pd.Timedelta(hours=40)
    return im.plan_freight(tables, previous=sunday, now="2027-03-02 08:00", rebooking_fee=50)


def test_a_day_s_truck_sheet_does_not_count_legs_that_moved_to_another_day(open_page):
    plan = replan_delay()
    page, legs = open_page(plan), plan.to_dict()["trucks"]
    for day, moved_count in ("Wed 2027-03-03", 2), ("Thu 2027-03-04", 0):
        page.select_option("#trucks .day", day)
        driven = sum(leg["containers"] for leg in legs if leg["pick_up"].startswith(day[4:]))
        assert page.locator("#trucks .dt-info").last.inner_text().endswith(f"containers: {driven}")
        assert get_column(page, "trucks", "Status").count("moved to Thu 2027-03-04") == moved_count


@pytest.mark.parametrize("target", ["#trains-section", "about:blank"])
def test_the_controls_match_the_rows_after_back(open_page, target):
    page = open_page(replan_delay())
    row_count = len(get_column(page, "trucks", "Order"))
    page.select_option("#trucks .day", "Wed 2027-03-03")
    page.fill("#trucks [type=search]", "A-1")
    page.goto(page.url + target if target[0] == "#" else target)
    if target[0] == "#":
        page.select_option("#trucks .day", "All days")
    page.go_back()
    page.wait_for_function("document.readyState === 'complete'")
    is_filtered = len(get_column(page, "trucks", "Order")) < row_count
    assert is_filtered == (page.input_value("#trucks .day") != "All days")


@pytest.mark.filterwarnings("ignore:these are under way")
def test_a_cancelled_train_and_its_stranded_orders_are_marked(open_page):
    tables = example_tables()
    tables["orders"] = tables["orders"].drop(columns="fixed")
    sunday, trains = im.plan_freight(tables), tables["trains"]
    trains["cancelled"] = trains["train"] == "DUI-VER Wed"
    trains.loc[trains["cancelled"], "wagons"] = 0
    plan = im.plan_freight(tables, previous=sunday, now="2027-03-03 18:00")
    page, result = open_page(plan), plan.to_dict()
    assert page.locator("#trains [data-status=cancelled] button").inner_text() == "DUI-VER Wed"
    page.select_option("#trains .view", "Full")
    assert "DUI-VER Wed" not in get_column(page, "trains", "Train")
    assert {leg["from"] for leg in result["cancelled_trucks"]} >= {"Verona"}
    assert ("Duisburg", "Bologna") in {(leg["from"], leg["to"]) for leg in result["trucks"]}
    rail = [(x["origin"], x["destination"]) for x in result["trains"] if x["used"]]
    expected = {f"{a} to {b}" for a, b in rail + [(x["from"], x["to"]) for x in result["trucks"]]}
    titles = page.locator("#map line title").all_text_contents()
    assert {title.partition(":")[0] for title in titles} == expected
    page.click("#changes button:text-is('DUI-VER Wed')")
    assert page.locator("#map .highlighted").count() == 0


@pytest.mark.parametrize("button", ["#print-list", "#print-trucks"])
def test_a_printed_list_names_its_source_and_omits_private_columns(open_page, button, tmp_path):
    (directory := tmp_path / "week 9").mkdir()
    tables = example_tables()
    tables["orders"] = tables["orders"].assign(Margin=8888, Reference="R9")
    for name, table in tables.items():
        table.to_csv(directory / f"{name}.csv", index=False)
    page = open_page(im.plan_freight(directory, now="2027-03-01 06:00", share=["Reference"]))
    page.click("#trains tbody button")
    page.evaluate("() => { print = () => {}; }")
    page.click(button)
    page.emulate_media(media="print")
    printed = page.inner_text("body")
    assert "week 9 · as of Mon 2027-03-01 06:00" in printed and "R9" in printed
    assert not re.search("Margin|8888|goods|coffee", printed)


def test_the_summary_links_to_all_late_orders(open_page):
    tables = example_tables()
    orders = tables["orders"].drop(columns="fixed")
    tables["orders"] = orders.assign(due=orders["ready"] + pd.Timedelta(hours=1))
    plan = im.plan_freight(tables)
    page = open_page(plan)
    page.click("#summary a:has-text('and 15 more')")
    assert page.url.endswith("#late_orders-section")
    assert get_column(page, "late_orders", "Order") == orders["order"].tolist()
    assert "Late orders:" in str(plan) and "late_orders" not in plan.to_dict()


@pytest.mark.parametrize("width", [1400, 390])
def test_closing_a_list_restores_the_scroll_position_and_first_columns_stay_in_view(
    open_page, width
):
    page = open_page(replan_tuesday())
    page.set_viewport_size({"width": width, "height": 800})
    button = page.locator("#trucks tbody button").last
    button.scroll_into_view_if_needed()
    top = button.bounding_box()["y"]
    button.click()
    assert 0 <= page.locator("#booking-list h2").bounding_box()["y"] < 800
    page.click("#close")
    assert button.bounding_box()["y"] == pytest.approx(top, abs=1)
    measure_offsets = """boxes => boxes.map(box => {
        box.scrollLeft = 150;
        return box.querySelector("td").getBoundingClientRect().x - box.getBoundingClientRect().x;
    })"""
    assert max(map(abs, page.eval_on_selector_all(".dt-layout-table", measure_offsets))) < 1
