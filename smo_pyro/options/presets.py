"""Named recipes of settings."""

from typing import Any

# Values for the study file's tables; a key that the study gives itself wins.
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {
        # The paper's text has (1, 1): spectra too nearly flat for its network to learn from.
        "process": {"start_spread": (1.0, 6.0), "sharpness": 25.0},
        "budget": {"labels": 6144, "initial": 2048, "per_round": 1024},
        "surrogate": {
            "network": "paper",
            "covariance": "diagonal",
            "steps": 1000,
            "batch_size": 128,
            "step_size": 3e-3,
            "weight_decay": 1e-5,
            "augment": False,
            "holdout": 0.0,
        },
        "inference": {
            "elbo": "Trace_ELBO",
            "optimizer": "Adam",
            "rank": 50,
            "particles": 32,
            "step_size": 0.15,
            "starts": 1,
            "steps": 400,
            "guide_step_size": 1e-3,
            "tempering": 0.8,
        },
        "acquisition": {"pool": 4, "explore": 0.0},
    }
}
