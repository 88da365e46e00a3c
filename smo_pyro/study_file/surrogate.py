"""[surrogate] -> its settings, with the network or the surrogate that it names. Imports torch."""

from smo_pyro.options import Surrogate
from smo_pyro.run_folder.surrogates import surrogate_record_in
from smo_pyro.study_file.checked import CheckedTables
from smo_pyro.study_file.named_files import is_reference
from smo_pyro.support.errors import InputError, within
from smo_pyro.surrogate.exact import Formulas
from smo_pyro.surrogate.learner import from_record
from smo_pyro.surrogate.storage import FORMAT_KEY


def surrogate_settings(file: CheckedTables, *, with_start: bool = True) -> Surrogate:
    table = file.tables.surrogate
    given = {key: getattr(table, key) for key in table.model_fields_set - {"start_from"}}
    if is_reference(table.network):
        given["network"] = file.files.load("surrogate.network", table.network)
    if table.start_from is None or not with_start:
        return Surrogate(**given)
    with within("surrogate.start_from"):
        path, network = file.files.path(table.start_from), given.get("network")
        record = surrogate_record_in(path)
        if path.is_dir() and FORMAT_KEY not in record:
            raise InputError(
                f"{path} is of an earlier release; save its surrogate with "
                "load_surrogate(folder).save(file), and name that file"
            )
        own = network if callable(network) else None
        earlier = from_record(record, own, Formulas.of(file.simulator))
        if network is not None and network != earlier.settings.network:
            raise InputError(f"its network is not {table.network!r}; leave surrogate.network out")
    return Surrogate(**given).replace(network=earlier)
