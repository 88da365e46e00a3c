"""An objective that the package does not know: all that it takes is in this one file."""

from smo_pyro.objectives.goal import Goal
from smo_pyro.objectives.objective import PopulationObjective
from smo_pyro.objectives.score import Score


class Miss(PopulationObjective):
    """Minimise the mean absolute distance of one property from a value."""

    sign = -1

    def __init__(self, name: str, value: float):
        self.names, self.wanted = (name,), value

    def log_terms(self, prediction):
        return prediction.rsample()

    def log_merit(self, terms):
        return -(terms - self.wanted).abs().mean((-2, -1)).log()

    def distance(self, kappa):
        return (kappa[:, 0] - self.wanted).abs()

    def score(self, kappa):
        misses = self.distance(kappa).double()
        margin = 2 * float(misses.std()) / len(misses) ** 0.5
        mean = float(misses.mean())
        return Score(mean, mean - margin, mean + margin, len(misses), "miss", "mean of draws")

    def reached(self, kappa):
        return True

    def goal(self):
        return Goal(values={self.names[0]: self.wanted})
