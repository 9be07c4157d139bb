"""The stated uncertainty against the real error, on made-up scenes of every sensor type."""

import numpy as np
import pytest
from survey_error_bars import CASES, figures, table, trial


@pytest.mark.slow
@pytest.mark.parametrize(("method", "seeds"), [("control", range(20)), ("coastline", range(6))])
def test_the_uncertainty_is_calibrated(method, seeds):
    outcomes = [trial(*case, seed) for seed in seeds for case in CASES if case[0] == method]
    print(table(outcomes))
    answered, within_twice, worst_in_silence, overstated = figures(outcomes)
    assert np.ptp(np.log10([each.drift for each in outcomes])) > 3.5
    assert answered > 0.85 * len(outcomes)
    assert within_twice >= 0.9
    assert worst_in_silence < 5
    assert overstated < 2
