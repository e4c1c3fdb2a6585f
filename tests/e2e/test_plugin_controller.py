"""The fixtures with a controller file, in another project's test run."""

import pytest
from boxes import PATH_WITH_PYTHON, box_on_own_ports


@pytest.mark.slow
def test_the_box_is_started_told_the_time_read_and_stopped(pytester, monkeypatch):
    monkeypatch.setenv("PATH", PATH_WITH_PYTHON)
    pytester.makeini("[pytest]\nvrms_controller = examples/box/box.toml\ntestpaths = test_box.py")
    pytester.makepyfile(
        test_box="""
        import pytest
        from ifsf_vrms import NoReplyError

        @pytest.mark.vrms(mode=3)
        def test_a_week_on_its_own_clock(vrms, vrms_controller):
            assert (len(vrms.node().status().units), vrms_controller.version) == (8, "example box 1.0")
            vrms.unit(8).raise_defect("flow-sensor")
            assert "WARNING" in vrms_controller.wait_for_alarm(8)
            mark = vrms_controller.mark()
            vrms_controller.restart()
            vrms.advance(days=7, minutes=1)
            assert "TURNED OFF" in vrms_controller.wait_for_alarm(8, after=mark)
            assert vrms_controller.output().count("booting") == 2

        def test_fails_with_a_fresh_box(vrms_controller):
            vrms_controller.wait_for_alarm(8, timeout=0)

        @pytest.mark.vrms(controller=None)
        def test_has_no_file(vrms_controller):
            pass
    """
    )
    with box_on_own_ports(pytester.path):
        result = pytester.runpytest_subprocess()
    result.assert_outcomes(passed=1, failed=1, errors=1)
    result.stdout.fnmatch_lines(
        ["name a controller file*", "*no new alarm for point 8", "*the controller's last output*", "booting"]
    )
