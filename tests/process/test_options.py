import subprocess
import sys

import pytest

from smo_pyro.process.options import CahnHilliardOptions, SpectralOptions
from smo_pyro.support.errors import InputError


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        (SpectralOptions, {"shape": [64]}),
        (SpectralOptions, {"shape": [64, 0]}),
        (SpectralOptions, {"shape": [10**6, 10**6]}),
        (SpectralOptions, {"volume_fraction": 30}),
        (SpectralOptions, {"volume_fraction": [0.5, 0.4, 0.3]}),
        (SpectralOptions, {"volume_fraction": float("nan")}),
        (SpectralOptions, {"convention": "paper"}),
        (SpectralOptions, {"convention": "smo", "shape": [8, 8, 8]}),
        (SpectralOptions, {"phi": [0.0] * 100, "tilted": True}),
        (SpectralOptions, {"modes": 10**5}),
        (SpectralOptions, {"basis": 10**5}),
        (SpectralOptions, {"max_wavenumber": 1e300}),
        (SpectralOptions, {"bandwidth": 0}),
        (SpectralOptions, {"bandwidth": 0.01}),
        (SpectralOptions, {"max_change": 20}),
        (SpectralOptions, {"start_spread": [6, 1]}),
        (SpectralOptions, {"min_feature": 100}),
        (SpectralOptions, {"min_feature": 3, "convention": "smo"}),
        (SpectralOptions, {"volume_fraction_range": [0.6, 0.2]}),
        (SpectralOptions, {"volume_fraction_range": [0.2, 0.6], "volume_fraction": 0.1}),
        (SpectralOptions, {"independent_phase": 1}),
        (CahnHilliardOptions, {"composition": [0.7, 0.3]}),
        (CahnHilliardOptions, {"quench_depth": -1}),
        (CahnHilliardOptions, {"annealing_time": 1e5}),
        (CahnHilliardOptions, {"steps": 2}),
        (CahnHilliardOptions, {"interface_width": 0.1}),
        (CahnHilliardOptions, {"phi": [0, 0]}),
    ],
)
def test_a_bad_argument_is_named(options, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        options(**arguments)


def test_equal_spellings_give_equal_options():
    assert SpectralOptions([64, 64], [0.7, 0.3], "Exact", modes=35) == SpectralOptions(
        volume_fraction=0.3
    )


def test_options_and_image_readers_import_no_torch():
    modules = "smo_pyro.process.options, smo_pyro.images, smo_pyro.api.fit"
    code = f"import sys, {modules}; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
