import pytest
from lines import specimens, study

import smo_pyro as smo


@pytest.fixture(scope="session")
def with_gain(tmp_path_factory):
    """The setting a and the constant gain are inferred, truly 0.6 and 2. b is known."""
    options = {"known": {"b": 0.3}, "constants": {"gain": smo.Setting(0.5, 4, "V", log=True)}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SMO_PYRO_WORKERS", "1")
        folder = tmp_path_factory.mktemp("calibration")
        return smo.calibrate(study(), specimens(0.6, 0.3, gain=2), folder, error=0, **options)
