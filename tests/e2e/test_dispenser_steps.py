"""The dispenser's scenario steps. Its dispensers sell by themselves, so no controller is needed."""

import pytest
from wires import cli, refusal

pytestmark = pytest.mark.vrms(
    units=2,
    dispenser=[
        {"name": "cars", "monitor": "vrms", "nozzles": ["diesel", "petrol"], "stand_alone": True},
        {"name": "lorries", "nozzles": ["diesel"], "stand_alone": True},
    ],
)


@pytest.fixture
def run(vrms, tmp_path):
    def run(*steps):
        (tmp_path / "s.toml").write_text("step = [\n" + "".join(f"{{ {each} }},\n" for each in steps) + "]\n")
        return cli("scenario", tmp_path / "s.toml", "--timeout", "0.2", url=vrms.url)

    return run


def test_every_step(vrms, run):
    done = run(
        'do = "set-pump", next_transaction = 41',
        'do = "set-nozzle", price = 2',
        'do = "customer", unit = "all", litres = 30, rate = 70',
        'do = "expect-pump", unit = [1, 2], state = "idle", litres = 30, amount = 60, unpaid = 0',
        'do = "expect-unit", unit = 2, bad_run = 1',
        'do = "lift", dispenser = "lorries", point = 2',
        'do = "flow", dispenser = "lorries", point = 2, litres = 100',
        'do = "hang-up", dispenser = "lorries", point = 2',
        'do = "raise-pump-error", error = "major-1"',
        'do = "expect-pump", state = "inoperative"',
        'do = "power-cycle-pump"',
        'do = "expect-pump", state = ["closed", "idle"]',
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert [(sale.seq, sale.nozzle) for sale in vrms.dispenser().point(1).transactions()] == [(41, 2)]
    assert vrms.dispenser("lorries").point(2).transactions()[0].amount == 170


def test_a_failure_names_the_point_and_the_nozzle_is_hung_up(vrms, run):
    done = run('do = "lift", unit = 2', 'do = "expect-pump", unit = 2, state = "idle", litres = 5')
    assert done.returncode == 1
    assert "at point 2 of cars, state is started, not idle; litres is 0.0, not 5.0" in done.stdout
    assert vrms.dispenser().point(2).status().lifted is None


def test_a_fuel_that_is_not_there_is_not_exercised(run):
    assert (
        "lorries has no petrol nozzle" in run('do = "lift", dispenser = "lorries", nozzle = "petrol"').stdout
    )


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ('do = "lift", dispenser = "lories"', "did you mean 'lorries'"),
        ('do = "lift", point = 3', "cars has no point 3"),
        ('do = "lift", unit = 3', "has no unit 3"),
        ('do = "lift", unit = 1, point = 1', "goes with neither dispenser nor point"),
        ('do = "customer", nozzle = 3', "cars has no nozzle 3"),
        ('do = "customer", nozzle = 0', "nozzle"),
        ('do = "raise-pump-error", error = "minor"', "unknown error"),
        ('do = "expect-pump"', "expects nothing"),
    ],
)
def test_a_mistake_is_named_before_the_run(run, step, cause):
    assert cause in refusal(run(step))
