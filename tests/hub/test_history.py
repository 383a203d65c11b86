"""The stored past: thinning it, and reports of it."""

import csv
import time
from contextlib import closing

import pytest
from msgspec.structs import replace

from benchmarks.runs import run_pipeline
from gradnode.hub.alerts.problems import Alert
from gradnode.hub.report.contents import Contents
from gradnode.hub.report.page import report_page
from gradnode.hub.report.qc_summary import QcSummary
from gradnode.hub.store.history import History
from gradnode.hub.store.record_store import RecordStore
from gradnode.protocol.messages.codec import NODE_ENTRIES
from gradnode.protocol.messages.reports import Flag, Quality
from gradnode.protocol.messages.shots import Shot
from gradnode.protocol.site.schema import HistoryRules
from gradnode.protocol.storage.folder import hub_path
from support.processes import run
from support.sites import (
    START_NS,
    TRIANGLE,
    as_block,
    group_table,
    make_site,
    rumble,
    site_table,
    write_miniseed,
    write_site,
)

SECOND = 10**9
NAME = "=cmd|<script>"


@pytest.fixture
def history(tmp_path):
    """Half an hour, with a fault from second 700 to 705."""
    quality = run_pipeline(make_site(TRIANGLE), [as_block(rumble(TRIANGLE, 1))]).qualities[0]
    records = [
        replace(
            quality,
            start_ns=START_NS + n * SECOND,
            end_ns=START_NS + (n + 1) * SECOND,
            processed_s=n + 1.0,
            flags=(Flag("dead", "S1", "Z", "No signal"),) * (700 <= n < 705),
        )
        for n in range(1800)
    ]
    with closing(RecordStore(hub_path(tmp_path))) as store:
        with store.transaction:
            store.add("log", 1800, [(0, one, NODE_ENTRIES.encode(one)) for one in records])
        yield History(store.transaction)


def _seconds(history):
    return [(q.start_ns - START_NS) // SECOND for q in history.between(Quality, "G01", 0, 2**62)]


def test_age_thins_the_records_but_keeps_every_change_of_flags(history, tmp_path, monkeypatch):
    now_ns = time.time_ns()
    for days, kept in ((0.9, range(1800)), (1.1, range(0, 1800, 60)), (7.1, range(0, 1800, 600))):
        monkeypatch.setattr(
            time, "time_ns", lambda days=days: now_ns + round(days * 86_400) * SECOND
        )
        history.thin(HistoryRules(), is_short_of_disk=False)
        assert _seconds(history) == sorted({*kept, 700, 705})
    then = history.at(Quality, "G01", START_NS + 703 * SECOND)
    assert (len(then.flags), history.is_silent(then, START_NS + 703 * SECOND)) == (1, False)
    run("report", tmp_path, "--out", tmp_path / "day.html")
    page = (tmp_path / "day.html").read_text()
    assert "thinned" in page
    assert "No signal<td>2026-06-01 12:11:40<td>2026-06-01 12:11:45" in page
    assert (
        "no QC records of 2026-06-02"
        in run("report", tmp_path, "--day", "2026-06-02", status=2).stderr
    )


def test_a_short_disk_thins_sooner(history, monkeypatch):
    now_ns = time.time_ns()
    monkeypatch.setattr(time, "time_ns", lambda: now_ns + 3600 * SECOND)
    history.thin(HistoryRules(), is_short_of_disk=True)
    assert len(_seconds(history)) == 32


def test_a_report_of_process_stands_alone_and_keeps_names_as_text(tmp_path, page):
    motion = rumble(TRIANGLE, 20)
    motion[1, 2, 1000:1500] = float("nan")
    group = group_table(TRIANGLE, sensor_keys={2: {"id": NAME}})
    site = write_site(tmp_path, site_table(group, name=NAME))
    run("process", site, write_miniseed(tmp_path / "data", as_block(motion)), "--out", tmp_path)
    run("report", tmp_path, "--out", tmp_path / "report")
    page.set_content((tmp_path / "report/report.html").read_text())
    assert page.get_by_role("heading", level=1).inner_text() == NAME
    assert NAME in page.get_by_role("row").filter(has_text="Samples missing").inner_text()
    assert (page.locator("script, [src], [href]").count(), page.problems) == (0, [])
    with (tmp_path / "report/report-qc.csv").open(encoding="utf-8-sig") as file:
        row = list(csv.DictReader(file))[5]
    assert (row["sensor"], row["availability_percent"], row["gaps"]) == (f"'{NAME}", "90.0", "1")
    assert "1800.0,,given" in (tmp_path / "report/report-velocities.csv").read_text()


def test_a_report_escapes_every_text_and_counts_the_rows_that_it_leaves_out():
    summary = QcSummary(NAME)
    summary.span_ns, summary.rayleigh = (START_NS, START_NS + SECOND), [(5.0, 300.0)]
    summary.add_flags(START_NS, (Flag("dead", NAME, "Z", NAME),))
    alert = Alert("group", NAME, NAME, "dead", "fault", NAME, 1, START_NS, note=NAME)
    shots = [(1, Shot(START_NS, "given", NAME)), *[(2, Shot(START_NS, "detected"))] * 2002]
    page = report_page(Contents(NAME, [summary], [alert], shots, [NAME]))
    assert "<script" not in page
    # The site twice, the warning, the group twice, the fault's three, the alert's four, the shot.
    assert page.count("=cmd|&lt;script&gt;") == 13
    assert (page.count("<td>detected"), "And 3 more." in page) == (1999, True)
