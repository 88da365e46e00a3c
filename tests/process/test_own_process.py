import re
from pathlib import Path

import smo_pyro as smo

PAGE = Path(__file__).parents[2] / "docs" / "processes.md"


def test_the_documented_process_is_designed(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    run = smo.run
    quick = {
        "budget": {"labels": 128, "verify": 128},
        "surrogate": {"steps": 60},
        "inference": {"steps": 30, "starts": 1},
    }
    monkeypatch.setenv("SMO_PYRO_WORKERS", "1")
    monkeypatch.setattr(smo, "run", lambda study: run(study.replace(**quick)))
    page = {"__name__": "page"}
    exec(code, page)
    result = page["result"]
    assert result.parameters["radius_x"] > 2 * result.parameters["radius_y"]
    assert result.score.low > 0.4 > smo.verify(result.study, 128, seed=0).high
