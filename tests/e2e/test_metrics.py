"""--metrics, read with Prometheus's own parser, and the alert rules."""

import re
import shutil
import urllib.request

import pytest
from cache_helpers import STEADY
from harness import MIB, ROOT, digests, free_port, random_bytes, wait_for
from prometheus_client.parser import text_string_to_metric_families

RULES = ROOT / "packaging/prometheus"


def scrape(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/metrics") as response:
        families = text_string_to_metric_families(response.read().decode())
        return [sample for family in families for sample in family.samples]


def value(port, name, **labels):
    (sample,) = (s for s in scrape(port) if s.name == f"nbdraid_{name}" and labels.items() <= s.labels.items())
    return sample.value


def test_metrics_follow_the_array(lab):
    port = free_port()
    array = lab.create(f"--metrics=127.0.0.1:{port}", "--set=journal_mode=write-back", "--set=writeback_running=0")
    assert value(port, "degraded", array="md0") == 0
    array.write(random_bytes(8192))
    assert value(port, "dirty_bytes") == 8192
    assert value(port, "journal_used_bytes") > 8192
    assert value(port, "device_latency_seconds_count", device=str(array.journal), operation="write") > 0

    array.manage("--fail", array.members[1])
    assert value(port, "degraded") == 1
    assert value(port, "journal_failed") == 0
    array.manage("--fail", array.journal)
    assert value(port, "journal_failed") == 1


def test_the_cache_has_a_hit_ratio_and_latencies(lab):
    port = free_port()
    array, cache = lab.create(f"--metrics={port}", *STEADY), lab.disk("cache.img")
    array.manage("--add-cache", cache)
    array.read(MIB)
    wait_for(lambda: value(port, "cache_written_bytes_total") >= MIB)
    array.read(MIB)
    assert value(port, "cache_hit_ratio") == 0.5
    for operation in ("read", "write"):
        assert value(port, "device_latency_seconds_count", device=str(cache), number="cache", operation=operation) > 0


def test_a_check_shows_its_mismatches(lab):
    port = free_port()
    array = lab.create(f"--metrics={port}")
    with open(array.members[0], "r+b") as member:
        member.seek(8 * MIB)
        member.write(b"wrong")
    assert array.mismatches() == value(port, "mismatch_sectors") > 0


def test_awkward_device_names_stay_text(lab):
    names = ['a"} 1\nb', "back\\slash é", "\udcff"]
    port = free_port()
    lab.create(f"--metrics={port}", members=[lab.disk(name) for name in names], journal=False)
    devices = {sample.labels.get("device") for sample in scrape(port)} - {None}
    assert devices == {f"{lab.dir}/{name}".replace("\udcff", "\ufffd") for name in names}


def test_a_busy_port_is_refused_before_any_write(lab):
    port = free_port()
    lab.create(f"--metrics={port}")
    disks = lab.disks(3, prefix="other")
    before = digests(disks)
    result = lab.run("--create", "md1", "-l5", "-n3", f"--metrics={port}", *disks, status=1)
    assert "in use" in result.stderr
    assert digests(disks) == before


def test_stopping_while_being_scraped(lab):
    port = free_port()
    array = lab.create(f"--metrics={port}")
    stop = lab.spawn("nbdraid", "--stop", array.name)

    def scrape_until_stopped():
        try:
            scrape(port)
        except OSError:
            pass
        return stop.poll() is not None

    wait_for(scrape_until_stopped)
    assert stop.returncode == 0


def test_alert_rules_use_metrics_that_exist(lab):
    port = free_port()
    lab.create(f"--metrics={port}")
    used = set(re.findall(r"nbdraid_\w+", (RULES / "alerts.yml").read_text()))
    assert used and used <= {sample.name for sample in scrape(port)}


# Debian's package of it starts a server, so the test script does not install it.
@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_alert_rules_fire(lab):
    lab.tool("promtool", "test", "rules", RULES / "alerts_test.yml")
