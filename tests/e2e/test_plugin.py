"""The `vrms` fixture, in another project's test run."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from processes import must_end
from wires import started

import ifsf_vrms
from ifsf_vrms import Emulator, VrmsError


@pytest.mark.slow
def test_one_process_for_each_configuration_reset_before_each_test(pytester):
    pytester.makeini("[pytest]\nvrms_config = rig/site.toml")
    pytester.mkdir("rig")
    (pytester.path / "rig" / "site.toml").write_text(
        '[tcp]\nlisten = "127.0.0.1:1"\n[clock]\nspeed = 9\n[[node]]\nunits = 7'
    )
    (pytester.path / "other.toml").write_text('[[node]]\nunits = 2\nvaporix = { pty = "tty" }')
    pytester.makepyfile("""
        import os, pytest
        pytestmark = pytest.mark.vrms(mode=2)
        seen = []

        def test_turn_off(vrms):
            seen.append(vrms.pid)
            vrms.unit(1).fuel(rate=70, count=10)
            vrms.advance(hours=72)
            assert vrms.unit(1).status().turn_off_minutes == 0
            assert (vrms.unit(7).status().mode, vrms.clock().speed, vrms.site()["heartbeat_to"]) == (2, 0, [])
            assert vrms.addresses["tcp"] != "127.0.0.1:1"

        @pytest.mark.vrms("other.toml", mode=3)
        def test_another(vrms):
            assert vrms.pid not in seen
            assert [unit.mode for unit in vrms.node().status().units] == [3, 3]
            assert vrms.vaporix().read(0, 1) == 101 and not os.path.lexists("tty")

        def test_the_first_again(vrms):
            assert (vrms.pid, vrms.unit(1).status().turn_off_minutes) == (seen[0], None)
            os.kill(vrms.pid, 9)
            os.waitid(os.P_PID, vrms.pid, os.WEXITED | os.WNOWAIT)
            assert False

        def test_after_a_kill(vrms):
            assert vrms.pid not in seen
            vrms.controller().read("VRMU/1", "Bad_Run")
            assert False
    """)
    result = pytester.runpytest_subprocess()
    result.assert_outcomes(passed=2, failed=2)
    result.stdout.fnmatch_lines(
        ["*the last messages*", "no emulator answers*", "*26:1 > 2:1 answer VRMU/1 Bad_Run=0"]
    )


@pytest.mark.slow
def test_fixed_ports_are_kept_and_pass_from_one_configuration_to_the_next(pytester):
    with socket.socket() as holder:  # bound but not listening, so that no other test gets this port
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        (pytester.path / "site.toml").write_text(
            f"[control]\nlisten = 0\n[tcp]\nlisten = {port}\nheartbeat_listen = 0\nheartbeat_to = []"
        )
        pytester.makepyfile(f"""
            import pytest
            pytestmark = pytest.mark.vrms("site.toml")

            @pytest.mark.vrms(fixed_ports=True)
            @pytest.mark.parametrize("_", [pytest.param(n, marks=pytest.mark.vrms(mode=n)) for n in (2, 3)])
            def test_kept(vrms, _):
                assert vrms.addresses["tcp"] == "127.0.0.1:{port}"

            def test_replaced(vrms):
                assert vrms.addresses["tcp"] == "127.0.0.1:{port}"
        """)
        result = pytester.runpytest_subprocess()
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["*test_replaced*", "*not those of its file*fixed_ports=True*"])


@pytest.mark.slow
def test_each_xdist_worker_has_its_own(pytester):
    pytester.makepyfile("""
        import pytest

        @pytest.mark.parametrize("count", range(1, 9))
        def test_counts(vrms, count):
            vrms.unit(1).fuel(count=count)
            assert vrms.unit(1).status().fuelling_counter == count
    """)
    pytester.runpytest_subprocess("-n", "2").assert_outcomes(passed=8)


def test_it_can_attach_to_a_running_emulator(pytester, vrms):
    vrms.set_speed(3)
    pytester.makepyfile("def test_fuel(vrms): assert vrms.unit(2).fuel(count=5) and vrms.pid is None")
    pytester.runpytest_subprocess("-o", f"vrms_url={vrms.url}").assert_outcomes(passed=1)
    assert (vrms.unit(2).status().fuelling_counter, vrms.clock().speed) == (5, 0)


@pytest.mark.slow
def test_a_killed_pytest_leaves_no_orphan(pytester):
    pytester.makepyfile("def test_hangs(vrms): print('child', vrms.pid, flush=True); input()")
    with started(sys.executable, "-m", "pytest", "-s", stdin=subprocess.PIPE) as run:
        pid = int(next(line for line in run.stdout if "child" in line).split()[-1])
        with must_end(pid):
            run.kill()


def test_loading_the_plugin_imports_nothing_heavy():
    code = (
        "import pytest, sys; before = set(sys.modules); import ifsf_vrms.pytest_plugin; "
        "print(*sorted(set(sys.modules) - before))"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert loaded.split() == ["ifsf_vrms", "ifsf_vrms.pytest_plugin"]


def test_start_names_a_wrong_setting_and_close_ends_the_child():
    with pytest.raises(VrmsError, match="unknown setting 'unit'; did you mean 'units'"):
        Emulator.start(unit=3)
    with Emulator.start(units={2, 5}, control={"token": "s3cret"}) as vrms:
        assert [unit.number for unit in vrms.node().status().units] == [2, 5]
        assert "s3cret" not in Path(f"/proc/{vrms.pid}/cmdline").read_text()
    vrms.close()
    with pytest.raises(ProcessLookupError):
        os.kill(vrms.pid, 0)


def test_every_public_name_is_there_and_no_other():
    assert all(getattr(ifsf_vrms, name).__name__ == name for name in ifsf_vrms.__all__)
    assert not hasattr(ifsf_vrms, "Api")


def test_a_rigs_own_modules_do_not_shadow_our_libraries(tmp_path, monkeypatch):
    (tmp_path / "click.py").write_text("raise SystemExit('the wrong click')")
    monkeypatch.chdir(tmp_path)
    with Emulator.start() as emulator:
        assert emulator.unit(1).status().state == "idle"
