"""Control groups, laid out in a folder as Linux shows them on hosts and in containers."""

import pytest

from pcstrum._runtime.cgroups import cpu_quota, memory_room

VERSION_2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"


@pytest.fixture
def system(tmp_path):
    def write(groups, mounts, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, errors="surrogateescape")
        return tmp_path

    return write


def test_the_tightest_of_nested_quotas_holds(system):
    limits = {
        "pod/box/cpu.max": "max 100000\n",
        "pod/cpu.max": "125000 50000\n",
        "cpu.max": "800000 100000\n",
    }
    root = system("0::/pod/box\n", VERSION_2, limits | {"other/cpu.max": "1000 100000\n"})
    assert cpu_quota(1, root) == 2.5 and cpu_quota(5, root) == 0.5


def test_a_container_of_version_1_sees_its_own_group_at_the_top(system):
    groups = "5:cpuset:/docker/a b\n4:cpu,cpuacct:/docker/a b/job\n3:memory:/docker/a b\n0::/\n"
    mounts = "".join(
        f"40 30 0:33 /docker/a\\040b /sys/fs/cgroup/{name} ro master:9 - cgroup cgroup rw,{name}\n"
        for name in ("cpuset", "cpu,cpuacct", "memory")
    )
    files = {
        "cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
        "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
        "cpu,cpuacct/job/cpu.cfs_quota_us": "200000\n",
        "cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
        "memory/memory.limit_in_bytes": "9223372036854771712\n",
        "memory/memory.usage_in_bytes": "3000\n",
        "memory/memory.stat": "inactive_file 1\nhierarchical_memory_limit 5000\ntotal_inactive_file 400\n",
    }
    root = system(groups, mounts, files)
    assert cpu_quota(1, root) == 2 and memory_room(1, root) == 2400


def test_ranks_divide_only_the_limits_that_they_share(system):
    files = {"job/memory.max": "90000", "job/memory.high": "80000", "job/memory.current": "0"}
    files |= {f"job/{rank}/cgroup.procs": f"{100 + rank}\n" for rank in range(8)}
    root = system("0::/job/0\n", VERSION_2, files | {"job/0/cpu.max": "400000 100000"})
    assert cpu_quota(8, root) == 4 and memory_room(8, root) == 10000


@pytest.mark.parametrize(
    "text", ["", "max", "0 0", "5 0", "-1 7", "1 2 3", "٣ ٣", "9" * 5000, "\udcff\0"], ids=len
)
def test_garbled_files_set_no_limit(system, text):
    names = "cpu.max", "cpu.cfs_quota_us", "memory.max", "memory.stat", "cgroup.procs"
    files = dict.fromkeys(names, text) | {"memory.current": "5"}
    for groups, mounts in [
        ("0::/\n", VERSION_2),
        (text, text),
        (f"0::/{text}\n{text}:", f"{text} - cgroup2"),
    ]:
        root = system(groups, mounts, files)
        assert cpu_quota(2, root) is None and memory_room(2, root) is None


def test_a_group_outside_the_mount_has_none_of_its_limits(system):
    assert cpu_quota(1, system("0::/../other\n", VERSION_2, {"cpu.max": "100 100"})) is None
